"""The law's constants. None is meant for tuning: they were chosen together, by a search over random plants.

Times are in horizons (dead time + probe lag + one period) unless a name says seconds. A drift is in pH for
each horizon. A loosening adds that many standard deviations of the curve's prior shape. Odds are a
newborn filter's weight.
"""

# The curve's prior shape, in the logarithm of buffer capacity
LEVEL_SD = 2.0
LOCAL_SD = 0.953
LOCAL_WIDTH = 1.12  # pH
MOST_THETA_VARIANCE = 2.0

# Doubt in the rig file's figures
DELAY_SD = 0.162  # relative
LAG_SD = 0.402
MIXING_SHARE = 0.0622  # of the dead time
MIXING_SD = 1.37
WASH_SD = 0.386

# One filter
DELAY_NOISE = 0.478
STEP_NOISE = 0.227
BEND_NOISE = 1.34
HUBER_SD = 3.08
LOAD_WANDER = 0.0102  # noise standard deviations for each horizon squared
CURVE_WANDER = 0.0111
SETPOINT_LOOSENING = 0.168
RATE_SD = 0.00424

# The first filters
LEAST_CAPACITY = 2.45e-05
MOST_CAPACITY = 0.1
USUAL_CAPACITY = 1e-3
PUMP_SHARE = 0.439  # how far the pump's size, rather than USUAL_CAPACITY, sets the likeliest capacity
CAPACITY_PER_PUMP = 0.591
BATCH_CAPACITY_PER_PUMP = 2.04
CAPACITY_SPREAD = 1.29
FIRST_LEVEL_SD = 0.525
FIRST_LOAD = 0.184  # of its standard deviation
FIRST_LOAD_SD = 0.339  # of the pump
FIRST_DRIFT = 1.87
BATCH_DRIFT = 0.155
CALM_DRIFT = 0.0135
SLOW_MIXING = 2.46
SLOW_MIXING_SD = 0.845
SLOW_ODDS = 0.193
BATCH_SLOW_ODDS = 0.307
FIRST_GRACE = 4.38

# Births
BIRTHS = 9.99  # in each horizon
GRACE = 0.501
JUMP_OF_LOAD = 0.655
JUMP_OF_PUMP = 0.314
MOST_DRIFT = 10.0
MOST_BATCH_DRIFT = 0.098
JUMP_LOOSENING = 0.153
JUMP_KEEPS_RATE = 0.496
JUMP_ODDS = 0.00196
RAMP = 0.0485
RAMP_ODDS = 0.000509
BUFFER_LOOSENING = 0.339
BUFFER_LOAD = 0.124
BUFFER_ODDS = 0.000702
RETIMING = 0.144
RESTART_LOOSENING = 0.33
RESTART_ODDS = 8.52e-05
REBIRTH_SHIFT = 0.898
REBIRTH_ODDS = 0.000135

# The dose
RESPONSE = 0.148
RESPONSE_MIXING = 0.604
RESPONSE_DOUBT = 0.604
LEAST_RESPONSE = 1.91  # periods
SHRINKAGE = 0.287
CAUTION = 0.881  # the power of the capacity that divides a filter's vote
MOST_VOTE = 1.85  # of the pump

# The approach with one pump
PROVEN_CAPACITY = 1e-4
PROVEN_PUMP_SECONDS = 1.25
FLOW_PROVEN_PUMP_SECONDS = 4.93
BLIND = 0.71
SLACK = 3.1
SLOW_TANK_SECONDS = 39.7
SLACK_MIXING = 1.1
TRUST_PH = 1.78
CAPACITY_MARGIN = 1.3  # standard deviations
LOAD_MARGIN = 1.05
OVERSHOOT = 0.04  # pH
UNDO_SECONDS = 78.2
FLOW_UNDO_SECONDS = 366.0
APPROACH_RESPONSE = 0.266

# Readings
NOISE_CLIP = 2.5
FORECAST_DOUBT = 3.0
EDDY_SHARE = 0.9
SPIKE_SD = 5.0
