"""A linearising law on the estimates of Yoo, Lee and Yang's filter, whose paper stops at estimation."""

import math

from phloop.kernels.blend import Blend, advance_blend
from phloop.kernels.excitation import Excitation, prbs
from phloop.kernels.invariants import WA1, WA4, WB2, WB4, Flows, Invariants, correct, estimated_ph, output, predict
from phloop.kernels.jit import kernel
from phloop.kernels.kalman import kalman_drift
from phloop.kernels.law import Known, Now, within_pumps
from phloop.kernels.record import Record
from phloop.kernels.watch import Watch, is_upset, observe, trim_gain, uncertainty

FIXED_NOISE = 0.02  # pH


class Stream(Record):
    wa: float
    wb: float


class Ekf(Record):
    known: Known
    blend: Blend
    watch: Watch
    model: Invariants
    buffer_flow: float  # q2; zero where the feed itself brings the buffer
    feed_wb: float  # Wb1
    base_stream: Stream
    acid_stream: Stream
    least_wb: float  # of stream 2
    buffer_drift: float  # relative variance for each period
    response: float
    excitation: Excitation
    excitation_flow: float
    load: float
    asked: float
    expected_ph: float


@kernel
def _feeds(law: Ekf) -> tuple[float, float]:
    """q1 and q2."""
    flow = law.blend.flow
    if law.buffer_flow == 0.0:
        return flow, flow
    return max(flow - law.buffer_flow, law.blend.least_flow), law.buffer_flow


@kernel
def _flows(law: Ekf) -> Flows:
    blend, base, acid = law.blend, law.blend.base_flow, law.blend.acid_flow
    feed, buffer = _feeds(law)
    total = blend.flow + base + acid
    weight = min(law.known.period / law.known.volume, 1.0 / total)  # Euler's step, short of overshooting
    charge = base * law.base_stream.wa + acid * law.acid_stream.wa
    carried = feed * law.feed_wb + base * law.base_stream.wb + acid * law.acid_stream.wb
    return Flows(weight * feed, weight * buffer, weight * total, weight * charge, weight * carried)


@kernel
def _set_drift(law: Ekf, flows: Flows, missed: float, capacity: float) -> None:
    """Q, which the paper does not give. Wa1 may move as fast as the loop can follow, and the buffer slowly.

    The reading has `missed` the prediction by so many mol/L.
    """
    kalman, share, watch = law.model.kalman, law.watch.pace, law.watch
    surprise = max(abs(missed) - 3.0 * capacity * watch.noise, 0.0)
    doubt = 10.0 if is_upset(watch, missed, capacity) else 1.0
    spread = share * (capacity * uncertainty(watch)) ** 2 + doubt * surprise**2
    kalman.drift[WA4] = share * spread
    # The load's estimate is in the loop too, so it follows the trim.
    kalman.drift[WA1] = 5.0 * share**3 * spread * min(watch.trim**2, watch.trim) / flows.feed**2
    room = kalman.covariance[WB2, WB2] < (3.0 * kalman.state[WB2]) ** 2
    kalman.drift[WB2] = law.buffer_drift * kalman.state[WB2] ** 2 if room else 0.0


@kernel
def _keep_buffer(law: Ekf, by_wb: float) -> None:
    """Keep both buffer totals above zero, without moving the estimated pH or load."""
    state = law.model.kalman.state
    feed, buffer = _feeds(law)
    raised = max(law.least_wb - state[WB2], 0.0)
    state[WB2] += raised
    state[WA1] -= raised * (by_wb - law.model.buffer_charge) * buffer / feed
    raised = max(-state[WB4], 0.0)
    state[WB4] += raised
    state[WA4] -= raised * by_wb


@kernel
def _load(law: Ekf, by_wb: float, water: float) -> float:
    """The mol/s of strong base that the feed and buffer need, at a pH with this `by_wb` and [OH-] - [H+]."""
    state = law.model.kalman.state
    feed, buffer = _feeds(law)
    buffered = buffer * state[WB2] * (by_wb - law.model.buffer_charge)
    return feed * (state[WA1] + law.feed_wb * by_wb) + buffered + law.blend.flow * water


@kernel
def _dose(law: Ekf, now: Now, trim: float) -> float:
    """c(x, setpoint) is linear in the state. Dose so that it decays with the time constant `response`."""
    known, blend, state = law.known, law.blend, law.model.kalman.state
    lacking, by_wb, _ = output(law.model, now.setpoint)
    water = lacking - state[WA4] - state[WB4] * by_wb
    law.load = load = _load(law, by_wb, water)
    base = max(-(law.base_stream.wa + law.base_stream.wb * by_wb + water), 1e-9)
    acid = max(law.acid_stream.wa + law.acid_stream.wb * by_wb + water, 1e-9)
    # The doses still on their way belong to the state.
    lacking -= (blend.ahead.of_base - blend.seen.of_base) * (base + load / blend.flow)
    lacking += (blend.ahead.of_acid - blend.seen.of_acid) * (acid - load / blend.flow)
    rate = min(min(trim, 2.0) / law.response, 1.0 / known.period)  # the model answers at once, so it bounds the rate
    wanted = load + lacking * max(known.volume * rate - blend.flow, 0.0)
    return wanted / (base if wanted > 0.0 else acid)


@kernel
def step(law: Ekf, now: Now) -> float:
    known, model = law.known, law.model
    advance_blend(law.blend, known, now)
    flows = _flows(law)
    if not math.isnan(law.expected_ph):
        predict(model, flows)
    elif math.isnan(now.ph):
        return 0.0
    else:
        model.kalman.state[WA4] -= output(model, now.ph)[0]
    if math.isnan(now.ph):
        kalman_drift(model.kalman)
        law.expected_ph = estimated_ph(model)
        return 0.0
    observe(law.watch, now.ph)
    missed, by_wb, capacity = output(model, now.ph)
    if not model.published:
        _set_drift(law, flows, missed, capacity)
    kalman_drift(model.kalman)
    correct(model, now.ph, (FIXED_NOISE if model.published else uncertainty(law.watch)) ** 2)
    if not model.published:
        _keep_buffer(law, by_wb)
    law.expected_ph = estimated_ph(model)
    trim = trim_gain(law.watch, now, law.asked, now.delivered)
    law.asked = _dose(law, now, trim) + law.excitation_flow * prbs(law.excitation)
    return within_pumps(known, law.asked)
