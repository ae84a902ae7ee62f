"""From the tank's need to a dose that a real pump can give, and that an imperfect model can be trusted with.

Doses are in mol/L for each period, in the pump's own direction.
"""

import math

from phloop.kernels.auto import design
from phloop.kernels.auto.filter import Model
from phloop.kernels.auto.need import Need
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip
from phloop.kernels.record import Record


class Pump(Record):
    side: float  # 1 for base, -1 for acid
    worth: float  # the mol/L that 1 L/s adds in a period
    full: float  # its largest dose; zero where there is no such pump
    least: float  # its smallest, as a share of that
    ramp: float  # periods from off to full
    is_relay: bool
    is_running: bool  # a relay, on its way from the band's edge to the setpoint
    is_redirected: bool  # the need has changed for a known reason, such as a new setpoint
    dose: float  # the last one wanted
    peak: float  # and the largest of the last few horizons
    ceiling: float


@kernel
def take_over(pump: Pump, load: float) -> None:
    pump.dose = pump.peak = clip(pump.side * load, 0.0, pump.full)
    pump.ceiling, pump.is_running = pump.full, False


@kernel
def _split(amount: float, small: float, gentle: float, firm: float) -> float:
    """One gain for the part of an amount that is small, and another for the rest."""
    slight = clip(amount, -small, small)
    return gentle * slight + firm * (amount - slight)


@kernel
def steady_dose(pump: Pump, need: Need, model: Model, caution: float) -> float:
    """The load and a correction for what is lacking, reached no faster than is wise. `caution` is in paces."""
    load, pace, like_a_pipe = pump.side * need.load, need.pace, need.flushed / (1.0 + need.flushed)
    jitter = model.noise * need.capacity * (1.0 / pace + need.wash)  # the move that one noise deviation calls for
    calm = 0.0 if pump.is_relay else (design.CALM * pace + pump.ramp) * jitter / (jitter + design.JITTER * pump.full)

    # A pipe has no volume to smooth out a mistimed dose. Easing over its whole delay makes this an integral action.
    ramping = design.RAMP_SHARE * pump.ramp
    easing = 0.0 if pump.is_redirected else 0.5 * caution * pace + ramping + like_a_pipe**2 * max(pace, model.horizon)
    pump.is_redirected = False
    coasting = easing * (pump.dose - max(load, 0.0)) * (1.0 - like_a_pipe)
    straddle = 0.5 * max(
        pump.least * pump.full - max(load, 0.0) * pace, 0.0
    )  # so that rare pulses centre on the target
    lacking = pump.side * need.lacking - coasting - straddle

    response = (design.RESPONSE + caution) * pace + 1.0
    gentle, firm = max(1.0 / (response + calm) - need.wash, 0.0), max(1.0 / response - need.wash, 0.0)
    correction = _split(lacking, design.SMALL_SD * model.noise * need.capacity, gentle, firm)
    if pump.ramp > 0.0:  # no faster than the pump can come back from, within a sixth of what is lacking
        fastest = math.sqrt(abs(lacking) * pump.full / (3.0 * pump.ramp))
        correction = clip(correction, -fastest, fastest)
    move = clip(load + correction, 0.0, pump.full) - pump.dose
    return pump.dose + _split(move, design.SMALL_SD * jitter, 1.0 / (1.0 + easing + 0.5 * calm), 1.0 / (1.0 + easing))


@kernel
def relay_dose(pump: Pump, need: Need, edge: float) -> float:
    """One unbroken run from the band's edge to the setpoint, in place of a pulse in every period."""
    lacking = pump.side * (need.lacking + need.load)
    if not pump.is_running and lacking < edge * need.capacity:
        return 0.0
    pump.is_running = lacking > pump.full
    return clip(lacking, 0.0, pump.full)


@kernel
def commit(pump: Pump, need: Need, model: Model, dose: float, past: float) -> float:
    """Note the dose. In a pipe, a flow that has just gone `past` the setpoint is not exceeded again for a while."""
    fading = 1.0 / (design.SETTLED * model.horizon)
    pump.ceiling = min(pump.ceiling + 0.1 * fading * pump.full, pump.full)
    if need.flushed > 1.0 and past > design.UPSET_PH:
        pump.ceiling = min(pump.ceiling, pump.peak)
    pump.dose = min(dose, pump.ceiling)
    pump.peak = max(pump.dose, (1.0 - fading) * pump.peak)
    return pump.dose


@kernel
def within_ramp(pump: Pump, flow: float, asked: float, delivered: float) -> float:
    """The signed L/s nearest to `flow` that the pump can reach in a period, from where it really is."""
    if pump.ramp <= 1.0:
        return flow
    most = pump.full / (pump.worth * pump.ramp)
    position = clip(asked, delivered - most, delivered + most)  # `delivered` is a mean, and so a little behind
    return clip(flow, position - most, position + most)
