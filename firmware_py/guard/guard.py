"""Puts the protections together. Each tick calls `observe`, then the law, then `allow`; operators act in between."""

import math
from collections.abc import Mapping

from phloop.firmware_py.guard.alarms import Alarms
from phloop.firmware_py.guard.approval import GuardedPump
from phloop.firmware_py.guard.bounds import LEASE_PERIODS, Bounds, bounds_of, litres_for_molar
from phloop.firmware_py.guard.frozen import FROZEN
from phloop.firmware_py.guard.hand_dose import HandDose
from phloop.firmware_py.guard.mixer import Mixer
from phloop.firmware_py.guard.modes import OUT_OF_TANK, Modes
from phloop.firmware_py.guard.no_effect import NoEffect
from phloop.firmware_py.guard.ph_limits import beyond_limit, ph_trouble
from phloop.firmware_py.guard.rest import Rest
from phloop.firmware_py.guard.settling import SETTLING
from phloop.firmware_py.guard.troubles import BLOCKED, UnaskedStop, pump_alarms, without_repeats
from phloop.firmware_py.guard.trust import Trust
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Command, Order, Senses
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import format_duration

SIGNS = {"base": 1.0, "acid": -1.0}


class Guard:
    def __init__(self, rig: Rig, bounds: Bounds | None = None) -> None:
        self.rig, self.bounds = rig, bounds or bounds_of(rig)
        self.period = period = rig.control.period
        self._lease = LEASE_PERIODS * period
        self.modes, self.trust, self._alarms = Modes(), Trust(rig, self.bounds), Alarms(rig.limits.alarm_delay)
        self.pumps = {name: GuardedPump(name, pump, period) for name, pump in rig.pumps.fitted().items()}
        self.effects = {
            name: NoEffect(SIGNS[name], litres_for_molar(rig, name), response_time, period, rig.control.band)
            for name, response_time in self.bounds.response_times.items()
        }
        self.rest = Rest(recovery=2.0 * max(self.bounds.response_times.values()))
        self.mixer = Mixer(rig.outputs.mixer.run_on if rig.outputs.mixer else 0.0)
        self.mode = "auto"
        self.blocked_by: tuple[str, ...] = ()
        self.other_alarms: Mapping[str, str] = {}  # by key, for what only the run can know of

        self._device_faults: tuple[str, ...] = ()
        self._hardware: tuple[str, ...] = ()  # why nothing may run: those, and open interlocks
        self._sensors: Mapping[str, str] = {}  # those that have failed
        self._looked_at: float | None = None
        self._unread = 0.0  # seconds in auto without a reading
        self._unasked_stop = UnaskedStop()

    @property
    def ph(self) -> float:
        return self.trust.ph

    @property
    def faults(self) -> tuple[str, ...]:
        return self.modes.faults

    @property
    def alarms(self) -> tuple[str, ...]:
        return tuple(self._alarms.raised.values())

    @property
    def alarms_by_key(self) -> Mapping[str, str]:
        """The words of an alarm may differ from one time to the next; its key does not."""
        return self._alarms.raised

    @property
    def flows(self) -> tuple[float, float]:
        """The signed dose and the feed that are approved now, as mean L/s."""
        flows = {name: pump.flow for name, pump in self.pumps.items()}
        return flows.get("base", 0.0) - flows.get("acid", 0.0), flows.get("feed", 0.0)

    def skip_settling(self) -> None:
        """Do not wait after the start, unless the rig file asks for that."""
        self.trust.settling.waits_at_start = self.rig.limits.settle_time is not None

    def observe(self, now: float, senses: Senses, setpoint: float) -> float:
        """Take in a tick's senses; return the pH that the law may use, or NaN."""
        # After an overrun the pumps have been off since the lease ran out.
        seconds = 0.0 if self._looked_at is None else min(now - self._looked_at, self._lease)
        self._looked_at = now
        given = {name: pump.count(now, senses.pumped[name]) for name, pump in self.pumps.items()}
        self._device_faults = senses.device_faults
        self._hardware = (*senses.device_faults, *(f"the interlock {name} is open" for name in senses.open_interlocks))
        self._sensors = self.trust.probes.failed_sensors(now, senses.readings)
        if not self.trust.settling.has_had_reading and any(pump.daily.usage.litres for pump in self.pumps.values()):
            self.trust.settling.first_wait = self.bounds.restart_time
        self.trust.follow(now, senses, seconds, any(given[name] for name in self.effects))
        self._time_lost_reading(seconds)
        self._watch_effects(setpoint, given, seconds)
        if hand := self.modes.hand:
            hand.follow(now, pump := self.pumps[hand.pump])
            reasons = self._against(hand) if hand.fits(pump) else [pump.daily.reached_text]
            if reasons or now >= hand.ends_at:
                self.modes.end_hand_dose("; ".join(reasons))
        self.update_mode(now)
        return self.ph if self._dosing_tank and not self.trust.doubt and not senses.open_interlocks else math.nan

    def _time_lost_reading(self, seconds: float) -> None:
        if self.ph == self.ph:
            self._unread = 0.0
        elif self.mode == "auto":
            self._unread += seconds
        if self._unread >= self.bounds.probe_timeout:
            self.modes.latch(f"no trusted pH reading for {format_duration(self.bounds.probe_timeout)}; check the probe")

    def _watch_effects(self, setpoint: float, given: Mapping[str, float], seconds: float) -> None:
        disturbed = bool(self._hardware) or self.trust.doubt == SETTLING
        ph = self.ph if self._dosing_tank and not disturbed else math.nan
        for name, effect in self.effects.items():
            if disturbed or self.modes.hand or not self._dosing_tank:
                effect.interrupt()
            effect.watch(ph, setpoint, given[name], seconds, self.pumps[name].planner.top_flow)
            wait = self.bounds.response_times[name]
            # A reading that never changes can answer no pause.
            if effect.failed or (effect.unproven and self.trust.frozen.dosed >= wait):
                checks = "check the bottle, tube, pump and probe"
                self.modes.latch(f"dosing {name} for {format_duration(wait)} had no effect; {checks}")

    @property
    def _dosing_tank(self) -> bool:
        """During a hold the probe may be in a buffer, and while priming the tube is in a beaker."""
        if hand := self.modes.hand:
            return not hand.prime
        return self.mode == "auto" and not self.rest.reason

    def update_mode(self, now: float) -> None:
        self.mode, stopped = self.modes.at(now)
        causes = (*stopped, self.rest.reason, *self._hardware, self.trust.doubt)
        self.blocked_by = () if self.modes.hand else tuple(cause for cause in causes if cause)

    def allow(self, now: float, dose: float, feed: float, setpoint: float) -> Command:
        """What the pumps may do, given the signed dose and the feed that the law wants."""
        self.update_mode(now)
        if self.mode == "auto" and not self.blocked_by and not math.isfinite(dose + feed):
            self.blocked_by = ("the law gave no usable dose",)
        free = self.mode == "auto" and not self.blocked_by
        wanted = {"base": dose, "acid": -dose, "feed": feed}
        orders: dict[str, Order | None] = {}
        for name, pump in self.pumps.items():
            pump.flow = 0.0
            if not free or wanted[name] < 0.0:
                pump.stop(now)
            elif wanted[name] or pump.switching.is_on:
                orders[name] = self._order_for_law(now, name, wanted[name])
        if hand := self.modes.hand:
            orders[hand.pump] = hand.order(now, self.pumps[hand.pump], self._lease)
        self._raise_alarms(now, setpoint)
        approved = {name: order for name, order in orders.items() if order}
        dosing = self._dosing_tank and approved.keys() & SIGNS.keys()
        self.mixer.follow(now, now + self.period if dosing else None, not (self._hardware or self.modes.off))
        return Command(approved, now + self._lease, bool(self.alarms or self.faults), self.mixer.is_on)

    def _order_for_law(self, now: float, name: str, flow: float) -> Order | None:
        pump, paused = self.pumps[name], name in self.effects and self.effects[name].paused
        refusal = beyond_limit(self.bounds, name, self.ph) or pump.refusal(now)
        if refusal or paused:
            self.blocked_by += (refusal or f"the {name} pump is paused briefly, to see whether it has any effect",)
            pump.want(now, flow)  # so that the disk is asked for a reserve
            pump.stop(now)
            return None
        plan = pump.plan(now, flow)
        return plan and pump.approve(now, plan, priming=False)

    def _raise_alarms(self, now: float, setpoint: float) -> None:
        # A circulation pump is often off in the same hours as the dosing.
        hardware = self._device_faults if self.rest.is_planned else self._hardware
        troubles = {text.partition(":")[0]: text for text in hardware} | dict(self._sensors)
        ph_text, has_ph = ph_trouble(self.rig, self.ph, setpoint), self.ph == self.ph
        excused = has_ph and self.rest.excuses(now, strayed=bool(ph_text))
        if ph_text and not excused and not self.modes.out_of_tank:
            troubles[ph_text] = ph_text
        if cause := self._unasked_stop.cause(self.mode, self.blocked_by, self.trust.settling.has_had_reading):
            troubles[BLOCKED] = f"dosing is blocked: {cause}"
        at_once = self.trust.probes.odd | pump_alarms(self.pumps, self.effects) | dict(self.other_alarms)
        if self.trust.frozen.is_alarming and has_ph:
            at_once[FROZEN] = FROZEN
        self._alarms.show(now, without_repeats(self._alarms.lasting(now, troubles) | at_once))

    def _against(self, hand: HandDose) -> list[str]:
        reasons = list(self._hardware)
        if not hand.prime:
            reasons += [self.trust.doubt, beyond_limit(self.bounds, hand.pump, self.ph)]
            reasons += [OUT_OF_TANK] if self.modes.out_of_tank else []
        return [reason for reason in reasons if reason]

    def dose_by_hand(self, now: float, hand: HandDose) -> None:
        """Refused at once if it could not run now, so that it never starts later by surprise."""
        if hand.pump not in self.pumps:
            raise InputError(f"no pump {hand.pump!r}; {suggest(hand.pump, self.pumps)}")
        mode, stopped = self.modes.at(now)
        if reasons := [*(stopped if mode in ("off", "fault") else ()), *self._against(hand)]:
            raise InputError(f"the {hand.pump} pump may not run: {'; '.join(reasons)}")
        hand.start(now, self.pumps[hand.pump], self.rig.limits.manual_time)
        self.modes.end_hand_dose("another dose by hand")
        self.modes.hand = hand
        self.update_mode(now)

    def check_setpoint(self, setpoint: float) -> None:
        if not self.bounds.ph_min <= setpoint <= self.bounds.ph_max:
            raise InputError(f"the setpoint must be from {self.bounds.ph_min:g} to {self.bounds.ph_max:g}")

    def reset(self) -> None:
        """The reagent used stays counted."""
        self.modes.reset()
        self.trust.frozen.dosed = self._unread = 0.0
        for effect in self.effects.values():
            effect.reset()

    def timers(self) -> dict[str, float]:
        """Seconds of unproven dosing by each pump, and on an unchanged reading, with the period now approved."""
        ahead = {name: self.period if self.pumps[name].flow else 0.0 for name in self.effects}
        unproven = {name: effect.unproven + ahead[name] for name, effect in self.effects.items()}
        return unproven | {"unchanged": self.trust.frozen.dosed + max(ahead.values())}

    def restore_timers(self, timers: Mapping[str, float], last_ph: float) -> None:
        self.trust.frozen.ph, self.trust.frozen.dosed = last_ph, timers.get("unchanged", 0.0)
        for name, effect in self.effects.items():
            effect.unproven = timers.get(name, 0.0)
