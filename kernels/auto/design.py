"""The law's constants, each with its reason. None is meant for tuning.

Times are in horizons (dead time + probe lag + one period) unless a name says seconds. A capacity is in mol/L
for each pH, and a drift in pH for each horizon. A loosening adds that many standard deviations of the curve's
prior. Odds are a new filter's weight. Doubts in capacities and lags are doubts in their logarithms.
"""

# What counts as something
SIGNIFICANT_SD = 5.0  # noise alone never strays this far
UPSET_PH = 0.15  # nor does a tank that is being held well
SETTLED = 4.0  # a response has died away after this many lags
BATCH_RESIDENCE = 200.0  # a tank that is flushed more slowly keeps an overshoot

# The curve, before anything is known
LEVEL_SD = 1.8  # of all knots together: liquids differ most in how strong their buffer is
LOCAL_SD = 0.8  # and less in where it lies
LOCAL_WIDTH = 1.1  # pH; one buffer acts over about this much either side of its pKa
CARBONATE = 0.6  # how far the curve is expected to have the shape of carbonate, which most water holds
KNOWN_SD = 0.4  # a figure that has been measured once, or remembered, is good to a half
WEAKEST = 1e-4  # very soft water
STRONGEST = 0.1  # a rich broth
PUMP_SHARE = 0.25  # how far the pump's size says which of these is likeliest: it may be far too large
CAPACITY_SPREAD = 1.1  # about the likeliest: a factor of three, the step between two guesses

# Doubt in the rig file's figures
TIMING_SD = 0.25  # relative; what one filter can follow. Worse guesses are left to the survey and to births
MIXING_SD = 1.2  # nobody gives the mixing time
FLOW_SD = 0.45  # a flow without a meter can halve or double
MOST_LATE = 5.0  # a filter that believes in a longer delay or mixing is explaining away a wrong curve
ODD_GUESS = 0.1  # the odds that a tank is not of the kind that was told
FLOWING_DRIFT = 1.0  # with its pump off, a tank with a feed can move this fast
BATCH_DRIFT = 0.15  # and a batch this fast

# One filter's process noise
MODEL_ERROR = 0.1  # of a dose and of its effect: strokes round it, and real mixing is not one lag
DELAY_NOISE = 0.5  # of the dose that an uncertain delay shifts
HUBER_SD = 2.5  # a larger miss is damped, as it is more likely an upset than a lesson
LOAD_WANDER = 0.004  # noise standard deviations for each horizon squared; small, as births do the jumps
WANDER = 0.012  # of the curve in a horizon, so that learning never quite stops
AGEING = 0.05  # and of the probe's lag, which a film can double within an hour
CALMING = 0.035  # the share of its unrest that a load loses in a horizon

# Births; see births.py for the stories
BIRTHS = 11.0  # in each horizon, so that one is born close to any upset
GRACE = 0.45  # a new filter needs this long to show whether it is right
JUMP = 0.4  # a usual step in the load, as a share of itself or of the pump
SLUG = 0.35  # pH that something poured in is worth
RAMP = 0.045  # of the load for each horizon: a culture that doubles in fifteen
JUMP_LOOSENING = 0.06  # a new load may bring a little buffer with it
LOOSENING = 0.35  # a new liquid halves or doubles the capacity
UPSET_ODDS = 2.5e-3  # loads change most often,
CHANGE_ODDS = 8e-4  # liquids, timing and probes less,
RARE_ODDS = 1.3e-4  # and a filter seldom goes wholly wrong
FORECAST_DOUBT = 8.0  # how hard a forecast's variance draws it back to the last reading

# The survey
VISIBLE = 0.012  # pH; a probe wanders by less in a few lags
WAIT = 20.0  # for a dose to show: twice a dead time that was given ten times too short
LITRE_SECONDS = 120.0  # but no tank hides a dose for longer than this times the root of its litres,
MOST_WAIT_SECONDS = 3600.0  # or than this
LEVELLED = 0.25  # of the whole move, made in the last part of the watch; a steady ramp makes a third
FIRST_SHOWING = 1.5  # measured lags in which most of the first large dose shows
LARGER = 6.0  # from one dose to the next: what stays unseen at VISIBLE is then still harmless
RUNAWAY = 0.03  # pH the wrong way that prove a load
UNDOING_SECONDS = 3600.0  # a load that moves the tank by 1 pH in less soon undoes an overshoot

# The dose
RESPONSE = 0.1  # the time constant for a large error; the delay itself is already allowed for
CALM = 0.8  # more for an error that may be noise, and half of this for a small move of the pump
SMALL_SD = 2.7  # noise standard deviations that make an error or a move small
JITTER = 0.01  # of its range; a pump that noise would move by less needs no calming
RAMP_SHARE = 0.25  # of the pump's ramp time, over which its moves are eased
SHRINKAGE = 0.3  # of what is lacking, for each unit of the curve's variance
GROWTH = 3.5  # with one pump, the load and the capacity that are counted on take this long to grow by e
HEADROOM = 1.6  # times the load that has lasted; more is a surge that may end at once
MOST_GRADIENT = 0.03  # pH by which the reading may be kept short of the setpoint, where the reagent escapes
APART_SD = 2.5  # noise standard deviations between two pumps, which the filtered pH hardly ever crosses
CHANGEOVER = 0.05  # pH; the widest gap that is kept between two pumps
HALF_SWINGS = 4.0  # in a row that prove a swing; an upset and its rebound make fewer
SWING_MEMORY = 100.0  # caution fades far more slowly than a swing builds up
