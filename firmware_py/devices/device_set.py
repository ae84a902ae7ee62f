"""Every device of a rig, behind the loop's `Io`. Imports neither NumPy nor Numba. Call it from one thread."""

import math
import time
from collections.abc import Iterable, Mapping
from typing import TypeVar

from phloop.drivers.hardware import Hardware
from phloop.firmware_py.control.interlocks import Interlocks
from phloop.firmware_py.devices.calibration import Calibrations
from phloop.firmware_py.devices.channels import Channel, ConnectionThread, InputChannel, OutputChannel
from phloop.firmware_py.devices.pumping import channel_for
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import check_wiring, sensors_of
from phloop.firmware_py.rig.wiring import PH_SENSORS, Device, Discharge
from phloop.firmware_py.signals import Clock, Command, Order, Reading, Senses
from phloop.firmware_py.system.clock import SystemClock

REFRESH = 1.0  # seconds between visits to every sensor and pump, however long the period
INTERLOCK_POLL = 0.1  # while a pump or the mixer runs, or the discharge is open
BEAT = 0.25  # seconds between the heartbeat's edges, or a period if that is shorter
SENSE_WAIT = 0.1
STOP_WAIT = 3.0
OPEN_WAIT = 10.0
FIRST_MESSAGE_POLL = 0.25
_OPEN = Order(setting=1.0, flow=1.0, up_to=math.inf, approved_at=0.0)  # so its count is the seconds that it was open
AnyChannel = TypeVar("AnyChannel", bound=Channel)


def _wait_for(channels: Iterable[Channel], seconds: float) -> list[Channel]:
    """Those that are still busy afterwards."""
    deadline = time.monotonic() + seconds
    return [channel for channel in channels if not channel.thread.wait_for(channel, deadline)]


def _failures(channels: Iterable[Channel], seconds: float) -> dict[str, str]:
    channels = list(channels)
    late = _wait_for(channels, seconds)
    found = {each.label: each.failure or f"{each.wiring.place}: no answer" * (each in late) for each in channels}
    return {label: failure for label, failure in found.items() if failure}


def _in_words(failures: dict[str, str]) -> list[str]:
    return [f"{label}: {failure}" for label, failure in failures.items()]


class _Pumps:
    """The pumps alone, and the discharge, which is stopped as surely. Making it stops them."""

    def __init__(self, rig: Rig, clock: Clock, hardware: Hardware | None) -> None:
        self._clock, self._hardware, self._period = clock, hardware or Hardware(), rig.control.period
        self._threads: dict[str, ConnectionThread] = {}
        self._channels: list[Channel] = []
        self._pumps = {
            name: self._add(channel_for(pump), f"{name} pump", pump)
            for name, pump in rig.pumps.fitted().items()
            if pump.driver
        }
        base, acid = self._pumps.get("base"), self._pumps.get("acid")
        if base and acid:
            base.opposite, acid.opposite = acid, base
        self._discharge = {
            name: self._add(channel_for(output), f"{name} output", output)
            for name, output in rig.outputs
            if isinstance(output, Discharge) and output.driver
        }
        self._flowing = [*self._pumps.values(), *self._discharge.values()]
        self._stop_pumps()

    def _add(self, kind: type[AnyChannel], label: str, device: Device) -> AnyChannel:
        device = device.model_copy(update={"wiring": device.wiring.for_period(self._period)})
        name = device.wiring.connection
        if name not in self._threads:
            self._threads[name] = ConnectionThread(name, threaded=self._hardware.real_time)
        self._channels.append(channel := kind(label, device, self._threads[name], self._hardware, self._clock))
        return channel

    def _stop_pumps(self) -> None:
        for pump in self._flowing:
            pump.stop()

    def off(self) -> list[str]:
        """Stop every pump, and name those that did not confirm it."""
        for _ in range(2):  # the second try has a fresh connection
            self._stop_pumps()
            _wait_for([pump for pump in self._flowing if not pump.tried], OPEN_WAIT)  # imports are slow
            failures = _failures(self._flowing, STOP_WAIT / 2)
            for pump in self._flowing:
                if pump.unfit and not pump.thread.busy_with(pump):  # it cannot run, but it has stopped
                    failures.pop(pump.label, None)
            if not (problems := _in_words(failures)):
                break
        return problems

    def close(self) -> list[str]:
        problems = self.off()
        _wait_for([each for each in self._channels if isinstance(each, OutputChannel)], STOP_WAIT)
        for channel in self._channels:
            channel.closing = True
            channel.request()
        _wait_for(self._channels, STOP_WAIT)
        for thread in self._threads.values():
            thread.close()
        return problems


def pumps_off(rig: Rig, hardware: Hardware | None = None) -> list[str]:
    """Open only the pumps and stop them; gives the problems met."""
    return _Pumps(rig, SystemClock(), hardware).close()


class Devices(_Pumps):
    def __init__(
        self, rig: Rig, clock: Clock, hardware: Hardware | None = None, calibrations: Calibrations | None = None
    ) -> None:
        check_wiring(rig)
        super().__init__(rig, clock, hardware)
        self._celsius = rig.tank.temperature
        self._refresh = REFRESH if self._hardware.real_time else math.inf
        self._interlock_poll = INTERLOCK_POLL if self._hardware.real_time else REFRESH
        self.calibrations = calibrations or Calibrations()
        self._outputs = {
            name: self._add(OutputChannel, f"{name} output", output)
            for name, output in rig.outputs
            if output and name not in self._discharge
        }
        self._switches = [self._add(InputChannel, name, switch) for name, switch in rig.switches.items()]
        self._interlocks = Interlocks(rig)
        # Temperature comes first, because the probes need it.
        sensors = dict(sorted(sensors_of(rig).items(), key=lambda item: item[0] != "temperature"))
        self._sensors = {name: self._add(InputChannel, name, sensor) for name, sensor in sensors.items()}
        self._converters = {name: sensor.converter(name) for name, sensor in sensors.items()}
        self._inputs = [*self._switches, *self._sensors.values()]
        self._polled = self._switches + [
            each for each in self._sensors.values() if min(self._refresh, each.wiring.longest_gap) < math.inf
        ]
        if thermometer := self._sensors.get("temperature"):
            thermometer.lasting = True  # it only compensates the probes, and is often published once a minute
        self._ticking_until = self._beat_at = -math.inf
        self._mixing = self._may_beat = False
        self._tripped: dict[str, Reading] = {}  # interlocks seen open since the last tick
        for output in self._outputs.values():
            output.request()
        for channel in self._inputs:
            self._ask(channel)

    def calibrate(self, calibrations: Calibrations) -> None:
        self.calibrations = calibrations

    def problems(self) -> list[str]:
        return _in_words(self.failures())

    def failures(self) -> dict[str, str]:
        """Every device that is not answering, once each has had its try and a sensor that publishes has had time to."""
        failures = _failures(self._channels, OPEN_WAIT)
        while self._hardware.real_time and any(each.awaits_first for each in self._inputs):
            self._hardware.pause(FIRST_MESSAGE_POLL)
            for channel in self._inputs:
                self._ask(channel)
            failures = _failures(self._channels, OPEN_WAIT)
        return failures

    def _temperature(self) -> float:
        """A thermometer that fails leaves its last reading."""
        if thermometer := self._sensors.get("temperature"):
            reading = self._reading("temperature", thermometer)
            self._celsius = self._celsius if reading.reason else reading.value
        return self._celsius

    def _ask(self, channel: InputChannel) -> None:
        if self._clock.now() < channel.asked_at + channel.wiring.least_gap:
            return
        channel.celsius = self._temperature()
        if channel.thread.busy_with(channel):
            channel.asked_at = self._clock.now()
        else:
            channel.request()

    def _reading(self, name: str, channel: InputChannel) -> Reading:
        reading = channel.reading()
        if reading.reason:
            return reading
        raw, reason, code = reading.raw, "", ""
        if name in PH_SENSORS:
            value, reason = self.calibrations.ph(name, channel.wiring, raw, self._temperature())
            code = self.calibrations.lack(name, channel.wiring)
        else:
            value = self._converters[name](raw)
        if name == "temperature" and not -10.0 <= value <= 110.0:
            reason = f"{value:.0f} C is not the temperature of water; check the sensor and reads_in"
        return Reading(math.nan if reason else value, reading.at, reason, raw, code)

    def _open_interlocks(self) -> dict[str, Reading]:
        switches = {switch.label: switch.reading() for switch in self._switches}
        for switch in self._switches:
            if switch.awaits_first:
                switches[switch.label] = switches[switch.label]._replace(code="no-reading-yet")
        sensors = {name: self._reading(name, self._sensors[name]) for name in self._interlocks.sensors}
        return self._interlocks.judge(self._clock.now(), switches, sensors)

    def counts(self) -> list[float]:
        """They grow for as long as a pump may be running, or the discharge open."""
        return [each.pumped() for each in self._flowing]

    def sense(self) -> Senses:
        self._end_doses(self._clock.now())
        for channel in self._inputs:
            self._ask(channel)
        if self._hardware.real_time:
            quick = [channel for channel in self._inputs if not (channel.wiring.slow or channel.failure)]
            _wait_for(quick, min(SENSE_WAIT, self._period / 2))
        tripped, self._tripped = self._tripped | self._open_interlocks(), {}
        outputs: dict[str, Channel] = {**self._outputs, **self._discharge}
        unstopped = [name for name, pump in self._pumps.items() if pump.running]
        driven: dict[str, Mapping[str, Channel]] = {"pump-failed": self._pumps, "output-failed": outputs}
        return Senses(
            {name: self._reading(name, channel) for name, channel in self._sensors.items()},
            {name: pump.pumped() for name, pump in self._pumps.items()},
            tuple(sorted(tripped)),
            tuple(
                Reason("stop-unconfirmed" if name in unstopped else code, name, failure)
                for code in driven
                for name, channel in driven[code].items()
                if (failure := channel.failure)
            ),
            {name: reading for name, reading in tripped.items() if reading.reason},
        )

    def drive(self, command: Command) -> None:
        for discharge in self._discharge.values():
            discharge.run(_OPEN if command.discharge else None, command.expires)
        for name in sorted(self._pumps, key=lambda name: name in command.orders):  # stops go first
            self._pumps[name].run(command.orders.get(name), command.expires)
        self._ticking_until, self._may_beat = command.expires, command.heartbeat
        if alarm := self._outputs.get("alarm"):
            alarm.set(command.alarm)
        self._mix(command.mixer)

    def _mix(self, on: bool) -> None:
        self._mixing = on
        if mixer := self._outputs.get("mixer"):
            mixer.set(on)

    def off(self) -> list[str]:
        self._mix(False)
        return super().off()

    def _end_doses(self, now: float) -> None:
        for pump in self._flowing:
            if now >= pump.stops_at:
                pump.stop()

    def _beat(self, now: float) -> float:
        """The heartbeat says that ticks are on time and that every pump obeys. Gives when it is next due."""
        heartbeat = self._outputs.get("heartbeat")
        if not (heartbeat and self._may_beat) or now >= self._ticking_until:
            return math.inf
        if now < self._beat_at:
            return self._beat_at
        if not all(pump.obeys for pump in self._flowing):
            return now + BEAT / 10.0  # soon, since a stop may only be on its way
        heartbeat.toggle()
        self._beat_at = now + min(BEAT, self._period)
        return self._beat_at

    def _poll(self, now: float, moving: bool) -> float:
        """Gives when the next input is due."""
        due = math.inf
        for channel in self._polled:
            usual = min(self._refresh, channel.wiring.longest_gap)
            interval = max(
                self._interlock_poll if moving and channel in self._switches else usual, channel.wiring.least_gap
            )
            if now >= channel.asked_at + interval:
                self._ask(channel)
            due = min(due, channel.asked_at + interval)
        return due

    def service(self, now: float) -> float:
        """End pulses and expired doses, and keep slow devices going. Call it again by the time that it gives."""
        self._end_doses(now)
        dosing = [pump for pump in self._flowing if pump.stops_at < math.inf]
        moving = bool(dosing or self._mixing)
        due = self._poll(now, moving)
        if (tripped := self._open_interlocks()) and moving:
            self._tripped |= tripped
            self._mix(False)
            for pump in dosing:
                pump.stop()
        if self._mixing and now >= self._ticking_until:
            self._mix(False)
        due = min(due, self._beat(now), self._ticking_until if self._mixing else math.inf)
        for pump in self._flowing:
            if now >= pump.due(self._refresh):
                pump.request()
            due = min(due, pump.due(self._refresh))
        return due

    def close(self) -> list[str]:
        if heartbeat := self._outputs.get("heartbeat"):
            heartbeat.set(False)
        return super().close()
