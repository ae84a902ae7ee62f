"""Why a replay's figures are not to be trusted, where the log itself shows it."""

import numpy as np

from phloop.sim.replay.replay import Replay, Ticks

STEADY = 0.02  # a dose that varies by less than this share of itself is constant
FAR = 0.5  # pH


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
