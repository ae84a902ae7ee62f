"""Every tuned number of `auto`, each with one job. None is meant for an owner to change.

Times are in lags (the apparent dead time: dead time + mixing + probe lag + one period) unless a name says otherwise.
A capacity is in mol/L for each pH, and a drift in pH for each lag. The standard deviation of a capacity or of a time
constant is that of its logarithm. Odds are the weight with which a hypothesis starts.
"""

# What counts as something
SMALL_SD = 2.7  # noise seldom strays this far
SIGNIFICANT_SD = 5.0  # and never this far
VISIBLE = 0.012  # pH; a probe wanders by less in a few lags
UPSET = 0.15  # pH; a tank that is being held strays less
BATCH_RESIDENCE = 200.0  # a tank that is flushed more slowly keeps an overshoot
UNDOING_SECONDS = 3600.0  # but a load that moves it by 1 pH in less soon undoes one
LONGEST_GAP = 5.0  # without a reading, after which the tank's state is taken afresh
REFILL_SECONDS = 300.0  # and in which any tank may have been refilled

# The prior
LEVEL_SD = 0.4  # of a capacity or a time that has been measured once
LOCAL_SD = 0.8  # of one knot of the curve about the level of all
LOCAL_WIDTH = 1.1  # pH; one buffer acts over about this much either side of its pKa
CARBONATE = 0.6  # how far the curve is expected to have the shape of carbonate, which most water holds
OTHER_BUFFERS = 0.04  # of carbonate's peak, at any pH
TIMING_SD = 0.25  # relative; what one filter can follow
MIXING_SHARE = 0.05  # of the dead time that was told
MIXING_SD = 1.2  # nobody gives the mixing time
FLOW_SD = 0.45  # a flow without a meter can halve or double
SHORTEST_PERIODS = 0.2  # a shorter time cannot be told from none
MOST_OFF = 4.0  # a factor on a told figure; a filter that wants more is explaining away a wrong curve

# The first hypotheses
LOWEST_GUESS = 2.5e-5  # capacity
HIGHEST_GUESS = 0.1  # a rich broth
GUESS_SD = 1.1  # about the middle of those
SLOW_MIXING = 2.0  # in a tank that is poorly stirred
SLOW_ODDS = 0.1  # of that
MEMORY_ODDS = 100.0  # that the liquid is as remembered
STREAM_DRIFT = 1.0  # with its pump off, a tank with a feed can move this fast
BATCH_DRIFT = 0.15  # and a batch this fast
PROBATION = 4.0  # for which these are not replaced

# One filter
MODEL_ERROR = 0.1  # of a dose and of its effect: strokes round it, and real mixing is not one lag
DELAY_NOISE = 0.5  # of the dose that an uncertain delay shifts
LOAD_NOISE = 0.004  # noise standard deviations for each lag squared; small, as spawning does the steps
CURVE_NOISE = 0.022  # of the curve's level in a lag, so that learning never quite stops
PROBE_NOISE = 0.05  # likewise of the probe's lag, which a film can double within an hour
CALMING = 0.035  # the share of its process noise that a load's rate loses in a lag
MOST_CURVE_VARIANCE = 1.7  # beyond which a tangent is no guide
DEGREES_OF_FREEDOM = 9  # of Student's t, for the likelihood
EXCITED = 5.0  # after the reading has moved; learning from noise alone would make the estimates creep

# Spawning
PLACES = 14  # for hypotheses
LIVING = 8  # once the start has been decided
SPAWNS = 11.0  # in each lag, so that one comes close to any upset
GRACE = 0.45  # a new hypothesis needs this long to show whether it is right
REFUTED = 1e-7  # weight; one below its root has no say in the dose, and one below its square is dropped at once
LOAD_STEP = 0.4  # a usual one, as a share of the load or of the pump
LOAD_NUDGE = 0.1  # of the load: how well it is known where nothing suggests a step
LOAD_RAMP = 0.045  # of the load for each lag: a culture that doubles in fifteen
RAMP_NOISE = 0.25  # of that
NEW_LIQUID_SD = 0.63  # it halves or doubles the capacity
FOULING = 3.0  # the factor by which a film slows the probe
AFRESH_SHIFT = 3.5  # the most by which the logarithm of a fresh curve's level differs from the present one
LOAD_ODDS = 2.5e-3  # loads change most often,
PLANT_ODDS = 8e-4  # liquids, timing and probes less,
LOST_ODDS = 1.3e-4  # and a filter seldom goes wholly wrong
FORECAST_VARIANCE = 8.0  # how hard a forecast's variance draws it back to the last reading
UPHEAVAL = 10.0  # a factor on the capacity that is reported as a recovery

# The meter
FIRST_NOISE = 0.01  # pH
LEAST_NOISE = 0.001
NOISE_MEMORY = 200.0  # readings
COARSEST = 0.1  # pH between two values of a meter
LONGEST_HOLD = 20.0  # periods for which a meter repeats one value
COARSENING = 1.02  # with each value that was repeated, so that one small or quick step is forgotten
MOVE = 1.5  # times the least that is visible: a move large enough to measure
LEAST_JUMP = 0.08  # pH; a smaller surprise is taken for an upset
SURGE = 4.0  # the factor by which a real upset's innovation can grow from one reading to the next
JUMP_READINGS = 3.0  # a tank with fewer in its lag can really jump between two
LARGEST_OFFSET = 0.35  # pH; a larger jump is another liquid
OFFSET_SECONDS = 1800.0  # an offset that lasts longer is believed

# The step test
WAIT = 20.0  # for a dose to show: twice a dead time that was given ten times too short
LITRE_SECONDS = 120.0  # but no tank hides a dose for longer than this times the root of its litres,
MOST_WAIT_SECONDS = 3600.0  # or than this
SETTLED = 4.0  # by when a response has died away, if the told timing is right
LEAST_WATCH = 0.3  # of the wait, even if a batch seems to have levelled off
WINDOW = 0.2  # the share of a step so far that counts as now
LOOK_BACK = 0.3  # and how long ago it is compared with
LEVELLED = 0.25  # of the whole move, made since then; a steady ramp makes a third
LARGER = 5.0  # the most from one step to the next
STEP_SHARE = 0.2  # of what is surely no overdose: the free acid or caustic that is read, or a stream's pump
RUNAWAY = 0.03  # pH the wrong way that prove a load

# The bound
WEAKEST = 1e-4  # the capacity of very soft water
BOLDER = 3.0  # the factor on that where a load, a feed or the other pump can undo an overshoot
SOFTER = 8.0  # the factor by which a soft water may be softer still after a refill
LEAST_DELAY = 0.3  # of the lag: no dose counts as showing sooner, until the liquid is confirmed
LATE_MARGIN = 1.5  # and the lag is taken as longer by this factor
PROVED_SHARE = 0.7  # of a capacity that one move of the reading shows: the rest may be its error
GROWTH = 3.5  # what is counted on takes this long to change by e, where an overshoot stays
SHRINKING = 0.3  # pH of overshoot that cut the capacity that is counted on by e
HEADROOM = 1.6  # times the load that is counted on
LOAD_GAIN = 4.0  # the most load that an error proves, as a drift for each pH of it
PATIENCE = 4.0  # a reading that stands short for longer is not answering
STEEPEST = 9.0  # a buffer can fall by e in the inverse of this, in pH, as when a metal has all come down
CEILING_MEMORY = 40.0  # in which a pipe's ceiling rises by the pump's range

# The dose
RESPONSE = 0.1  # the time constant for a large error; the delay itself is already allowed for
CALM = 0.8  # more for an error that may be noise, and half of this for a small move of the pump
JITTER = 0.01  # of its range; a pump that noise would move by less needs no calming
RAMP_SHARE = 0.25  # of the pump's ramp time, over which its moves are eased
BRAKING = 4.0  # a ramping pump must be able to come back within half of the deficit, over this
BAND_SHARE = 0.8  # of the band, at which a pump aims
PLUMBING_SECONDS = 80.0  # of a lag, that may be the tube's and the probe's rather than the tank's
MOST_GRADIENT = 0.03  # pH by which the reading is kept short, where a gas escapes on its way to the probe
MOST_HYSTERESIS = 0.05  # pH between two pumps
LEFT_TO_LOAD = 3.0  # an overshoot that the load undoes this soon gets no reagent
