"""Why a replay's figures are not to be trusted, where the log itself shows it."""

import numpy as np

from phloop.firmware_py.rig import Rig
from phloop.inputs.units import ML_PER_MIN, format_duration, rounded
from phloop.sim.replay.replay import Plan, Replay, Ticks

STEADY = 0.02  # a dose that varies by less than this share of itself is constant
FAR = 0.5  # pH
WORSE = 2.0  # times the error of assuming no change


def remarks(rig: Rig, ticks: Ticks, plan: Plan, horizon: float) -> list[str]:
    """Where the replay had to depart from the rig file or the flags."""
    period, ahead = format_duration(ticks.period), plan.ahead * ticks.period
    flow = ticks.rig.tank.flow / ML_PER_MIN
    departures = {
        f"readings are {period} apart, so that is the period of this replay": ticks.period != rig.control.period,
        f"forecasts are {format_duration(ahead)} ahead, the nearest whole period": abs(ahead - horizon)
        > 0.02 * horizon,
        f"the log is long, so 1 forecast in {plan.stride} is made; the law gets every period": plan.stride > 1,
        f"{len(ticks.starts) - 1} breaks in the log: the law restarts with what it has learned": len(ticks.starts) > 1,
        f"tank.flow is not given, and is taken from the log as {rounded(flow)} mL/min": ticks.rig.tank.flow
        != rig.tank.flow,
        "no reagent flows in this log, so the curve cannot be learned": not ticks.dose.any(),
    }
    return [remark for remark, applies in departures.items() if applies]


def forecast_doubt(ticks: Ticks, plan: Plan, law: str, run: Replay) -> str | None:
    if plan.errors(ticks, run.forecasts).mean_abs > WORSE * plan.errors(ticks, ticks.ph[plan.origins]).mean_abs:
        return (
            f"{law} forecasts much worse than assuming no change, so trust nothing it learned; check the rig and units"
        )
    return None


def load_doubt(ticks: Ticks, run: Replay) -> str | None:
    """Why the log cannot tell the load: the reagent that would hold the setpoint."""
    if not run.learned or run.learned[-1][1].load is None:
        return None
    setpoint, nearest = ticks.rig.control.setpoint, np.nanmin(np.abs(ticks.ph - ticks.rig.control.setpoint))
    if not ticks.dose.any():
        return "no reagent flows, so nothing shows how much a change of pH takes"
    if all(np.ptp(flow[:-1]) <= STEADY * np.abs(flow).max() for flow in (ticks.dose, ticks.flow)):
        return "one constant dose cannot tell it from the buffering; log some steps of the dose"
    if nearest > FAR and not np.nanmin(ticks.ph) < setpoint < np.nanmax(ticks.ph):
        return f"the pH never comes within {nearest:.1f} of the setpoint of {setpoint:g}, for which the load is given"
    return None
