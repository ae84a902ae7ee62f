"""The law's constants. None is meant for tuning: they were chosen together, by a search over random plants.

Times are in horizons (dead time + probe lag + one period) unless a name says seconds. A capacity is in mol/L
for each pH, and a drift in pH for each horizon. A loosening adds that many standard deviations of the curve's
prior. Odds are a new filter's weight. Doubts in capacities and lags are doubts in their logarithms.
"""

BATCH_RESIDENCE = 200.0  # a tank that is flushed more slowly counts as a batch

# The curve's prior
LEVEL_SD = 2.0  # of all knots together
LOCAL_SD = 0.7
LOCAL_WIDTH = 1.0  # pH over which the local part is alike
MOST_THETA_VARIANCE = 2.0

# Doubt in the rig file's figures
DELAY_SD = 0.11  # relative
LAG_SD = 0.3
MIXING_SHARE = 0.05  # of the dead time that is taken for mixing
MIXING_SD = 1.0
WASH_SD = 0.5

# One filter's process noise
DELAY_NOISE = 0.5  # of the dose that an uncertain delay shifts
STEP_NOISE = 0.3  # of the pH's step
BEND_NOISE = 1.2  # of a miss squared
HUBER_SD = 2.9  # a larger miss is damped
LOAD_WANDER = 0.004  # noise standard deviations for each horizon squared
CURVE_WANDER = 0.01  # a loosening, in each horizon
STALE_SD = 0.4  # the curve wanders no further
LAG_WANDER = 0.02
SETPOINT_LOOSENING = 0.17
RATE_SD = 0.01  # of the load's doubt, for each horizon
CALMING = 0.037  # the share of its unrest that a load loses in a horizon

# The first filters
LEAST_CAPACITY = 2.5e-5
MOST_CAPACITY = 0.1
USUAL_CAPACITY = 1e-3
PUMP_SHARE = 0.25  # how far the pump's size, rather than USUAL_CAPACITY, sets the likeliest capacity
CAPACITY_PER_PUMP = 0.5  # for each mol/L that the full pump adds in a horizon
BATCH_CAPACITY_PER_PUMP = 1.9
CAPACITY_SPREAD = 1.35  # of the weights about the likeliest
FIRST_LEVEL_SD = 0.4
FIRST_LOAD = 0.4  # of its standard deviation
FIRST_LOAD_SD = 0.24  # of the pump, or less where that would drift faster than:
FIRST_DRIFT = 0.9
BATCH_DRIFT = 0.16
CALM_DRIFT = 0.014  # of a batch that mixes slowly
RUNAWAY_DRIFT = 5.0  # times the usual
RUNAWAY_ODDS = 0.01
SLOW_MIXING = 2.5
SLOW_MIXING_SD = 1.0
SLOW_ODDS = 0.14
BATCH_SLOW_ODDS = 0.1
FIRST_GRACE = 5.0  # before one can be dropped unrefuted

# Births; see bank.py for the stories
BIRTHS = 11.0  # in each horizon
GRACE = 0.5
JUMP_OF_LOAD = 0.4
JUMP_OF_PUMP = 0.28  # a leap, unless it would drift faster than:
MOST_DRIFT = 10.0
MOST_BATCH_DRIFT = 0.12
JUMP_LOOSENING = 0.13
JUMP_KEEPS_RATE = 0.4
JUMP_ODDS = 1.5e-3
SLUG = 0.35  # pH
SLUG_ODDS = 0.0022
RAMP = 0.04  # of the load, for each horizon
UNREST = 0.011  # likewise, the rate's random walk from then on
RAMP_ODDS = 0.0012
BUFFER_LOOSENING = 0.3
BUFFER_LOAD = 0.1  # of the load
BUFFER_ODDS = 8e-4
RETIMING = 0.11  # of the delay
FOULING = 1.2  # the step in the probe's lag
FOULING_SD = 0.5
FOULING_LOAD = 0.3  # of the load
FOULING_ODDS = 0.0015
RESTART_LOOSENING = 0.26
RESTART_ODDS = 2e-4
REBIRTH_ODDS = 1e-4

# The dose
RESPONSE = 0.11  # the correction's time constant
RESPONSE_MIXING = 1.3  # how much the mixing time counts in that
RESPONSE_DOUBT = 0.5  # and each standard deviation of the curve
LEAST_RESPONSE = 1.3  # periods
SHRINKAGE = 0.22  # of what is lacking, for each unit of the curve's variance
MOST_VOTE = 1.9  # of the pump

# The approach in a batch with one pump
PRESUMED_PUMP_SECONDS = 1.5  # of full pump for each pH: the capacity taken on trust, between:
LEAST_PRESUMED = 1e-4
MOST_PRESUMED = 1e-3
SLOW_TANK_SECONDS = 25.0  # a shorter horizon gets little allowance for unknown mixing
ALLOWANCE_SECONDS = 50.0  # the most allowance, or this share of the horizon if longer:
ALLOWANCE_SHARE = 0.19
BLIND = 0.55  # before a dose begins to count as shown
SURGE_BLIND = 0.7  # more in a surge of the load
SLOW_BLIND = 1.1  # allowances more
SLACK = 6.5  # allowances over which it then shows
SLACK_MIXING = 1.3  # learned mixing times more
PLAY = 5.0  # noise standard deviations
PROOF_PH = 2.0  # of earlier gains that count
AGREEMENT = 8.2  # trust grows only while the filter's capacity is under this many times the proven
TRUST_PH = 2.1  # titrated
TRUST_RATE = 1.1  # for each pH moved and each wait watched
CAPACITY_MARGIN = 1.9  # standard deviations
LASTING = 10.0  # allowances for which a load must last to count in a slow tank: a top-up soon ends
LASTING_MIXING = 3.7  # learned mixing times more
FIRST_USUAL = 0.3  # of the pump: a load that is there from the start is no surge
USUAL = 7.8  # horizons, with the mixing time, in which the usual load can grow by a factor of e
LEAST_LOAD = 0.58  # from which it grows: noise standard deviations in such a horizon
HEADROOM = 1.6  # times the usual load; more is a surge
LOAD_MARGIN = 1.1
OVERSHOOT = 0.01  # pH that are allowed
UNDO_SECONDS = 82.0  # and as much more as the load undoes in this time
APPROACH_RESPONSE = 0.061

# Readings
NOISE_HASTE = 0.3  # the share of all readings so far that the noise is averaged over
NOISE_CLIP = 2.5
EDDY_SHARE = 0.5  # of slower wobbles that counts as noise
SPIKE_SD = 5.0
USUAL_READING = 3.0  # the time over which the reading is smoothed, to tell quiet
QUIET = 4.0  # after which the curve and the timing are no longer learned
FORECAST_DOUBT = 8.0  # how hard a forecast's variance draws it back to the last reading
