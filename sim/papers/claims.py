"""A claim is one figure against a limit. It holds only if the same check fails on a control: the same experiment with
the claimed mechanism removed or wrong."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

HEADER = ("paper", "it says", "check", "measured", "control", "its figure", "agree", "with other open values")


class Check(NamedTuple):
    what: str
    form: str  # of a figure, such as "{:.2f} pH"
    limit: float
    above: bool = False

    def passes(self, figure: float) -> bool:
        return bool(figure > self.limit if self.above else figure < self.limit)

    def show(self, figure: float) -> str:
        return self.form.format(figure) if math.isfinite(figure) else "never" if figure > 0.0 else "no number"

    def __str__(self) -> str:
        return f"{self.what} {'over' if self.above else 'under'} {self.show(self.limit)}"


class Open(NamedTuple):
    """A value that the paper leaves open, and a reasonable range for it."""

    name: str
    choices: Any  # a named tuple of all that we chose
    field: str
    values: Sequence[float]
    unit: str = ""

    def sweep(self, holds: Callable[[Any], bool]) -> dict[float, bool]:
        return {value: holds(self.choices._replace(**{self.field: value})) for value in self.values}

    def describe(self, verdicts: dict[float, bool]) -> str:
        def at(verdict: bool) -> str:
            return ", ".join(f"{value:g}" for value, each in verdicts.items() if each == verdict) + self.unit

        parts = [f"{word} at {at(each)}" for word, each in (("yes", True), ("no", False)) if each in verdicts.values()]
        return f"{self.name}: {'; '.join(parts)}"


class Claim(NamedTuple):
    paper: str
    says: str
    measured: str
    holds: bool
    check: str
    control: str
    control_measured: str
    control_passes: bool
    varied: str  # where it holds in the ranges tried
    depends: bool  # whether the verdict changes within them
    ours: bool  # about our default law, and so not counted

    def cells(self) -> list[str]:
        verdict = "yes" if self.holds else "not shown" if self.control_passes else "NO"
        paper = self.paper.title() + " (ours)" * self.ours
        return [paper, self.says, self.check, self.measured, self.control, self.control_measured, verdict, self.varied]


def judge(
    paper: str,
    says: str,
    check: Check,
    control: str,
    measure: Callable[..., Sequence[float]],
    varied: Sequence[Open] = (),
    ours: bool = False,
) -> Claim:
    def holds(figures: Sequence[float]) -> bool:
        return check.passes(figures[0]) and not check.passes(figures[1])

    figure, controls = figures = measure()
    sweeps = [(each, each.sweep(lambda choices: holds(measure(choices)))) for each in varied]
    return Claim(
        paper=paper,
        says=says,
        measured=check.show(figure),
        holds=holds(figures),
        check=str(check),
        control=control,
        control_measured=check.show(controls),
        control_passes=check.passes(controls),
        varied=". ".join(each.describe(verdicts) for each, verdicts in sweeps),
        depends=any(verdict != holds(figures) for _, verdicts in sweeps for verdict in verdicts.values()),
        ours=ours,
    )


def tally(claims: Sequence[Claim]) -> str:
    theirs = [claim for claim in claims if not claim.ours]
    held = [claim for claim in theirs if claim.holds]
    lost, gained = (sum(claim.depends for claim in theirs if claim.holds == verdict) for verdict in (True, False))
    return (
        f"{len(held)} of {len(theirs)} claims hold. With other values where a paper gives none, "
        f"{lost} of those can fail and {gained} of the others can hold."
    )
