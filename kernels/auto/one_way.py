"""In a batch with one pump an overshoot stays, so the filters' capacity and load are believed only by degrees.

While a top-up runs it looks like a huge load, or like a buffer on which doses have no effect. Both end at once.
"""

from phloop.kernels.auto import design
from phloop.kernels.auto.filter import Model, mean_dose
from phloop.kernels.auto.need import Need, less
from phloop.kernels.jit import kernel
from phloop.kernels.law import clip
from phloop.kernels.record import Record


class Credit(Record):
    capacity: float  # that is counted on; zero until there is any
    drift: float  # likewise the load, in pH for each period
    is_measured: bool  # the capacity began from a survey, rather than from the weakest possible
    pause: float  # periods until it may grow, as the first large dose has then shown


@kernel
def permanence(credit: Credit, model: Model) -> float:
    """From 1 where an overshoot would stay, towards 0 where the load would soon undo it."""
    return model.undoing / (model.undoing + credit.drift)


@kernel
def credible(credit: Credit, need: Need, model: Model) -> Need:
    """Bring the credit up to date, and cut the need down to it."""
    side, rate = model.side, 1.0 / (design.GROWTH * need.pace)
    growth = 1.0 + (rate if credit.is_measured else rate / permanence(credit, model))
    before, credit.pause = credit.capacity or 0.5 * need.capacity, max(credit.pause - 1.0, 0.0)
    is_short = credit.pause == 0.0 and side * need.gap > design.SIGNIFICANT_SD * model.noise * need.capacity
    credit.capacity = clip(need.capacity, before / growth, before * growth if is_short else before)
    safe = min(credit.capacity, need.capacity)

    # A filter with too high a capacity has too high a load, but the right drift; or else the pump has proved it.
    load, least = max(side * need.load, 0.0), model.noise / need.pace
    given = side * mean_dose(model, 0.0, design.SETTLED * model.horizon)
    drift = max(load / need.capacity, min(load, given) / safe)
    credit.drift += rate * min(drift - credit.drift, credit.drift + least)
    surge = max(load - (design.HEADROOM * credit.drift + 0.3 * least) * safe, 0.0)
    doubted = max(side * need.gap, 0.0) * (1.0 - safe / need.capacity)
    # More may be on its way than is thought, as the tail of a slow mixing is hard to see.
    unseen = design.TIMING_SD * permanence(credit, model) * max(side * (need.gap - need.lacking), 0.0)
    return less(need, side * surge, side * (surge * need.ahead + doubted + unseen))


@kernel
def by_degrees(credit: Credit, need: Need, model: Model, side: float) -> Need:
    """Where an overshoot can be undone, only a sudden belief in a much stronger buffer is held back."""
    before, rate = credit.capacity or need.capacity, 1.0 / (design.GROWTH * need.pace)
    credit.capacity = clip(need.capacity, before / (1.0 + 0.5 * rate), before * (1.0 + 2.0 * rate))
    doubted = max(1.0 - credit.capacity / need.capacity, 0.0)
    surge = doubted * max(side * (need.load - mean_dose(model, need.pace, 3.0 * need.pace)), 0.0)
    return less(need, side * surge, side * (surge * need.pace + doubted * max(side * need.gap, 0.0)))
