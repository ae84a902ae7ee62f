"""The guard's own knowledge of the tank: how it is set up from the rig file, and what of it outlasts a restart."""

import math
from typing import NamedTuple

from phloop.firmware_py.guard.bounds import Bounds, litres_for_molar
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.kinds import KINDS
from phloop.firmware_py.rig.wiring import SIGNS
from phloop.kernels.guard.account import FIRST_WAIT, Account
from phloop.kernels.guard.runaway import Runaway

# Buffer capacities in mol/L for each pH. Until it is measured, the guard goes from the first up to one of the others.
WEAKEST, STRONGEST_WATER, STRONGEST = 0.9e-3, 1.8e-3, 14.4e-3


class Measured(NamedTuple):
    """Of one pump. Amounts are mol/L in the tank, so that they fit another strength of reagent too."""

    capacity: float
    is_measured: bool
    proven_ph: float
    unanswered: float
    stage: int
    bearable: float  # follows from the others


def set_up(account: Account, runaway: Runaway, name: str, rig: Rig, bounds: Bounds) -> None:
    """It leaves alone what has been measured, so it serves for new limits too."""
    tank, sign = account.tank, SIGNS[name]
    tank.sign, tank.limit = sign, bounds.ph_max if name == "base" else -bounds.ph_min
    account.delay, account.band = bounds.delay, rig.control.band
    if not (pump := rig.pumps.reagents().get(name)):
        return
    tank.molar, tank.equivalents = litres_for_molar(rig, name), rig.catalogue.find(pump.reagent).equivalents
    tank.celsius, tank.is_co2 = rig.tank.temperature, rig.doses_co2(name)
    tank.frees_co2 = name == "acid" and not (tank.is_co2 or rig.tank.flow)
    tank.stated = getattr(rig.limits, f"unanswered_{name}") or 0.0
    is_water = rig.tank.kind in KINDS and KINDS[rig.tank.kind].co2_escape
    tank.weakest, tank.strongest = WEAKEST * tank.molar, (STRONGEST_WATER if is_water else STRONGEST) * tank.molar
    if not tank.capacity:
        tank.capacity, tank.proven = tank.weakest, sign * rig.control.setpoint
        account.aim = account.floor.low = -math.inf
        account.is_new, account.climbed_from = True, math.inf
    account.response_time, account.washout = bounds.response_times[name], rig.tank.flow / rig.tank.volume
    runaway.settling = FIRST_WAIT * bounds.delay
    # Waste may come in on either side of a tank with two pumps, and the other pump then needs time.
    is_fought = account.washout and len(rig.pumps.reagents()) > 1
    runaway.long_patience, runaway.halfway = 2.0 * account.response_time, math.inf
    runaway.patience = runaway.long_patience if is_fought else 2.0 * bounds.delay


def measured(account: Account, litres_ahead: float) -> Measured:
    tank = account.tank
    litres = tank.capacity, account.litres + litres_ahead, tank.litres
    capacity, unanswered, bearable = (float(each / tank.molar) for each in litres)
    proven_ph = float(tank.sign * tank.proven)
    return Measured(capacity, bool(tank.is_measured), proven_ph, unanswered, int(account.stage), bearable)


def restore(account: Account, saved: Measured) -> None:
    tank = account.tank
    tank.capacity, tank.is_measured = saved.capacity * tank.molar, saved.is_measured
    tank.proven, account.litres, account.stage = tank.sign * saved.proven_ph, saved.unanswered * tank.molar, saved.stage
    account.is_new = not saved.is_measured
