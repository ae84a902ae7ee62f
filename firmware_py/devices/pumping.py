"""Carry out an approved order, and count what the pump really gave."""

import math
import threading
from typing import Any

from phloop.drivers.errors import NoTimer, Refused, Unfit, Unreachable, explain
from phloop.drivers.hardware import Hardware
from phloop.drivers.plug import LONGEST_TIMER
from phloop.firmware_py.devices.channels import Channel, ConnectionThread
from phloop.firmware_py.rig.wiring import Device
from phloop.firmware_py.signals import Clock, Order

RETRY = 0.1  # seconds between tries at a pump that failed, or that waits for its opposite to stop
SHORTEST_RUN = 1e-6  # seconds; less is what rounding leaves of an order that is done
RESTART_RUN = 3.0 + LONGEST_TIMER  # seconds that a plug stays on if it restarts: its boot, and then its stored timer
REFUSAL_PAUSE = 60.0  # seconds before a pump that would not start is asked again


class PumpChannel(Channel):
    """The thread always writes the newest wish, so a late write can never start a pump that should be off."""

    def __init__(self, label: str, device: Device, thread: ConnectionThread, hardware: Hardware, clock: Clock) -> None:
        super().__init__(label, device, thread, hardware, clock)
        self.pump: Any = device
        self.opposite: PumpChannel | None = None
        self.stops_at = math.inf
        self._wanted: Order | None = None
        self._stopped = False  # and has said so
        self._meter = threading.Lock()
        self._litres = self._flow = self._since = 0.0
        self._refusal, self._refused_until = "", -math.inf

    def pumped(self) -> float:
        with self._meter:
            return self._litres + self._flow * self._seconds_run(self._clock.now())

    def _seconds_run(self, now: float) -> float:
        return now - self._since

    def _count(self, flow: float) -> None:
        with self._meter:
            now = self._clock.now()
            self._litres += self._flow * self._seconds_run(now)
            self._flow, self._since = flow, now

    def run(self, order: Order | None, expires: float) -> None:
        now = self._clock.now()
        # After a failure it must confirm a stop before it runs again.
        if order and 0.0 < order.flow < math.inf and not self.failure and (end := self._end(order, now, expires)) > now:
            self.stops_at, self._wanted = end, order
            self.request()
        else:
            self.stop()

    def _end(self, order: Order, now: float, expires: float) -> float:
        seconds = (order.up_to - self.pumped()) / order.flow
        return min(expires, now + seconds) if seconds > SHORTEST_RUN else now

    def stop(self) -> None:
        self._wanted, self.stops_at = None, math.inf
        self.request(urgent=not self._stopped and not self.failure)

    @property
    def running(self) -> bool:
        return bool(self._wanted) or not self._stopped

    @property
    def obeys(self) -> bool:
        """It answers, and if it should be still, it has said that it is."""
        return self.unfit or (not self.failure and bool(self._wanted or self._stopped))

    @property
    def unfit(self) -> bool:
        """It has said that it is still, and cannot run. Its supply may be behind the cut-off, waiting for a beat."""
        return self._stopped and self._failed_with(Unfit)

    def due(self, refresh: float) -> float:
        """When it must be written again, even with nothing new: a DAC or a PLC may have restarted."""
        unsettled = self.failure or (self._wanted and self._stopped)
        return min(self.stops_at, self.asked_at + (RETRY if unsettled else refresh))

    def _allowed(self) -> Order | None:
        if self._failure:
            self._wanted = None
        wanted = self._wanted
        if wanted and self.opposite:
            stopped, self._stopped = self._stopped, False  # claim first, so that two threads cannot both start
            if not self.opposite._stopped:
                self._stopped = stopped
                return None
        return wanted

    def _use(self, driver: Any) -> None:
        self._carry_out(driver)
        # Only now, so that a pump that is unfit to run can still confirm a stop.
        if self._clock.now() < self._refused_until:
            raise Unfit(self._refusal)
        driver.check()

    def _keep_reporting(self, refusal: Exception) -> None:
        """Or the stop that follows would clear the fault before anyone saw it. `check` repeats an `Unfit`."""
        if not isinstance(refusal, Unfit):
            pause = math.inf if isinstance(refusal, NoTimer) else REFUSAL_PAUSE
            self._refusal, self._refused_until = explain(refusal), self._clock.now() + pause

    def _carry_out(self, driver: Any) -> None:
        order, before = self._allowed(), self._flow
        speed, flow = (order.setting, order.flow) if order else (0.0, 0.0)
        # Until the device answers it may be at the old speed or the new, so the faster is counted.
        self._count(max(flow, self._flow))
        self._stopped &= speed == 0.0
        try:
            self._write(driver, speed)
        except Refused as refusal:
            self._count(before)
            if speed:
                self._keep_reporting(refusal)
            raise
        self._count(flow)
        self._stopped = speed == 0.0

    def _write(self, driver: Any, speed: float) -> None:
        driver.write(speed)


class TimedPumpChannel(PumpChannel):
    """For a plug, which is switched on for a few seconds at a time. Its own timer stops it if nothing else does."""

    _off_by = -math.inf  # so that an hour without Wi-Fi is not counted as an hour of dosing

    def _seconds_run(self, now: float) -> float:
        return max(min(now, self._off_by) - self._since, 0.0)

    def _write(self, driver: Any, speed: float) -> None:
        try:
            if speed:
                self._switch_on(driver)
                return
            if self._flow and self._since > self._off_by and driver.is_on():  # it has outlasted its timers
                self._count_as_never_off()
            driver.write(0.0)
            self._off_by = self._clock.now()
        except Unreachable:
            raise
        except Exception as error:  # it answers, and does not obey
            self._off_by = math.inf
            if speed:
                self._keep_reporting(error)
            raise

    def _count_as_never_off(self) -> None:
        with self._meter:
            self._litres += self._flow * (self._since - self._off_by)
            self._off_by = math.inf

    def _switch_on(self, driver: Any) -> None:
        now, stops_at = self._clock.now(), self.stops_at
        left = stops_at - now if stops_at < math.inf else 0.0  # it has been stopped this instant
        seconds = max(math.ceil(min(left, LONGEST_TIMER)), 1)
        # If the request is lost, the earlier timer stands. A plug that is out of reach may have restarted.
        self._off_by = max(self._off_by, now + self.wiring.timeout + seconds + RESTART_RUN)
        driver.run_for(seconds)

    def due(self, refresh: float) -> float:
        if not self.running:
            return self.asked_at + refresh  # even after a failure: a plug's web server is easily swamped
        return super().due(min(refresh, LONGEST_TIMER / 2))


class BoundedPumpChannel(PumpChannel):
    """For a pump that is given a volume, and stops by itself."""

    _sent: Order | None = None  # so that no dose is sent twice
    _dose = 0.0  # litres sent and not yet settled
    _reported = 0.0

    def pumped(self) -> float:
        with self._meter:
            so_far = min(self._dose, self._flow * (self._clock.now() - self._since))
            self._reported = max(self._reported, self._litres + so_far)
            return self._reported

    def _end(self, order: Order, now: float, expires: float) -> float:
        return expires

    def _settle(self, given: float | None, order: Order | None) -> None:
        """The pump's own figures are scaled by its calibration, as its top flow is."""
        with self._meter:
            self._litres += self._dose if given is None else min(given * self._flow / self.pump.max_flow, self._dose)
            self._flow, self._since = order.flow if order else 0.0, self._clock.now()
            self._dose = order.setting * order.flow / self.pump.max_flow if order else 0.0

    def _carry_out(self, driver: Any) -> None:
        order = self._allowed()
        if order and order == self._sent:
            driver.running()  # only to see that it is still there
            return
        if driver.running():
            driver.halt()
        order = order and self._allowed()  # a stop may have come while the pump was answering
        self._settle(driver.given, order)
        self._stopped = not order
        if order:
            self._sent = order
            try:
                driver.dispense(order.setting)
            except Refused as refusal:
                self._settle(0.0, None)
                self._stopped = True
                self._keep_reporting(refusal)
                raise

    def due(self, refresh: float) -> float:
        held_back = self._wanted and self._wanted != self._sent
        return super().due(RETRY if held_back else refresh)


def channel_for(pump: Device) -> type[PumpChannel]:
    return BoundedPumpChannel if pump.wiring.bounded else TimedPumpChannel if pump.wiring.timed else PumpChannel
