"""The guard, as the loop and an operator meet it. Nothing but its own methods changes it.

Each tick calls `observe`, then the law, then `allow`. Operators act in between.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

from phloop.firmware_py.guard import tank
from phloop.firmware_py.guard.alarms import Alarms, Excuse, UnaskedStop, Workload
from phloop.firmware_py.guard.bounds import LEASE_PERIODS, LONGEST_HOLD, Bounds, bounds_of, mixer_run_on
from phloop.firmware_py.guard.findings import Findings, Readings
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.firmware_py.guard.modes import CALIBRATION, OUT_OF_TANK, Memory, Modes
from phloop.firmware_py.guard.pump import GuardedPump, planner_for, set_usage
from phloop.firmware_py.guard.pump_curve import PumpCurve
from phloop.firmware_py.guard.state import PUMP_NUMBERS, Calls, build_state, compile_calls, set_limits
from phloop.firmware_py.guard.usage import Usage
from phloop.firmware_py.reasons import Reason, texts
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import SIGNS
from phloop.firmware_py.signals import Command, Order, Senses
from phloop.inputs.errors import InputError, suggest
from phloop.kernels.guard import flags
from phloop.kernels.guard.guard import ByHand, Pumped, Sensed, Wanted

RESTING = Reason("resting")
NOT_READ = Reason("no-reading-yet", "probe")
_RUNNING = flags.EXPECTS_READING | flags.AUTOMATIC
_NO_MORE_PROBES = (math.nan,) * 4
_quickly = tuple.__new__  # a named tuple's own constructor takes as long as a small kernel


class Guard:
    def __init__(self, rig: Rig, bounds: Bounds | None = None) -> None:
        self.rig, self.bounds = rig, bounds or bounds_of(rig)
        self.period = rig.control.period
        self._lease = LEASE_PERIODS * self.period
        self._state = build_state(rig, self.bounds)
        self._pump_states = {name: self._state.pumps[PUMP_NUMBERS[name]] for name in rig.pumps.fitted()}
        self.pumps = {
            name: GuardedPump(name, self._pump_states[name], each) for name, each in rig.pumps.fitted().items()
        }
        self._findings, self._modes = Findings(rig, self.bounds, self.pumps), Modes()
        self._accounts = {name: self._state.accounts[PUMP_NUMBERS[name]] for name in rig.pumps.reagents()}
        self._workload = Workload()
        self._alarms, self._unasked_stop = Alarms(rig.limits.alarm_delay), UnaskedStop()
        self._excuse = Excuse(rig.pumps.reagents(), recovery=2.0 * max(self.bounds.response_times.values()))
        self._mixer_run_on, self._mixes_until = mixer_run_on(rig), -math.inf

        self.mode = "auto"
        self.hand: HandDose | None = None
        self.rest: Reason | None = None  # why the schedule allows no dosing now
        self.ph = math.nan  # NaN where there is none to believe
        self.flows = 0.0, 0.0  # the signed dose and the feed that are approved now, as mean L/s
        self.is_mixing = False
        self._stopped_by: tuple[Reason, ...] = ()  # the mode
        self._now, self._situation, self._found, self._refused = 0.0, 0, 0, 0
        self._readings: Readings | None = None
        self._failed_devices: tuple[Reason, ...] = ()
        self._open_interlocks: tuple[str, ...] = ()
        self._failed_sensors: list[Reason] = []
        self._other_alarms: tuple[Reason, ...] = ()
        self._hand_order: Order | None = None
        self._back_in_tank_at, self._is_attended = -math.inf, False
        self._is_refilling = False
        self._is_calm = False  # in plain control with no trouble, where a tick need only call the kernels

    @cached_property
    def _calls(self) -> Calls:
        return compile_calls(self._state)

    def compile(self) -> Calls:
        """Otherwise the first tick does it."""
        return self._calls

    # What it says

    @property
    def modes(self) -> Modes:
        """A copy."""
        return replace(self._modes)

    @property
    def faults(self) -> tuple[Reason, ...]:
        return self._modes.faults

    @property
    def alarms(self) -> tuple[Reason, ...]:
        return tuple(self._alarms.raised.values()) if self._alarms.raised else ()

    @property
    def advice(self) -> tuple[Reason, ...]:
        return self._workload.advice

    @property
    def blocked_by(self) -> tuple[Reason, ...]:
        if self.hand:
            return ()
        rest = (self.rest,) if self.rest else ()
        refusals = self._findings.refusals(self._now, self._refused) if self._refused else ()
        return (
            *self._stopped_by,
            *rest,
            *self._hardware(),
            *(self._doubt() if self._readings is not None else ()),
            *refusals,
        )

    def _hardware(self) -> tuple[Reason, ...]:
        """Why nothing may run."""
        return *self._failed_devices, *(Reason("interlock-open", name) for name in self._open_interlocks)

    def _doubt(self) -> tuple[Reason, ...]:
        if self._readings is None:
            return (NOT_READ,)
        return self._findings.doubt(self._found, self._readings) if self._found & flags.DOUBTS else ()

    # The tick

    def observe(self, now: float, senses: Senses, setpoint: float) -> tuple[float, float, float]:
        """Take in a tick's senses. Gives what `observe_numbers` does."""
        readings, pumped, signals = senses.readings, senses.pumped, list[float]()
        for name in self._findings.probes:
            signals += readings[name].value, readings[name].at
        counts = pumped.get("base", 0.0), pumped.get("acid", 0.0), pumped.get("feed", 0.0)
        self._failed_devices, self._is_calm = senses.device_faults, self._is_calm and not senses.device_faults
        return self.observe_numbers(
            now, setpoint, (*counts, *signals, *_NO_MORE_PROBES)[:9], senses.open_interlocks, readings
        )

    def observe_numbers(
        self, now: float, setpoint: float, signals: tuple[float, ...], interlocks: tuple[str, ...], readings: Readings
    ) -> tuple[float, float, float]:
        """`signals` are the last fields of `Sensed`, and `readings` need hold only the other sensors.

        Gives the pH that the law may use, or NaN; and the litres into the tank so far, of base less acid and of feed.
        """
        if interlocks or not self._is_calm:
            self._open_interlocks = interlocks
            self._update_mode(now)
        self._now, self._readings, self._refused = now, readings, 0
        sensed = _quickly(Sensed, (now, setpoint, self._situation, *signals))
        self._found, self.ph, for_law, reagent, feed = self._calls.observe(sensed)
        if readings:
            self._failed_sensors = self._findings.failed_sensors(now, readings)
        if self._found & flags.FAULTS:
            for fault in self._findings.faults(self._found):
                self.latch(fault)
        if self.hand:
            self._watch_hand_dose(now, self.hand)
        return for_law if self._situation & (flags.AUTOMATIC | flags.BY_HAND) else math.nan, reagent, feed

    def count(self, now: float, pumped: Mapping[str, float]) -> None:
        """What the pumps gave after the last tick."""
        for name, litres in pumped.items():
            self._calls.count_pumped(Pumped(now, PUMP_NUMBERS[name], litres))

    def _update_mode(self, now: float) -> None:
        self._now = now
        self.mode, self._stopped_by = self._modes.at(now)
        if self.hand:
            self.mode, situation = "manual", 0 if self.hand.prime else flags.BY_HAND
        elif self.mode == "auto":
            situation = flags.EXPECTS_READING if self.rest else _RUNNING
        else:
            situation = 0
        if self._open_interlocks:
            situation |= flags.INTERLOCK_OPEN
        if CALIBRATION in self._modes.out_of_tank or now < self._back_in_tank_at or self._is_refilling:
            situation |= flags.OUT_OF_TANK
        self._situation = situation | flags.DEVICE_FAILED if self._failed_devices else situation
        self._is_calm = self._is_calm and self._situation == _RUNNING

    def approve(self, now: float, dose: float, feed: float) -> tuple[float, float]:
        """What the pumps may do of the signed dose and the feed that the law wants. Gives `flows`."""
        if now != self._now:
            self._update_mode(now)
        situation = self._situation if self._readings is not None else 0
        self._refused, dose, feed = self._calls.allow(_quickly(Wanted, (now, situation, dose, feed)))
        if hand := self.hand:
            self._order_by_hand(now, hand)
            dose, feed = SIGNS.get(hand.pump, 0.0) * hand.flow, hand.flow * (hand.pump == "feed")
        if self._refused or self._found or self._failed_sensors or self._other_alarms or not self._is_calm:
            self._raise_alarms(now)
        if now >= self._workload.due_at:
            self._workload.follow(
                now, {name: self.pumps[name].pumped / each.tank.molar for name, each in self._accounts.items()}
            )
        self.flows = dose, feed
        return self.flows

    def allow(self, now: float, dose: float, feed: float) -> Command:
        """`approve`, as orders for the pumps and the outputs."""
        self.approve(now, dose, feed)
        orders = {name: order for name, pump in self.pumps.items() if (order := pump.order(now))}
        if self.hand and self._hand_order:  # sent again, an order only runs to its end
            orders[self.hand.pump] = self._hand_order
        if self._hardware() or self._modes.off:  # someone who stops the rig, or opens its lid, may be about to reach in
            self._mixes_until = -math.inf
        elif self._situation & (flags.AUTOMATIC | flags.BY_HAND) and orders.keys() & SIGNS.keys():
            self._mixes_until = now + self.period + self._mixer_run_on
        self.is_mixing = now < self._mixes_until
        beats = all(fault.code != "runaway" for fault in self.faults)
        return Command(
            orders, now + self._lease, bool(self._alarms.raised or self.faults), self.is_mixing, heartbeat=beats
        )

    def _raise_alarms(self, now: float) -> None:
        found, is_resting = self._found, self.rest == RESTING or self._is_refilling
        # A circulation pump is often off in the same hours as the dosing.
        troubles = [*(self._failed_devices if is_resting else self._hardware()), *self._failed_sensors]
        troubles += self._findings.unanswered(found)
        strayed = self._findings.strayed(found if self._readings is not None else flags.NO_READING)
        excused = self.ph == self.ph and self._excuse.holds(now, is_resting, strayed)
        if strayed and not excused and not self._modes.out_of_tank:
            troubles.append(strayed)
        has_had_reading = self._state.trust.settling.read_at > -math.inf
        troubles += self._unasked_stop.trouble(self.mode, () if self._is_attended else self.blocked_by, has_had_reading)
        urgent = [each for each in self._failed_devices if each.code == "stop-unconfirmed"]
        at_once = *urgent, *self._findings.alarms(found, self._readings or {}), *self._other_alarms
        self._alarms.update(now, troubles, at_once)
        self._is_calm = self._alarms.is_quiet and self._situation == _RUNNING and not self._excuse.is_running

    # Doses by hand

    def dose_by_hand(self, now: float, hand: HandDose) -> None:
        """Refused at once if it could not run now, so that it never starts later by surprise."""
        if hand.pump not in self.pumps:
            raise InputError(f"no pump {hand.pump!r}; {suggest(hand.pump, self.pumps)}")
        mode, stopped = self._modes.at(now)
        if reasons := [*(stopped if mode in ("off", "fault") else ()), *self._against(hand)]:
            raise InputError(f"the {hand.pump} pump may not run: {'; '.join(texts(reasons))}")
        hand.start(now, self.pumps[hand.pump], self.rig.limits.manual_time)
        self._pump_states[hand.pump].wanted, self._pump_states[hand.pump].wanted_at = hand.flow, now
        self.end_hand_dose("another dose by hand")
        self.hand, self._hand_order = hand, None
        self._update_mode(now)

    def _against(self, hand: HandDose) -> list[Reason]:
        reasons, bounds = list(self._hardware()), self.bounds
        if not hand.prime:
            at_limit = (
                self.ph >= bounds.ph_max if hand.pump == "base" else hand.pump == "acid" and self.ph <= bounds.ph_min
            )
            reasons += self._doubt()
            reasons += [self._findings.at_ph_limit(hand.pump)] if at_limit else []
            reasons += [OUT_OF_TANK] if self._modes.out_of_tank else []
        return reasons

    def _watch_hand_dose(self, now: float, hand: HandDose) -> None:
        hand.measure(now, pump := self.pumps[hand.pump])
        reasons = self._against(hand) if hand.fits(pump) else [Reason("daily-limit", hand.pump)]
        if reasons or now >= hand.ends_at:
            self.end_hand_dose("; ".join(each.statement for each in reasons))

    def _order_by_hand(self, now: float, hand: HandDose) -> None:
        pump = self.pumps[hand.pump]
        owed = hand.owed(now, pump, self._lease)
        self._calls.allow_by_hand(ByHand(now, PUMP_NUMBERS[hand.pump], hand.flow, owed, hand.prime))
        self._hand_order = pump.order(now) or self._hand_order

    def renew_hand_dose(self, now: float, began: object) -> None:
        """Its owner, who knows when it began, is still there."""
        if self.hand and self.hand.began == began:
            self.hand.renewed_at = now

    def end_hand_dose(self, why: str) -> None:
        if self.hand:
            self.hand.stopped_by = self.hand.stopped_by or why
        self.hand = None
        self._update_mode(self._now)

    # What an operator, the schedule and the run may do

    def check_setpoint(self, setpoint: float) -> None:
        if not self.bounds.ph_min <= setpoint <= self.bounds.ph_max:
            raise InputError(f"the setpoint must be from {self.bounds.ph_min:g} to {self.bounds.ph_max:g}")

    def latch(self, fault: Reason) -> None:
        self._modes.latch(fault)
        self.end_hand_dose(fault.text)

    def switch_off(self) -> None:
        self._modes.off = True
        self.end_hand_dose("switched off")

    def hold(self, now: float, seconds: float) -> None:
        self._modes.hold(now, seconds)
        self.end_hand_dose("a hold")

    def resume(self) -> None:
        self._modes.resume()
        self.end_hand_dose("another command")

    def reset(self) -> None:
        """The reagent used stays counted."""
        self._state.latched |= flags.OTHER_FAULT if self.faults else 0
        self._modes.reset()
        self._calls.reset()
        self.end_hand_dose("another command")

    def take_out(self, what: str) -> None:
        """A primed pump's tube, or CALIBRATION, which stands for whatever is being calibrated."""
        if CALIBRATION not in self._modes.out_of_tank:
            self._modes.out_of_tank |= {what}
        if what == CALIBRATION:
            self.end_hand_dose("a calibration")
        self._update_mode(self._now)

    def put_back(self, now: float, device: str, settle: float | None = None) -> None:
        """A primed pump's tube; or, with seconds to `settle`, whatever was being calibrated."""
        modes = self._modes
        if settle is not None:
            self._back_in_tank_at = now + min(settle, LONGEST_HOLD)
            modes.hold_until = max(modes.hold_until, self._back_in_tank_at)
            modes.out_of_tank -= {CALIBRATION}
        modes.out_of_tank -= {device}
        self.end_hand_dose("its tube is back in the tank")

    def set_limits(self, rig: Rig) -> None:
        """Of a rig file that has been edited. Counts, faults, modes and timers stay."""
        old, new = bounds_of(self.rig), bounds_of(rig)
        self.bounds = Bounds._make(b if a != b else kept for kept, a, b in zip(self.bounds, old, new, strict=True))
        self.rig, self._findings = rig, Findings(rig, self.bounds, self.pumps)
        set_limits(self._state, rig, self.bounds)
        self._alarms.set_delay(rig.limits.alarm_delay)
        self._excuse.recovery = 2.0 * max(self.bounds.response_times.values())

    def set_attended(self, is_attended: bool) -> None:
        """While someone is at work on a calibration, its hold is no cause for alarm."""
        self._is_attended = is_attended

    def set_refilling(self, is_refilling: bool) -> None:
        """The pause for a refill excuses what a rest does, and a pH that runs away: the liquid is being changed."""
        self._is_refilling = is_refilling
        self._update_mode(self._now)

    def set_rest(self, why: Reason | None) -> None:
        """The schedule allows no dosing, or does again."""
        self.rest = why
        self._update_mode(self._now)

    def set_usage(self, pump: str, usage: Usage) -> None:
        """After a recount, or a refill of the bottle."""
        set_usage(self._pump_states[pump], usage)

    def set_other_alarms(self, alarms: Iterable[Reason]) -> None:
        """Of what only the run can know."""
        self._other_alarms = tuple(alarms)

    def use_curve(self, pump: str, curve: PumpCurve) -> None:
        self._pump_states[pump].planner = planner_for(self.rig.pumps.fitted()[pump], curve, self.period)

    def cover(self, pump: str, count: float) -> None:
        """It may give reagent only up to this count, which is the one that a crash would leave."""
        self._pump_states[pump].covered = count

    def take_over(self, dose: float) -> None:
        """From a plant that is live, with this signed flow as its load. It waits only if the rig file asks for that."""
        self._calls.take_over(float(dose))

    def new_batch(self) -> None:
        """The tank has been filled anew, so the guard measures it afresh. The count and the faults stay."""
        self._calls.new_batch()

    def measured(self) -> dict[str, tank.Measured]:
        """By pump, with the period now approved."""
        return {name: tank.measured(each, self.pumps[name].flow * self.period) for name, each in self._accounts.items()}

    def unchanged(self) -> float:
        """Seconds of dosing on an unchanged reading, with the period now approved."""
        return float(self._state.trust.frozen.dosed) + self.period * any(
            self.pumps[name].flow for name in self._accounts
        )

    def memory(self) -> Memory:
        usage = {name: pump.usage() for name, pump in self.pumps.items()}
        return Memory(self.modes, usage, self.measured(), self.unchanged(), float(self._state.trust.frozen.ph))

    def restore(self, now: float, memory: Memory) -> None:
        self._modes, frozen = replace(memory.modes), self._state.trust.frozen
        for name in self.pumps.keys() & memory.usage.keys():
            self.set_usage(name, memory.usage[name])
        for name in self._accounts.keys() & memory.measured.keys():
            tank.restore(self._accounts[name], memory.measured[name])
        frozen.ph, frozen.dosed = memory.ph, memory.unchanged
        self._update_mode(now)
