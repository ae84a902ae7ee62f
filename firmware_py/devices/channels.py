"""Drivers block and raise. Channels do neither: each works its driver on a thread, and keeps the outcome."""

import math
import threading
import time
from collections import OrderedDict
from typing import Any

from phloop.drivers.errors import NoReading, NoReadingYet, Unfit, explain
from phloop.drivers.hardware import Hardware
from phloop.drivers.registry import find_driver
from phloop.firmware_py.rig.wiring import Device
from phloop.firmware_py.signals import Clock, Reading

HUNG_AFTER = 5.0  # seconds; every driver gives up sooner, unless the kernel does not return


class ConnectionThread:
    """The one thread that uses a bus or port, so that a dead one delays no other."""

    def __init__(self, name: str, threaded: bool) -> None:
        self._threaded, self._open = threaded, True
        self._waiting: OrderedDict[Channel, None] = OrderedDict()
        self._working: Channel | None = None
        self._began = math.inf
        self._changed = threading.Condition()
        if threaded:
            threading.Thread(target=self._work, name=name, daemon=True).start()

    def submit(self, channel: "Channel", urgent: bool = False) -> None:
        if not self._threaded:
            channel.attempt()
            return
        with self._changed:
            self._waiting[channel] = None
            if urgent:
                self._waiting.move_to_end(channel, last=False)
            self._changed.notify_all()

    def busy_with(self, channel: "Channel") -> bool:
        with self._changed:
            return channel is self._working or channel in self._waiting

    def wait_for(self, channel: "Channel", deadline: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self.busy_with(channel), deadline - time.monotonic())

    @property
    def hung(self) -> bool:
        return time.monotonic() - self._began > HUNG_AFTER

    def _work(self) -> None:
        while True:
            with self._changed:
                self._working, self._began = None, math.inf
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting or not self._open)
                if not self._waiting:
                    return
                self._working = channel = self._waiting.popitem(last=False)[0]
                self._began = time.monotonic()
            channel.attempt()

    def close(self) -> None:
        with self._changed:
            self._open = False
            self._changed.notify_all()


class Channel:
    """A device that is opened when it is needed, and opened again after any failure."""

    def __init__(self, label: str, device: Device, thread: ConnectionThread, hardware: Hardware, clock: Clock) -> None:
        self.label, self.wiring, self.thread = label, device.wiring, thread
        self._driver_class = find_driver(device.kind, str(device.driver))
        self._hardware, self._clock = hardware, clock
        self._driver: Any = None
        self._failure = ""
        self._error_kind: type[Exception] = Exception  # of that failure
        self.tried = self.closing = False
        self.asked_at = -math.inf

    def request(self, urgent: bool = False) -> None:
        self.asked_at = self._clock.now()
        self.thread.submit(self, urgent)

    @property
    def failure(self) -> str:
        """What is wrong and where; empty if nothing is."""
        failure = "its bus has hung" if self.thread.hung else self._failure
        return failure and f"{self.wiring.place}: {failure}"

    def _failed_with(self, kind: type[Exception]) -> bool:
        return bool(self._failure) and issubclass(self._error_kind, kind) and not self.thread.hung

    def attempt(self) -> None:
        closing = self.closing
        try:
            if self.running or not closing:
                self._driver = self._driver or self._driver_class(self.wiring, self._hardware)
                self._driver.now = self._clock.now()
                self._use(self._driver)
                self._failure = ""
        except Exception as error:  # vendor libraries raise all sorts, and none may stop the other pumps
            self._error_kind, self._failure = type(error), explain(error)
            if not isinstance(error, NoReading | Unfit):
                self._release()
        self.tried = True
        if closing:
            self._release()

    @property
    def running(self) -> bool:
        """It may not be let go without one more try."""
        return False

    def _use(self, driver: Any) -> None:
        raise NotImplementedError

    def _release(self) -> None:
        driver, self._driver = self._driver, None
        try:
            if driver:
                driver.close()
        except Exception as error:
            self._failure = self._failure or explain(error)


class InputChannel(Channel):
    celsius = 25.0
    lasting = False  # a reading is as good as new for as long as its driver stands by it
    _latest: Reading | None = None

    def _use(self, driver: Any) -> None:
        driver.celsius = self.celsius
        raw = driver.read()
        at = self._clock.now() if driver.measured_at is None or self.lasting else driver.measured_at
        self._latest = Reading(raw, at, "", raw)

    @property
    def awaits_first(self) -> bool:
        return self._failed_with(NoReadingYet)

    def reading(self) -> Reading:
        """As the driver gave it."""
        failure, latest = self.failure, self._latest
        if failure or latest is None:
            return Reading(
                math.nan, self._clock.now(), failure or "no reading yet", code="" if failure else "no-reading-yet"
            )
        return latest


class OutputChannel(Channel):
    _on = False

    def set(self, on: bool) -> None:
        self._on = on
        self.request()

    def toggle(self) -> None:
        self.set(not self._on)

    def _use(self, driver: Any) -> None:
        driver.write(float(self._on))
