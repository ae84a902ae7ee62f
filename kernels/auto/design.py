"""The law's constants. None is meant for tuning: they were chosen together, by a search over random plants.

Times are in horizons (dead time + probe lag + one period) unless a name says seconds. A drift is in pH for
each horizon. A loosening adds that many standard deviations of the curve's prior shape. Odds are a
newborn filter's weight.
"""

# The curve's prior shape, in the logarithm of buffer capacity
LEVEL_SD = 2.0
LOCAL_SD = 0.7
LOCAL_WIDTH = 0.98  # pH
MOST_THETA_VARIANCE = 2.0

BATCH_RESIDENCE = 200.0  # a tank that is flushed more slowly counts as a batch

# Doubt in the rig file's figures
DELAY_SD = 0.11  # relative
LAG_SD = 0.3
MIXING_SHARE = 0.048  # of the dead time
MIXING_SD = 0.99
WASH_SD = 0.5

# One filter
DELAY_NOISE = 0.5
STEP_NOISE = 0.29
BEND_NOISE = 1.7
HUBER_SD = 2.9
LOAD_WANDER = 0.0042  # noise standard deviations for each horizon squared
CURVE_WANDER = 0.01
LAG_WANDER = 0.02
STALE_SD = 0.4  # the wander stops here
QUIET = 4.0
SETPOINT_LOOSENING = 0.17
RATE_SD = 0.01

# The first filters
LEAST_CAPACITY = 2.5e-5
MOST_CAPACITY = 0.1
USUAL_CAPACITY = 1e-3
PUMP_SHARE = 0.35  # how far the pump's size, rather than USUAL_CAPACITY, sets the likeliest capacity
CAPACITY_PER_PUMP = 0.49
BATCH_CAPACITY_PER_PUMP = 1.9
CAPACITY_SPREAD = 1.2
FIRST_LEVEL_SD = 0.4
FIRST_LOAD = 0.8  # of its standard deviation
FIRST_LOAD_SD = 0.24  # of the pump
FIRST_DRIFT = 0.9
BATCH_DRIFT = 0.16
CALM_DRIFT = 0.013
SLOW_MIXING = 2.5
SLOW_MIXING_SD = 0.99
SLOW_ODDS = 0.14
BATCH_SLOW_ODDS = 0.21
FIRST_GRACE = 5.0

# Births
BIRTHS = 11.0  # in each horizon
GRACE = 0.52
JUMP_OF_LOAD = 0.4
JUMP_OF_PUMP = 0.28
MOST_DRIFT = 10.0
MOST_BATCH_DRIFT = 0.12
JUMP_LOOSENING = 0.13
JUMP_KEEPS_RATE = 0.41
JUMP_ODDS = 0.0015
RAMP = 0.04
UNREST = 0.011
CALMING = 0.037
RAMP_ODDS = 0.0007
BUFFER_LOOSENING = 0.31
BUFFER_LOAD = 0.099
BUFFER_ODDS = 0.00079
RETIMING = 0.11
FOULING = 0.9  # in the logarithm of the probe's lag
FOULING_SD = 0.5
FOULING_LOAD = 0.3
FOULING_ODDS = 0.001
RESTART_LOOSENING = 0.26
RESTART_ODDS = 0.00018
REBIRTH_SHIFT = 0.98
REBIRTH_ODDS = 0.0001

# The dose
RESPONSE = 0.11
RESPONSE_MIXING = 1.3
RESPONSE_DOUBT = 0.47
LEAST_RESPONSE = 1.3  # periods
SHRINKAGE = 0.22
CAUTION = 1.0  # the power of the capacity that divides a filter's vote
MOST_VOTE = 1.9  # of the pump

# The approach in a batch with one pump
LEAST_PRESUMED = 1e-4  # the capacity that is taken on trust
MOST_PRESUMED = 1e-3
PRESUMED_PUMP_SECONDS = 1.2
SLOW_BLIND = 1.5
BLIND = 0.62
SLACK = 4.5
SLOW_TANK_SECONDS = 45.0
SLACK_MIXING = 1.2
TRUST_PH = 1.6
CAPACITY_MARGIN = 1.8  # standard deviations
LOAD_MARGIN = 0.89
OVERSHOOT = 0.04  # pH
UNDO_SECONDS = 80.0
APPROACH_RESPONSE = 0.23

# Readings
NOISE_CLIP = 2.5
FORECAST_DOUBT = 3.2
EDDY_SHARE = 0.62
SPIKE_SD = 5.0
