"""Plots, drawn without a display."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from phloop.inputs.errors import InputError, RunError
from phloop.inputs.units import DAY, HOUR, MINUTE, ML_PER_MIN
from phloop.sim.runs.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999", "#8C510A")


def new_figure(title: str, rows: int = 1, columns: int = 1, **options: Any) -> tuple["Figure", Any]:
    """A figure in the house style and its axes as a flat array; `options` go to `subplots`."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise RunError("plots need matplotlib: pip install matplotlib") from None
    figure = Figure(figsize=(5.0 + 4.0 * columns, 1.5 + 2.2 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for each in axes:
        each.set_prop_cycle(color=COLOURS)
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
    return figure, axes


def save_figure(figure: "Figure", path: Path) -> None:
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    figure.savefig(path, dpi=110)


def time_unit(seconds: float) -> tuple[str, float]:
    """The name and length of a unit that suits an axis this long."""
    return ("days", DAY) if seconds > 4 * DAY else ("h", HOUR) if seconds > 3 * HOUR else ("min", MINUTE)


def plot_traces(title: str, traces: Mapping[str, Trace], path: Path) -> None:
    runs = {law: trace.columns() for law, trace in traces.items()}
    first, band = next(iter(runs.values())), next(iter(traces.values())).band
    has_level = not np.isnan(first.level).all()
    ratios = [3, 2, 2][: 2 + has_level]
    figure, axes = new_figure(title, len(ratios), sharex=True, height_ratios=ratios)
    unit, length = time_unit(first.time[-1])
    edges = first.setpoint - band, first.setpoint + band
    axes[0].fill_between(first.time / length, *edges, color="0.88", label=f"setpoint ± {band:g}")
    for law, run in runs.items():
        axes[0].plot(run.time / length, run.ph, linewidth=1.3, label=law)
        axes[1].plot(run.time / length, run.dose / ML_PER_MIN, linewidth=0.9)
        if has_level:
            axes[2].plot(run.time / length, run.level * 100.0, linewidth=1.3)
    for each, label in zip(axes, ("pH", "mL/min (base +, acid \N{MINUS SIGN})", "level, cm"), strict=False):
        each.set_ylabel(label)
    axes[-1].set_xlabel(f"time, {unit}")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    save_figure(figure, path)


def plot_spread(title: str, errors: Mapping[str, list[float]], path: Path) -> None:
    figure, (axes,) = new_figure(title)
    for law, values in errors.items():
        axes.ecdf(values, label=law)
    axes.set(xscale="log", xlabel="mean pH error", ylabel="share of plants with less")
    axes.legend(frameon=False)
    save_figure(figure, path)
