"""The plot of a replay."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from phloop.inputs.units import ML_PER_MIN, format_duration
from phloop.kernels.record import Array
from phloop.sim.replay.replay import Plan, Replay, Ticks
from phloop.sim.runs.plots import COLOURS, new_figure, save_figure, time_unit

BUCKETS = 2000


def _outline(time: Array, values: Array) -> tuple[Array, Array]:
    """Few enough points to draw, with every extreme kept."""
    if len(time) <= 2 * BUCKETS:
        return time, values
    edges = np.linspace(0, len(time), BUCKETS, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)])
    return np.repeat(time[edges], 2), extremes.ravel()


def plot_replay(title: str, ticks: Ticks, plan: Plan, replays: Mapping[str, Replay], path: Path) -> None:
    figure, (ph, load, error, dead_time, dose, curve) = new_figure(title, 3, 2)
    unit, length = time_unit(ticks.time[-1])
    time, targets = ticks.time / length, plan.origins + plan.ahead
    ph.plot(*_outline(time, ticks.ph), ".", color="0.6", markersize=3, label="measured")
    error.plot(*_outline(time[targets], ticks.ph[plan.origins] - ticks.ph[targets]), color="0.7", linewidth=0.7)
    dose.plot(*_outline(time, ticks.dose / ML_PER_MIN), color="0.3", linewidth=0.7)
    for colour, (law, replay) in zip(COLOURS, replays.items(), strict=False):
        label = f"{law}, {format_duration(plan.ahead * ticks.period)} ahead"
        ph.plot(*_outline(time[targets], replay.forecasts), color=colour, linewidth=0.9, label=label)
        error.plot(*_outline(time[targets], replay.forecasts - ticks.ph[targets]), color=colour, linewidth=0.7)
        if not replay.learned:
            continue
        moments, last = np.array([at for at, _ in replay.learned]) / length, replay.learned[-1][1]
        load.plot(moments, np.array([each.load for _, each in replay.learned], float) * 6e4, color=colour)
        dead_time.plot(moments, np.array([each.dead_time for _, each in replay.learned], float), color=colour)
        seen = (np.array(last.ph) > np.nanmin(ticks.ph) - 0.3) & (np.array(last.ph) < np.nanmax(ticks.ph) + 0.3)
        curve.plot(np.array(last.base_needed)[seen] * 1e3, np.array(last.ph)[seen], color=colour)
        if last.base_needed_low and last.base_needed_high:
            edges = (np.array(each)[seen] * 1e3 for each in (last.base_needed_low, last.base_needed_high))
            curve.fill_betweenx(np.array(last.ph)[seen], *edges, color=colour, alpha=0.15, linewidth=0)
    labels = (
        "pH",
        "error (grey: no change)",
        "mL/min (base +)",
        "load, mmol/min of base",
        "dead time, s",
    )
    for axes, label in zip((ph, error, dose, load, dead_time), labels, strict=True):
        axes.set(ylabel=label, xlabel=f"time, {unit}", xlim=(0.0, time[-1]))
    curve.set(xlabel="strong base from the setpoint, mM", ylabel="learned curve, pH")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    save_figure(figure, path)
