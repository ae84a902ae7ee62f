"""The law's constants. None is meant for tuning: they were chosen together, by a search over random plants.

Times are in horizons (dead time + probe lag + one period) unless a name says seconds. A drift is in pH for
each horizon. A loosening adds that many standard deviations of the curve's prior shape. Odds are a
newborn filter's weight.
"""

# The curve's prior shape, in the logarithm of buffer capacity
LEVEL_SD = 2.0
LOCAL_SD = 0.9
LOCAL_WIDTH = 1.1  # pH
MOST_THETA_VARIANCE = 2.0

# Doubt in the rig file's figures
DELAY_SD = 0.2  # relative
LAG_SD = 0.5
MIXING_SHARE = 0.07  # of the dead time
MIXING_SD = 1.0
WASH_SD = 0.35

# One filter
DELAY_NOISE = 0.4
STEP_NOISE = 0.25
BEND_NOISE = 1.45
HUBER_SD = 2.6
LOAD_WANDER = 0.0125  # noise standard deviations for each horizon squared
CURVE_WANDER = 0.0127
SETPOINT_LOOSENING = 0.18
RATE_SD = 0.006

# The first filters
LEAST_CAPACITY = 2e-5
MOST_CAPACITY = 0.1
USUAL_CAPACITY = 1e-3
PUMP_SHARE = 0.5  # how far the pump's size, rather than USUAL_CAPACITY, sets the likeliest capacity
CAPACITY_PER_PUMP = 0.53
BATCH_CAPACITY_PER_PUMP = 2.0
CAPACITY_SPREAD = 1.5
FIRST_LEVEL_SD = 0.44
FIRST_LOAD = 0.2  # of its standard deviation
FIRST_LOAD_SD = 0.4  # of the pump
FIRST_DRIFT = 2.0
BATCH_DRIFT = 0.15
CALM_DRIFT = 0.006
SLOW_MIXING = 2.2
SLOW_MIXING_SD = 0.95
SLOW_ODDS = 0.25
BATCH_SLOW_ODDS = 0.53
FIRST_GRACE = 4.3

# Births
BIRTHS = 9.4  # in each horizon
GRACE = 0.45
JUMP_OF_LOAD = 0.64
JUMP_OF_PUMP = 0.32
MOST_DRIFT = 10.0
MOST_BATCH_DRIFT = 0.1
JUMP_LOOSENING = 0.16
JUMP_KEEPS_RATE = 0.38
JUMP_ODDS = 1.3e-3
RAMP = 0.054
RAMP_ODDS = 5e-4
BUFFER_LOOSENING = 0.34
BUFFER_LOAD = 0.12
BUFFER_ODDS = 8e-4
RETIMING = 0.17
RESTART_LOOSENING = 0.37
RESTART_ODDS = 1.3e-4
REBIRTH_SHIFT = 0.92
REBIRTH_ODDS = 1e-4

# The dose
RESPONSE = 0.13
RESPONSE_MIXING = 0.6
RESPONSE_DOUBT = 0.6
LEAST_RESPONSE = 1.45  # periods
SHRINKAGE = 0.27
CAUTION = 0.85  # the power of the capacity that divides a filter's vote
MOST_VOTE = 2.2  # of the pump

# The approach with one pump
PROVEN_CAPACITY = 1e-4
PROVEN_PUMP_SECONDS = 1.0
FLOW_PROVEN_PUMP_SECONDS = 5.0
BLIND = 0.85
SLACK = 5.5
SLOW_TANK_SECONDS = 45.0
SLACK_MIXING = 1.25
TRUST_PH = 2.4
CAPACITY_MARGIN = 0.9  # standard deviations
LOAD_MARGIN = 1.5
OVERSHOOT = 0.04  # pH
UNDO_SECONDS = 80.0
FLOW_UNDO_SECONDS = 200.0
APPROACH_RESPONSE = 0.2

# Readings
MISS_SHARE = 0.8  # of the mean miss that counts as noise
SPIKE_SD = 5.0
