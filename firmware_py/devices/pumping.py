"""From a mean flow to what a pump is told, and the count of what it really gave."""

import math
import threading
from typing import Any

from phloop.drivers.hardware import Hardware
from phloop.firmware_py.devices.calibration import PumpCurve
from phloop.firmware_py.devices.channels import Channel, ConnectionThread
from phloop.firmware_py.rig.wiring import SHORTEST_PULSE, Pump
from phloop.firmware_py.signals import Clock

RETRY = 0.1  # seconds between tries at a pump that failed, or that waits for its opposite to stop
_NEARLY = 1.0 - 1e-9


class PumpChannel(Channel):
    """The thread always writes the newest wish, so a late write can never start a pump that should be off."""

    def __init__(self, label: str, pump: Pump, thread: ConnectionThread, hardware: Hardware, clock: Clock) -> None:
        super().__init__(label, pump, thread, hardware, clock)
        self.pump, self.curve = pump, PumpCurve.of(pump)
        self.opposite: PumpChannel | None = None
        self.stops_at = math.inf
        self._wanted = 0.0
        self.saved_up = 0.0  # litres that were too few to give
        self._stopped = False  # and has said so
        self._meter = threading.Lock()
        self._litres = self._flow = self._since = 0.0

    def pumped(self) -> float:
        with self._meter:
            return self._litres + self._flow * (self._clock.now() - self._since)

    def _count(self, flow: float) -> None:
        with self._meter:
            now = self._clock.now()
            self._litres += self._flow * (now - self._since)
            self._flow, self._since = flow, now

    def run(self, flow: float, period: float, expires: float) -> None:
        now = self._clock.now()
        if not (0.0 < flow < math.inf and now < expires) or self.failure:
            self.stop()  # after a failure it must confirm a stop before it runs again
            return
        litres = min(flow * period + self.saved_up, self.curve.flow(1.0) * period)
        wanted, given, seconds = self._plan(litres, period)
        self.saved_up = max(litres - given, 0.0)
        self.stops_at, self._wanted = min(now + seconds, expires), wanted
        self.request()

    def _plan(self, litres: float, period: float) -> tuple[float, float, float]:
        """What to tell the driver, the litres that this gives in the period, and the seconds until it must stop."""
        curve, steps = self.curve, self.wiring.steps
        slowest = max(math.ceil(curve.slowest * steps * _NEARLY), 1) / steps
        speed = math.floor(curve.speed(litres / period) * steps / _NEARLY) / steps
        if litres < self.pump.min_dose * _NEARLY:
            return 0.0, 0.0, math.inf
        if speed >= slowest:
            return speed, curve.flow(speed) * period, math.inf
        seconds = litres / curve.flow(slowest)
        if seconds < min(SHORTEST_PULSE, period) * _NEARLY:
            return 0.0, 0.0, math.inf
        return slowest, litres, seconds

    def stop(self) -> None:
        self._wanted, self.stops_at = 0.0, math.inf
        self.request(urgent=not self._stopped and not self.failure)

    @property
    def running(self) -> bool:
        return self._wanted > 0.0 or not self._stopped

    def due(self, refresh: float) -> float:
        """When it must be written again, even with nothing new: a DAC or a PLC may have restarted."""
        unsettled = self.failure or (self._wanted > 0.0 and self._stopped)
        return min(self.stops_at, self.asked_at + (RETRY if unsettled else refresh))

    def _allowed(self) -> float:
        if self._failure:
            self._wanted = 0.0
        wanted = self._wanted
        if wanted and self.opposite:
            stopped, self._stopped = self._stopped, False  # claim first, so that two threads cannot both start
            if not self.opposite._stopped:
                self._stopped = stopped
                return 0.0
        return wanted

    def _use(self, driver: Any) -> None:
        speed = self._allowed()
        flow = self.curve.flow(speed)
        # Until the device answers it may be at the old speed or the new, so the faster is counted.
        self._count(max(flow, self._flow))
        self._stopped &= speed == 0.0
        driver.write(speed)
        self._count(flow)
        self._stopped = speed == 0.0


class BoundedPumpChannel(PumpChannel):
    """For a pump that is given a volume. Here the wish is that volume, as the pump itself measures it."""

    _order = _sent = 0  # numbers each dose, so that none is sent twice
    _dose = 0.0  # litres sent and not yet settled
    _reported = 0.0

    @property
    def _gain(self) -> float:
        return self.curve.flow(1.0) / self.pump.max_flow

    def pumped(self) -> float:
        with self._meter:
            so_far = min(self._dose, self.curve.flow(1.0) * (self._clock.now() - self._since))
            self._reported = max(self._reported, self._litres + so_far)
            return self._reported

    def _settle(self, given: float | None, next_dose: float) -> None:
        with self._meter:
            self._litres += self._dose if given is None else min(given * self._gain, self._dose)
            self._dose, self._since = next_dose, self._clock.now()

    def _plan(self, litres: float, period: float) -> tuple[float, float, float]:
        asked = math.floor(litres / self._gain * 1e5 / _NEARLY) / 1e5  # it takes hundredths of a millilitre
        if asked < self.pump.min_dose * _NEARLY:
            asked = 0.0
        self._wanted = asked  # before the number changes
        self._order += 1
        return asked, asked * self._gain, math.inf

    def _use(self, driver: Any) -> None:
        order = self._order
        litres = self._allowed()
        if litres and order == self._sent:
            driver.running()  # only to see that it is still there
            return
        if driver.running():
            driver.halt()
        self._settle(driver.given, litres * self._gain)
        self._stopped = not litres
        if litres:
            self._sent = order
            driver.dispense(litres)

    def due(self, refresh: float) -> float:
        held_back = self._wanted > 0.0 and self._order != self._sent
        return super().due(RETRY if held_back else refresh)
