"""Decides what may be dosed. It trusts no law, holds no chemistry and does no I/O.

Each tick calls `observe`, then the law, then `allow`. Operators act between ticks.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from phloop.firmware_py.guard.bounds import LEASE_PERIODS, LONGEST_HOLD, MARGIN, bounds_of
from phloop.firmware_py.guard.probes import Probes
from phloop.firmware_py.guard.pumps import Budget, Response
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.signals import Command, Senses
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import ML, ML_PER_MIN, format_duration

STILL_ALARM = 3600.0  # seconds without any change in the reading, dosing or not
OFF = "switched off; `phloop reset` resumes control"
HOLD = "on hold"
SETTLING = "waiting for the reading to settle"
FROZEN = "the pH reading is frozen"


@dataclass
class Manual:
    pump: str
    flow: float
    seconds: float
    prime: bool  # the tube is out of the tank, so the tank's pH does not matter
    until: float = math.inf  # set by its first tick


class Guard:
    def __init__(self, rig: Rig) -> None:
        self._limits, self._period, self._band = rig.limits, rig.control.period, rig.control.band
        self._lease, self.bounds = LEASE_PERIODS * self._period, bounds_of(rig)
        self._probes = Probes(rig)
        self.budgets = {name: Budget(name, pump, self._period) for name, pump in rig.pumps.fitted().items()}
        self._responses = [
            Response(name, 1.0 if name == "base" else -1.0, pump.max_flow, self._band)
            for name, pump in rig.pumps.reagents().items()
        ]
        self._smoothing = min(0.2, 40.0 * self._period / self.bounds.response_time)
        self._skip_settling = False

        self.off, self.hold_until = False, -math.inf
        self.faults: tuple[str, ...] = ()  # latched
        self.manual: Manual | None = None
        self.mode = "auto"
        self.ph = math.nan  # the trusted reading
        self.blocked_by: tuple[str, ...] = ()
        self.alarms: tuple[str, ...] = ()

        self._hardware: tuple[str, ...] = ()  # why nothing may run
        self._untrusted: tuple[str, ...] = ()  # why the tank may not be dosed
        self._trusted_at = self._settled_at = -math.inf
        self._smooth = self.last_ph = self._changed_at = self._fine_at = math.nan
        self._dosed_unchanged = self._unread = 0.0  # seconds

    def skip_settling(self) -> None:
        """Do not wait after the start, unless the rig file asks for that."""
        self._skip_settling = self._limits.settle_time is None

    def observe(self, now: float, senses: Senses) -> float:
        """Take in a tick's senses; return the pH that the law may use, or NaN."""
        for name, budget in self.budgets.items():
            budget.count(now, senses.pumped[name])
            budget.saved_up = senses.saved_up.get(name, 0.0)
        self._hardware = senses.device_faults
        if senses.open_interlocks:
            self._hardware += tuple(f"the interlock {name} is open" for name in senses.open_interlocks)
            self._settled_at = now + self.bounds.settle_time
        ph, problem = self._probes.read(now, senses.readings)
        if problem:
            self._unread += self._period if self.mode == "auto" else 0.0
            if self._unread >= self.bounds.probe_timeout:
                self.latch(f"no trusted pH reading for {format_duration(self.bounds.probe_timeout)}; check the probe")
        else:
            problem = self._trust(now, ph)
        self.ph, self._untrusted = ph, (problem,) if problem else ()
        self.update_mode(now)
        in_tank = self.mode == "auto" or (self.manual and not self.manual.prime)
        return ph if in_tank and not problem and not senses.open_interlocks else math.nan

    def _trust(self, now: float, ph: float) -> str:
        if now - self._trusted_at > self.bounds.settle_time + self._lease and not self._skip_settling:
            self._settled_at = now + self.bounds.settle_time  # after the start, or a long time without a reading
        self._trusted_at, self._unread, self._skip_settling = now, 0.0, False
        self._smooth = self._smooth + self._smoothing * (ph - self._smooth) if self._smooth == self._smooth else ph
        if ph != self.last_ph:
            self.last_ph, self._changed_at, self._dosed_unchanged = ph, now, 0.0
        if self._dosed_unchanged >= self.bounds.frozen_time:
            return FROZEN
        return SETTLING if now < self._settled_at else ""

    def update_mode(self, now: float) -> None:
        if self.manual and (self.off or self.faults or now >= self.manual.until):
            self.manual = None
        if self.off or self.faults:
            self.mode, stopped = "fault" if self.faults else "off", self.faults + ((OFF,) if self.off else ())
        elif self.manual:
            self.mode, stopped = "manual", ()
        else:
            self.mode, stopped = ("hold", (HOLD,)) if now < self.hold_until else ("auto", ())
        self.blocked_by = stopped + self._hardware + (() if self.manual and self.manual.prime else self._untrusted)

    def allow(self, now: float, dose: float, feed: float, setpoint: float) -> Command:
        """What the pumps may do, given what the law wants."""
        expires, manual = now + self._lease, self.manual
        if manual:
            manual.until = min(manual.until, now + manual.seconds)
            dose = {"base": manual.flow, "acid": -manual.flow}.get(manual.pump, 0.0)
            feed, expires = manual.flow if manual.pump == "feed" else 0.0, min(expires, manual.until)
        if self.blocked_by:
            dose = feed = 0.0
        elif not math.isfinite(dose + feed):
            dose, feed, self.blocked_by = 0.0, 0.0, ("the law gave no usable dose",)
        else:
            priming = manual and manual.prime
            if not priming and (beyond := self._beyond_limit(dose)):
                dose, self.blocked_by = 0.0, (beyond,)
            dose = self._afford("base", dose) - self._afford("acid", -dose)
            feed = self._afford("feed", feed)
            if not priming and self._has_no_effect(dose, setpoint):
                self.update_mode(now)
                dose = feed = 0.0
        self._raise_alarms(now, setpoint)
        return Command(dose, feed, expires, bool(self.alarms or self.faults))

    def _beyond_limit(self, dose: float) -> str:
        if dose > 0.0 and self.ph >= self.bounds.ph_max:
            return f"no base above pH {self.bounds.ph_max:g}"
        return f"no acid below pH {self.bounds.ph_min:g}" if dose < 0.0 and self.ph <= self.bounds.ph_min else ""

    def _afford(self, pump: str, flow: float) -> float:
        if flow <= 0.0 or pump not in self.budgets:
            return 0.0
        flow, refusal = self.budgets[pump].afford(flow)
        if refusal:
            self.blocked_by += (refusal,)
        return flow

    def _has_no_effect(self, dose: float, setpoint: float) -> bool:
        if dose:
            self._dosed_unchanged += self._period
        for response in self._responses:
            response.watch(self._smooth, setpoint, response.sign * dose, self._period)
            if response.futile and max(response.futile, self._dosed_unchanged) >= self.bounds.response_time:
                wait = format_duration(self.bounds.response_time)
                self.latch(f"dosing {response.name} for {wait} had no effect; check the bottle, tube, pump and probe")
        return bool(self.faults)

    def _raise_alarms(self, now: float, setpoint: float) -> None:
        limits, margin = self._limits, self._band + MARGIN
        if self.ph < (setpoint - margin if limits.alarm_low is None else limits.alarm_low):
            troubles = ("the pH is low", *self._hardware)
        elif self.ph > (setpoint + margin if limits.alarm_high is None else limits.alarm_high):
            troubles = ("the pH is high", *self._hardware)
        else:
            troubles = self._hardware if self.ph == self.ph else ("there is no trusted pH reading", *self._hardware)
        if not troubles or self._fine_at != self._fine_at:
            self._fine_at = now
        alarms = self._probes.odd + (troubles if now - self._fine_at >= limits.alarm_delay else ())
        if FROZEN in self._untrusted or (now - self._changed_at >= STILL_ALARM and self.ph == self.ph):
            alarms += (FROZEN,)
        for budget in self.budgets.values():
            if reached := budget.reached():
                alarms += (reached,)
        self.alarms = alarms

    def timers(self) -> dict[str, float]:
        """Seconds of dosing without effect by each pump, and on an unchanged reading."""
        return {each.name: each.futile for each in self._responses} | {"unchanged": self._dosed_unchanged}

    def restore_timers(self, now: float, timers: Mapping[str, float], last_ph: float) -> None:
        self.last_ph, self._changed_at, self._dosed_unchanged = last_ph, now, timers.get("unchanged", 0.0)
        for response in self._responses:
            response.futile = timers.get(response.name, 0.0)

    def latch(self, fault: str) -> None:
        if fault not in self.faults:
            self.faults += (fault,)

    def reset(self) -> None:
        """Clear the faults and the off mode; or, with neither, end a hold. The reagent used stays counted."""
        if not (self.off or self.faults):  # never both at once: the probe may be in a buffer
            self.hold_until = -math.inf
        self.off, self.faults = False, ()
        self._dosed_unchanged = self._unread = 0.0
        for response in self._responses:
            response.futile = 0.0

    def resume(self) -> None:
        if self.off or self.faults:
            raise InputError(f"reset first: {'; '.join(self.faults) or 'it is switched off'}")
        self.manual, self.hold_until = None, -math.inf

    def hold(self, now: float, seconds: float) -> None:
        if not 0.0 < seconds <= LONGEST_HOLD:
            raise InputError(f"a hold lasts more than 0 s and at most {format_duration(LONGEST_HOLD)}")
        self.manual, self.hold_until = None, now + seconds

    def check_setpoint(self, setpoint: float) -> None:
        if not self.bounds.ph_min <= setpoint <= self.bounds.ph_max:
            raise InputError(f"the setpoint must be from {self.bounds.ph_min:g} to {self.bounds.ph_max:g}")

    def dose_by_hand(self, manual: Manual) -> None:
        """Refused at once if it could not run now, so that it never starts later by surprise."""
        budget = self.budgets.get(manual.pump)
        if budget is None:
            raise InputError(f"no pump {manual.pump!r}; {suggest(manual.pump, self.budgets)}")
        if not 0.0 < manual.seconds <= self._limits.manual_time:
            longest = format_duration(self._limits.manual_time)
            raise InputError(f"a dose by hand lasts more than 0 s and at most {longest} (limits.manual_time)")
        if not (manual.flow > 0.0 and budget.least_flow <= manual.flow <= budget.max_flow * (1.0 + 1e-9)):
            least, most = budget.least_flow / ML_PER_MIN, budget.max_flow / ML_PER_MIN
            raise InputError(f"the {manual.pump} pump's flow must be above {least:.4g} and at most {most:.4g} mL/min")
        reasons = [*self.faults, OFF if self.off else "", *self._hardware, budget.reached()]
        if not manual.prime:
            reasons += [*self._untrusted, self._beyond_limit({"base": 1.0, "acid": -1.0}.get(manual.pump, 0.0))]
        if manual.flow * manual.seconds > (room := budget.room):
            reasons.append(f"only {max(room, 0.0) / ML:.4g} mL of its daily limit are left")
        if any(reasons):
            raise InputError(f"the {manual.pump} pump may not run: {'; '.join(filter(None, reasons))}")
        self.manual, budget.wanted = manual, manual.flow
