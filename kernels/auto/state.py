"""All that `auto` keeps from one step to the next."""

from phloop.kernels.auto import tuning
from phloop.kernels.auto.bank import Bank
from phloop.kernels.auto.bound import Bound
from phloop.kernels.auto.dose import Pump
from phloop.kernels.auto.filter import Model
from phloop.kernels.auto.meter import Meter
from phloop.kernels.auto.step_test import StepTest
from phloop.kernels.jit import kernel
from phloop.kernels.law import Known
from phloop.kernels.record import Record


class Auto(Record):
    known: Known
    band: float
    model: Model
    bank: Bank
    meter: Meter
    test: StepTest
    bound: Bound
    base_pump: Pump
    acid_pump: Pump
    phase: int
    is_in_doubt: bool  # two events, for the next change of phase: the liquid may be new,
    is_answered: bool  # and the reading has answered as the estimate says
    periods_in_phase: float
    side: float  # of the pump in charge
    setpoint: float
    running: float  # the dose that held the tank at the start
    asked: float  # L/s, in the last step
    unread: float  # periods since the last reading
    informed_ph: float  # the estimate at the last reading
    expected_ph: float
    is_upset: bool  # the estimated capacity is far from the one that is counted on
    recoveries: int


@kernel
def in_charge(law: Auto) -> Pump:
    return law.base_pump if law.side > 0.0 else law.acid_pump


@kernel
def band_margin(law: Auto) -> float:
    """How far short of the setpoint a pump aims: just inside its own edge of the band."""
    return max(min(tuning.BAND_SHARE * law.band, law.band - tuning.SMALL_SD * law.meter.noise), 0.0)
