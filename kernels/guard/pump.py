"""The last step of every dose: a planned volume is approved only within the daily limit and the stored count."""

from phloop.kernels.guard import flags
from phloop.kernels.guard.daily import Daily, count, is_reached, room
from phloop.kernels.guard.dose_plan import Plan, Planner, Switching, fits_period, for_period, switch_off, switched
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record


class Pump(Record):
    is_fitted: bool
    daily: Daily
    planner: Planner
    switching: Switching
    covered: float  # the count up to which a crash would refund nothing
    wanted: float  # the last flow that was asked for
    wanted_at: float
    is_priming: bool  # its tube is out of the tank
    in_tank: float  # the part of the count that was not priming
    # What is approved now
    setting: float
    run_flow: float  # L/s while it runs; zero for no order
    up_to: float  # it stops when its count reaches this
    flow: float  # the mean L/s over the period
    approved: float  # the count that it may still reach, by this order or an earlier one
    approved_until: float


@kernel
def count_into_tank(pump: Pump, now: float, pumped: float) -> float:
    """Gives the litres that have gone into the tank since the last count."""
    litres = count(pump.daily, now, pumped)
    if now >= pump.approved_until:
        pump.approved = 0.0
    if pump.is_priming:
        return 0.0
    pump.in_tank += litres
    return litres


@kernel
def most(pump: Pump) -> float:
    return min(room(pump.daily), pump.covered - pump.daily.pumped)


@kernel
def least_run(pump: Pump) -> float:
    """Litres, once it starts."""
    return max(pump.planner.least_dose, pump.switching.min_on * pump.planner.top_flow)


@kernel
def refusal(pump: Pump) -> int:
    """The flag for why it can give nothing now, if so."""
    if is_reached(pump.daily, pump.planner.least_dose):
        return flags.AT_DAILY_LIMIT
    if not fits_period(pump.planner):
        return flags.TOO_COARSE
    return flags.UNRECORDED if most(pump) < pump.planner.least_dose else 0


@kernel
def want(pump: Pump, now: float, flow: float) -> None:
    pump.wanted, pump.wanted_at = min(flow, pump.planner.top_flow), now


@kernel
def stop(pump: Pump, now: float) -> None:
    """What was saved up is not owed after a stop."""
    pump.planner.saved_up = 0.0
    switch_off(pump.switching, now)


@kernel
def approve(pump: Pump, now: float, plan: Plan, is_priming: bool) -> None:
    if plan.litres > 0.0:
        planner, pump.is_priming = pump.planner, is_priming
        pump.setting, pump.run_flow, pump.up_to = plan.setting, plan.flow, pump.daily.pumped + plan.litres
        pump.flow = min(plan.flow, plan.litres / planner.period)
        pump.approved, pump.approved_until = max(pump.approved, pump.up_to), now + planner.lease * planner.period


@kernel
def run_for_law(pump: Pump, now: float, flow: float, allowance: float) -> None:
    """As near to a mean `flow` as it can, with no more than `allowance` litres."""
    top = pump.planner.top_flow
    share = switched(pump.switching, now, flow / top, pump.planner.period)
    want(pump, now, max(flow, share * top))
    if share > 0.0:
        approve(pump, now, for_period(pump.planner, share * top, min(most(pump), allowance)), False)
