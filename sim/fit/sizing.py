"""Whether a rig's reagent and pump suit its liquid."""

import math
from dataclasses import dataclass

import numpy as np

from phloop.firmware_py.rig import Rig
from phloop.inputs.units import ML, ML_PER_MIN, format_duration
from phloop.sim.fit.acids import Mixture, Reagent

HEADROOM = 2.5  # a good pump's full flow over the steady demand
USUAL_LOAD = (0.1, 0.7)  # of a pump's range
SLOWEST_PUMP = 1.0 * ML_PER_MIN  # small peristaltic pumps are erratic below about this
MOST_DILUTION = 0.1
BATCH_LAGS = 10.0  # a good batch pump takes this many loop delays to give the whole dose
TOUCHY = 0.01  # share of the dose that moves pH by 0.1


@dataclass(frozen=True)
class Sizing:
    pump: str
    ratio: float  # litres of reagent for each litre of liquid; infinite if it cannot be done
    good_max_flow: float
    advice: list[str]


def size_rig(rig: Rig, liquid: Mixture, setpoint: float) -> Sizing:
    at = np.array([setpoint])
    excess, capacity = (float(each[0]) for each in liquid.imbalance(at))
    side = "base" if excess < 0.0 else "acid"
    pump = rig.pumps.reagents().get(side)
    if pump is None:
        return Sizing(
            side, math.inf, math.nan, [f"This liquid needs {side} to reach pH {setpoint:g}: add [pumps.{side}]."]
        )
    reagent, ratio = f"{pump.concentration} {pump.reagent}", float(Reagent(rig.reagent(side), at).needed(liquid)[0])
    if ratio < 0.0:
        return Sizing(side, math.inf, math.nan, [f"{reagent} cannot reach pH {setpoint:g}: choose a stronger {side}."])
    if rig.tank.flow > 0.0:
        demand = ratio * rig.tank.flow
        good = HEADROOM * demand
        advice = [f"The feed takes {_flow(demand)} of {reagent}, {demand / pump.max_flow:.0%} of the pump's range."]
    else:
        dose = ratio * rig.tank.volume
        good = dose / (BATCH_LAGS * (rig.tank.dead_time + rig.probe.lag + rig.control.period))
        advice = [
            f"A tankful takes {dose / ML:,.3g} mL of {reagent}, {format_duration(dose / pump.max_flow)} at full flow."
        ]
    load = good / HEADROOM / pump.max_flow
    if USUAL_LOAD[0] <= load <= USUAL_LOAD[1]:
        advice.append("The pump and the reagent suit each other.")
    else:
        change = f"{good / pump.max_flow:.2g} times as strong"
        size = "small" if load > USUAL_LOAD[1] else "large"
        advice.append(f"The pump is too {size}: choose a max_flow near {_flow(good)}, or make the reagent {change}.")
    if ratio > MOST_DILUTION:
        advice.append(f"The reagent adds {ratio:.0%} to the volume: a stronger one would dilute less.")
    elif 0.0 < good < SLOWEST_PUMP:
        advice.append(f"Few pumps are steady below {_flow(SLOWEST_PUMP)}: a weaker reagent is the better cure.")
    if 0.1 * capacity < TOUCHY * abs(excess):
        share = 0.1 * capacity / abs(excess)
        advice.append(f"The curve is steep here: {100 * share:.2g} % more reagent moves pH by 0.1; use a steady pump.")
    return Sizing(side, ratio, good, advice)


def _flow(litres_per_second: float) -> str:
    ml_min = litres_per_second / ML_PER_MIN
    return f"{ml_min:.3g} mL/min" if ml_min < 999.0 else f"{ml_min * ML:.3g} L/min"
