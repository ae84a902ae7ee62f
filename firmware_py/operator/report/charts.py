"""A report's charts, as SVG that stretches to any width while its labels keep their size."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, groupby

from phloop.firmware_py.operator.report.tally import SLICES, Tally
from phloop.inputs.units import rounded

Point = tuple[float, float]  # slices from the start, and a value
_GRID_LINES = 5


def _ticks(low: float, high: float) -> list[float]:
    """Round figures, from below `low` to above `high`."""
    rough = (high - low) / _GRID_LINES
    step = next(each for n in (1, 2, 5, 10) if (each := n * 10.0 ** math.floor(math.log10(rough))) >= rough)
    return [step * n for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _points(points: Iterable[Point]) -> str:
    return " ".join(f"{x:g},{-y:.5g}" for x, y in points)


def _shape(tag: str, style: str, points: Iterable[Point]) -> str:
    return f'<{tag} class="{style}" points="{_points(points)}"/>'


def _figure(label: str, ticks: list[float], shapes: Sequence[str], times: Sequence[str]) -> str:
    grid = [_shape("polyline", "grid", [(0, tick), (SLICES, tick)]) for tick in ticks]
    box = f"0 {-ticks[-1]:.6g} {SLICES} {ticks[-1] - ticks[0]:.6g}"
    values = "".join(f"<span>{rounded(tick, 4)}</span>" for tick in reversed(ticks))
    moments = "".join(f"<span>{each}</span>" for each in times)
    return (
        f'<figure><div class="y">{values}</div>'
        f'<svg viewBox="{box}" preserveAspectRatio="none" role="img" aria-label="{label}">'
        f'{"".join([*grid, *shapes])}</svg><div class="x">{moments}</div></figure>'
    )


def _runs(tally: Tally, is_known: Callable[[int], bool]) -> list[list[int]]:
    """Unbroken runs of slices. One in which no row starts is no break if the span is recorded throughout."""
    whole = tally.recorded_s >= 0.999 * (tally.end - tally.start)
    slices = [n for n, each in enumerate(tally.slices) if not (whole and math.isnan(each.setpoint))]
    return [list(run) for known, run in groupby(slices, is_known) if known]


def _across(run: list[int], value: Callable[[int], float]) -> list[Point]:
    return [(run[0], value(run[0])), *((n + 0.5, value(n)) for n in run), (run[-1] + 1, value(run[-1]))]


def ph_chart(tally: Tally, times: Sequence[str]) -> str:
    slices, (low, high, follows) = tally.slices, tally.allowed
    shapes, drawn = list[str](), list[Point]()

    def area(style: str, bottom: list[Point], top: list[Point]) -> None:
        shapes.append(_shape("polygon", style, [*bottom, *reversed(top)]))
        drawn.extend([*bottom, *top])

    for run in _runs(tally, lambda n: not math.isnan(slices[n].setpoint)):
        line = _across(run, lambda n: slices[n].setpoint)
        area("range", [(x, low + follows * y) for x, y in line], [(x, high + follows * y) for x, y in line])
        shapes.append(_shape("polyline", "setpoint", line))
        drawn += line
    for run in _runs(tally, lambda n: slices[n].read_s > 0.0):
        area("spread", _across(run, lambda n: slices[n].lowest), _across(run, lambda n: slices[n].highest))
        shapes.append(_shape("polyline", "ph", _across(run, lambda n: slices[n].ph_seconds / slices[n].read_s)))
    values = [y for _, y in drawn] or [7.0]
    return _figure("pH over time", _ticks(min(values) - 0.05, max(values) + 0.05), shapes, times)


def reagent_chart(tally: Tally, pumps: Iterable[str], per_unit: float, times: Sequence[str]) -> str:
    """`per_unit` is the millilitres in one unit of its scale."""
    totals = {
        pump: list(accumulate((getattr(each, f"{pump}_ml") / per_unit for each in tally.slices), initial=0.0))
        for pump in pumps
    }
    shapes = [_shape("polyline", pump, enumerate(total)) for pump, total in totals.items()]
    return _figure(
        "Reagent added over time", _ticks(0.0, max(each[-1] for each in totals.values()) or 1.0), shapes, times
    )
