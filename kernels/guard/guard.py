"""Puts the protections together. Each tick calls `observe`, then the law, then `allow`."""

import math
from typing import Annotated, NamedTuple

from phloop.kernels.guard import flags
from phloop.kernels.guard.account import LAST_STAGE, Account, allowance, count_dose, neutralise
from phloop.kernels.guard.daily import is_reached
from phloop.kernels.guard.dose_plan import at_flow
from phloop.kernels.guard.level import Level, add_reading, forget_readings
from phloop.kernels.guard.pump import Pump, approve, count_into_tank, least_run, most, refusal, run_for_law, stop, want
from phloop.kernels.guard.reading import Trust, has_had_reading, judge, wait_again
from phloop.kernels.guard.runaway import Runaway, has_run_away
from phloop.kernels.guard.unanswered import doubt_liquid, forgive, is_unanswered, lose_sight, watch
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record

BASE, ACID, FEED, PUMPS = range(4)
REAGENTS = 2
GLITCH, LATE_GLITCH = 0.25, 2.0  # delays; a shorter change of the reading is no answer, or no overdue one
REFILL = 300.0  # seconds without a reading, in which any tank may have been filled anew
INSTANT = 1e-6  # seconds; the guard may look twice at once


class Sensed(NamedTuple):
    """One tick's signals, all floats."""

    now: float
    setpoint: float
    situation: float  # flags
    base: float  # litres by each pump since the start
    acid: float
    feed: float
    ph: float  # NaN where it failed
    at: float
    ph2: float = math.nan  # of the further probes that are fitted
    at2: float = math.nan
    ph3: float = math.nan
    at3: float = math.nan


class Wanted(NamedTuple):
    now: float
    situation: float
    dose: float  # L/s: positive for base, negative for acid
    feed: float


class ByHand(NamedTuple):
    now: float
    pump: float
    flow: float
    litres: float
    is_priming: float


class Pumped(NamedTuple):
    now: float
    pump: float
    litres: float


class Guard(Record):
    period: float
    lease: float  # seconds
    restart_time: float  # to settle, where doses from before the start may still be on their way
    always_settles: bool  # even when it takes over from a pump that runs
    probe_timeout: float
    ph_min: float
    ph_max: float
    alarm_low: float  # NaN to go by the setpoint
    alarm_high: float
    alarm_margin: float
    trust: Trust
    pumps: Annotated[list[Pump], PUMPS]
    level: Level
    accounts: Annotated[list[Account], REAGENTS]
    runaways: Annotated[list[Runaway], REAGENTS]
    looked_at: float  # NaN at first
    blind: float  # seconds in which the reading has not shown the tank
    unread: float  # seconds for which a reading has been expected in vain
    found: int  # flags, by the last `observe`
    latched: int  # flags of the faults


@kernel
def _of_pump(found: int, pump: int) -> int:
    return found << (flags.FIRST_PUMP + flags.PUMP_BITS * pump)


@kernel
def _is_dosing(situation: int) -> bool:
    return situation & (flags.AUTOMATIC | flags.BY_HAND) != 0 and not situation & flags.INTERLOCK_OPEN


@kernel
def _is_gap(guard: Guard) -> bool:
    return guard.blind > min(guard.accounts[BASE].delay, REFILL)


@kernel
def _read(guard: Guard, sensed: Sensed, seconds: float, dosing: bool) -> int:
    trust, probes, situation = guard.trust, guard.trust.probes, int(sensed.situation)
    probes.ph[0], probes.ph[1], probes.ph[2] = sensed.ph, sensed.ph2, sensed.ph3
    probes.at[0], probes.at[1], probes.at[2] = sensed.at, sensed.at2, sensed.at3
    if not has_had_reading(trust.settling):
        for pump in range(PUMPS):
            if guard.pumps[pump].daily.used > 0.0:
                trust.settling.first_wait = guard.restart_time
                guard.pumps[pump].switching.off_at = sensed.now  # it may have run until this start
    if situation & flags.INTERLOCK_OPEN:
        wait_again(trust.settling, sensed.now)
    found = judge(trust, sensed.now, seconds, dosing)
    if not found & flags.NO_READING:
        guard.unread = 0.0
    elif situation & flags.EXPECTS_READING:
        guard.unread += seconds
    if guard.unread >= guard.probe_timeout:
        guard.latched |= flags.TIMED_OUT
    return found


@kernel
def _strayed(guard: Guard, setpoint: float) -> int:
    if guard.trust.ph < (setpoint - guard.alarm_margin if math.isnan(guard.alarm_low) else guard.alarm_low):
        return flags.LOW
    high = setpoint + guard.alarm_margin if math.isnan(guard.alarm_high) else guard.alarm_high
    return flags.HIGH if guard.trust.ph > high else 0


@kernel
def _watch_pump(guard: Guard, number: int, sensed: Sensed, litres: float, seconds: float) -> int:
    account, level, situation = guard.accounts[number], guard.level, int(sensed.situation)
    found, is_fitted, now = 0, guard.pumps[number].is_fitted, account.now
    now.low, now.high = (level.low, level.high) if number == BASE else (-level.high, -level.low)
    if is_fitted and _is_dosing(situation) and not situation & flags.DEVICE_FAILED and not guard.blind:
        other = guard.accounts[ACID - number].tank
        if other.is_measured and not account.tank.is_measured:  # it is the same liquid
            account.tank.hint = other.capacity / other.molar * account.tank.molar
        found = watch(account, level, sensed.setpoint, litres, seconds, guard.pumps[number].planner.top_flow)
    else:
        count_dose(account, litres, seconds)
        if _is_gap(guard) or not guard.blind:
            lose_sight(account)
    found |= flags.UNANSWERED if is_unanswered(account) else 0
    if situation & flags.OUT_OF_TANK:
        guard.runaways[number].is_armed = False
    elif not guard.blind:
        past_low, past_high = now.low - account.tank.limit, now.high - account.tank.limit
        found |= flags.PAST_LIMIT if account.tank.sign * guard.trust.ph > account.tank.limit else 0
        is_sure = situation & flags.EXPECTS_READING != 0 and not situation & flags.INTERLOCK_OPEN
        if is_fitted and has_run_away(guard.runaways[number], past_low, past_high, litres, seconds, is_sure):
            found |= flags.RUNAWAY
    return _of_pump(found, number)


@kernel
def _watch_tank(guard: Guard, sensed: Sensed, found: int, base: float, acid: float, seconds: float) -> int:
    if found & flags.NO_READING or int(sensed.situation) & flags.OUT_OF_TANK:
        guard.blind += seconds
    else:
        if _is_gap(guard):
            forget_readings(guard.level)
        guard.blind = 0.0
        is_in_doubt = guard.found & (_of_pump(flags.UNANSWERED, BASE) | _of_pump(flags.UNANSWERED, ACID))
        is_stream = guard.accounts[BASE].washout + guard.accounts[ACID].washout > 0.0  # whose pH can really jump
        delay, patience = guard.accounts[BASE].delay, 0.0 if is_stream and not is_in_doubt else LATE_GLITCH
        add_reading(guard.level, guard.trust.ph, seconds, GLITCH * delay, patience * delay)
    if base + acid > 0.0 and guard.pumps[BASE].is_fitted and guard.pumps[ACID].is_fitted:
        neutralise(guard.accounts[BASE], acid / guard.accounts[ACID].tank.molar)
        neutralise(guard.accounts[ACID], base / guard.accounts[BASE].tank.molar)
    return _watch_pump(guard, BASE, sensed, base, seconds) | _watch_pump(guard, ACID, sensed, acid, seconds)


@kernel
def observe(guard: Guard, sensed: Sensed) -> tuple[int, float, float, float, float]:
    """Gives the flags, the trusted pH, the pH that the law may use, and the net litres of base and of feed so far."""
    now, situation, pumps = sensed.now, int(sensed.situation), guard.pumps
    # After an overrun the pumps have been off since the lease ran out.
    seconds = 0.0 if math.isnan(guard.looked_at) else min(now - guard.looked_at, guard.lease)
    guard.looked_at = now
    base, acid = count_into_tank(pumps[BASE], now, sensed.base), count_into_tank(pumps[ACID], now, sensed.acid)
    count_into_tank(pumps[FEED], now, sensed.feed)
    found = _read(guard, sensed, seconds, base + acid > 0.0) | _strayed(guard, sensed.setpoint)
    found |= _watch_tank(guard, sensed, found, base, acid, max(seconds, INSTANT))
    guard.latched |= found & flags.FAULTS
    for pump in range(PUMPS):
        if pumps[pump].is_fitted and is_reached(pumps[pump].daily, pumps[pump].planner.least_dose):
            found |= _of_pump(flags.USED_UP, pump)
    guard.found, ph = found, guard.trust.ph
    for_law = ph if _is_dosing(situation) and not found & flags.DOUBTS else math.nan
    return found | guard.latched, ph, for_law, pumps[BASE].in_tank - pumps[ACID].in_tank, pumps[FEED].in_tank


@kernel
def _run(guard: Guard, number: int, now: float, flow: float) -> int:
    """Gives the flag of a refusal."""
    pump, ph = guard.pumps[number], guard.trust.ph
    is_at_limit = ph >= guard.ph_max if number == BASE else number == ACID and ph <= guard.ph_min
    refused = flags.AT_PH_LIMIT if is_at_limit else refusal(pump)
    litres = math.inf if number == FEED else allowance(guard.accounts[number], guard.period, least_run(pump))
    if not refused and litres < (pump.planner.least_dose if pump.switching.is_on else least_run(pump)):
        refused = flags.HELD_BACK
    if refused:
        want(pump, now, flow)  # so that the disk is asked for a reserve
        stop(pump, now)
    else:
        run_for_law(pump, now, flow, litres)
        refused = flags.HELD_BACK if litres < min(flow, pump.planner.top_flow) * guard.period else 0
    return refused


@kernel
def allow(guard: Guard, wanted: Wanted) -> tuple[int, float, float]:
    """Approve what the pumps may do. Gives the flags of any refusal, and the mean dose and feed."""
    pumps, refused, situation = guard.pumps, 0, int(wanted.situation)
    is_stopped = situation & flags.STOPPED or guard.found & flags.DOUBTS or guard.latched
    is_free = situation & flags.AUTOMATIC != 0 and not is_stopped
    if is_free and not math.isfinite(wanted.dose + wanted.feed):
        is_free, refused = False, flags.NO_USABLE_DOSE
    for number in range(PUMPS):
        pump = pumps[number]
        flow = wanted.dose if number == BASE else -wanted.dose if number == ACID else wanted.feed
        pump.flow = pump.run_flow = 0.0
        if not is_free or flow < 0.0:
            stop(pump, wanted.now)
        elif pump.is_fitted and (flow > 0.0 or pump.switching.is_on):
            refused |= _of_pump(_run(guard, number, wanted.now, flow), number)
    return refused, pumps[BASE].flow - pumps[ACID].flow, pumps[FEED].flow


@kernel
def allow_by_hand(guard: Guard, dose: ByHand) -> None:
    """After `allow`."""
    pump = guard.pumps[int(dose.pump)]
    want(pump, dose.now, dose.flow)
    approve(pump, dose.now, at_flow(pump.planner, dose.flow, min(dose.litres, most(pump))), dose.is_priming > 0.0)
    pump.flow = dose.flow


@kernel
def count(guard: Guard, pumped: Pumped) -> None:
    litres = count_into_tank(guard.pumps[int(pumped.pump)], pumped.now, pumped.litres)
    if pumped.pump != FEED:
        count_dose(guard.accounts[int(pumped.pump)], litres, 0.0)


@kernel
def take_over(guard: Guard, dose: float) -> None:
    """From a plant that is live, with this signed flow as its load. A wait would be a bump."""
    guard.trust.settling.waits_at_start = guard.always_settles
    for number in range(REAGENTS):
        each = guard.accounts[number]
        each.flow = each.load = max(each.tank.sign * dose, 0.0)


@kernel
def reset(guard: Guard) -> None:
    """Clear the faults. The reagent used stays counted."""
    for number in range(REAGENTS):
        if guard.latched and guard.accounts[number].stage == LAST_STAGE:
            forgive(guard.accounts[number])
        guard.runaways[number].beyond, guard.runaways[number].halfway = 0.0, math.inf
    guard.latched = 0
    guard.trust.frozen.dosed = guard.unread = 0.0


@kernel
def new_batch(guard: Guard) -> None:
    """The tank has been filled anew. Faults and the count stay."""
    for number in range(REAGENTS):
        doubt_liquid(guard.accounts[number])
        guard.runaways[number].is_armed = False
