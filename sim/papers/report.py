"""The figures and the table of claims."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from phloop.inputs.units import ML_PER_MIN
from phloop.sim.papers.claims import HEADER, Check, Claim, Open, judge
from phloop.sim.papers.experiment import Run
from phloop.sim.runs.plots import new_figure, save_figure


@dataclass
class Report:
    folder: Path
    paper: str = ""  # the one in hand
    claims: list[Claim] = field(default_factory=list)
    figures: list[Path] = field(default_factory=list)

    def claim(
        self,
        says: str,
        check: Check,
        control: str,
        measure: Callable[..., Sequence[float]],
        *varied: Open,
        ours: bool = False,
    ) -> None:
        """`measure` gives the figure of the experiment and that of its `control`, for our choices or for others."""
        self.claims.append(judge(self.paper, says, check, control, measure, varied, ours))

    @contextmanager
    def figure(self, name: str, title: str, x_label: str, *y_labels: str, columns: int = 1) -> Iterator[Any]:
        """Gives one set of axes for each of `y_labels`, and saves the figure afterwards."""
        figure, axes = new_figure(title, math.ceil(len(y_labels) / columns), columns)
        figure.set_figheight(max(figure.get_figheight(), 4.5))
        yield axes
        for each, label in zip(axes, y_labels, strict=True):
            each.set_ylabel(label)
            if each.get_legend_handles_labels()[1]:
                each.legend(edgecolor="none", fontsize="small")
        for each in axes[-columns:]:
            each.set_xlabel(each.get_xlabel() or x_label)
        self.figures.append(self.folder / f"{self.paper}-{name}.png")
        save_figure(figure, self.figures[-1])

    def responses(self, name: str, title: str, runs: Mapping[str, Run]) -> None:
        with self.figure(name, title, "time, min", "pH", "reagent, mL/min") as axes:
            plot_responses(axes, runs)

    def write_claims(self) -> Path:
        rows = [HEADER, ["---"] * len(HEADER), *(claim.cells() for claim in self.claims)]
        path = self.folder / "claims.md"
        path.write_text("".join(f"| {' | '.join(row)} |\n" for row in rows), encoding="utf-8")
        return path


def plot_responses(axes: Any, runs: Mapping[str, Run]) -> None:
    """pH on the first axes, and the reagent's flow on the second."""
    first = next(iter(runs.values()))
    axes[0].plot(first.minutes, first.setpoint, ":", color="0.4")
    for label, run in runs.items():
        layer = 3 if run is first else 2
        axes[0].plot(run.minutes, run.ph, linewidth=1.2, label=label, zorder=layer)
        axes[1].plot(run.minutes, abs(run.dose) / ML_PER_MIN, linewidth=1.0, zorder=layer)
