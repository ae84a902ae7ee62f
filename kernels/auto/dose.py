"""From the tank's need to a dose that a real pump can give, and that an imperfect model can be trusted with.

Doses are in mol/L for each period, in the pump's own direction.
"""

import math

from phloop.kernels.auto import tuning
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


@kernel
def take_over(pump: Pump, dose: float) -> None:
    pump.dose, pump.is_running = clip(pump.side * dose, 0.0, pump.full), False


@kernel
def _two_gains(amount: float, small: float, gentle: float, firm: float) -> float:
    """One gain for the part of an amount that is small, and another for the rest."""
    slight = clip(amount, -small, small)
    return gentle * slight + firm * (amount - slight)


@kernel
def steady_dose(pump: Pump, need: Need, model: Model) -> float:
    """dose = load + deficit (1 / response - dilution), through a first-order filter of time constant `easing`."""
    load, lag, like_a_pipe = pump.side * need.load, need.lag, need.flushed / (1.0 + need.flushed)
    jitter = model.noise * need.capacity * (1.0 / lag + need.dilution)  # the move that one noise deviation calls for
    calm = 0.0 if pump.is_relay else (tuning.CALM * lag + pump.ramp) * jitter / (jitter + tuning.JITTER * pump.full)

    # A pipe has no volume to smooth out a mistimed dose. Easing over its whole delay makes this an integral action.
    easing = tuning.RAMP_SHARE * pump.ramp + like_a_pipe**2 * max(lag, model.lag)
    if pump.is_redirected:
        easing, pump.is_redirected = 0.0, False
    coasting = easing * (pump.dose - max(load, 0.0)) * (1.0 - like_a_pipe)
    straddle = 0.5 * max(pump.least * pump.full - max(load, 0.0) * lag, 0.0)  # rare pulses centre on the target
    deficit = pump.side * need.deficit - coasting - straddle

    response = tuning.RESPONSE * lag + 1.0
    gentle, firm = max(1.0 / (response + calm) - need.dilution, 0.0), max(1.0 / response - need.dilution, 0.0)
    correction = _two_gains(deficit, tuning.SMALL_SD * model.noise * need.capacity, gentle, firm)
    if pump.ramp > 0.0:
        fastest = math.sqrt(abs(deficit) * pump.full / (tuning.BRAKING * pump.ramp))
        correction = clip(correction, -fastest, fastest)
    move = clip(load + correction, 0.0, pump.full) - pump.dose
    gentle, firm = 1.0 / (1.0 + easing + 0.5 * calm), 1.0 / (1.0 + easing)
    return pump.dose + _two_gains(move, tuning.SMALL_SD * jitter, gentle, firm)


@kernel
def relay_dose(pump: Pump, need: Need, edge: float) -> float:
    """One unbroken run from the band's edge to the setpoint, in place of a pulse in every period."""
    deficit = pump.side * (need.deficit + need.load)
    if not pump.is_running and deficit < edge * need.capacity:
        return 0.0
    pump.is_running = deficit > pump.full
    return clip(deficit, 0.0, pump.full)


@kernel
def within_ramp(pump: Pump, flow: float, asked: float, delivered: float) -> float:
    """The signed L/s nearest to `flow` that the pump can reach in a period, from where it really is."""
    if pump.ramp <= 1.0:
        return flow
    most = pump.full / (pump.worth * pump.ramp)
    position = clip(asked, delivered - most, delivered + most)  # `delivered` is a mean, and so a little behind
    return clip(flow, position - most, position + most)
