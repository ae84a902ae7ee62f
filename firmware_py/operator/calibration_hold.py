"""The hold of a calibration. While its owner lives, no command from elsewhere can end or shorten it."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from phloop.firmware_py.guard.bounds import bounds_of
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import PH_SENSORS
from phloop.firmware_py.state.command_socket import request
from phloop.firmware_py.state.folder import Busy, is_locked, lock
from phloop.inputs.errors import InputError

LOCK = "calibrating"
PROBE_LAGS = 5.0  # to come within 0.02 pH of the tank from a buffer 3 pH away
READ_EVERY = 1.0  # seconds, which is as often as the devices are visited
LONGEST_CALIBRATION = 1800.0  # seconds; after that, whoever began it has been called away


def refuse_while_calibrating(folder: Path) -> None:
    if is_locked(folder / LOCK):
        raise InputError("finish the calibration first, on the dashboard or in `phloop calibrate`")


class CalibrationWatch:
    """What a running controller knows of a calibration."""

    def __init__(self, rig: Rig, folder: Path) -> None:
        self._folder, self._recovery = folder, PROBE_LAGS * rig.probe.lag
        self._is_of_probe = True  # after a restart it is not known, and may be
        self._attended_until = self._in_buffer_until = -math.inf
        self.look_at = math.inf  # when the guide needs the next reading, whatever the period

    def begin(self, now: float, device: str) -> None:
        self._is_of_probe, self._attended_until = device in PH_SENSORS, now + LONGEST_CALIBRATION
        self.look_at = now

    def follow(self, now: float, is_held: bool) -> bool:
        """Call it with each reading. Says whether someone is at work on a calibration."""
        if is_held and self._is_of_probe:
            self._in_buffer_until = now + self._recovery
        is_attended = is_held and now < self._attended_until and is_locked(self._folder / LOCK)
        follows_probe = self._is_of_probe and (is_attended or (not is_held and self.in_buffer(now)))
        self.look_at = now + READ_EVERY if follows_probe else math.inf
        return is_attended

    def in_buffer(self, read_at: float) -> bool:
        """Whether a reading may be of a buffer, and so no part of the tank's history."""
        return read_at <= self._in_buffer_until


class CalibrationHold:
    """It has no end of its own: were it to run out with the probe in a buffer, the tank would be dosed blind."""

    def __init__(self, rig: Rig, folder: Path, source: str, device: str) -> None:
        self._folder, self._source, self._device = folder, source, device
        self._settling = max(bounds_of(rig).settle_time, PROBE_LAGS * rig.probe.lag, rig.control.period)
        with ExitStack() as stack:
            try:
                stack.enter_context(lock(folder / LOCK, wait=0.2))
            except Busy:
                raise InputError("another calibration is in progress") from None
            request(folder, {"command": "take-out", "source": source, "device": device})
            self._lock = stack.pop_all()

    def close(self) -> None:
        """The hold stays, but a reset can now end it."""
        self._lock.close()

    def finish(self) -> dict[str, Any]:
        """Leave only time for the probe to follow the tank again, or the rest of an earlier hold. Gives the status."""
        self.close()
        fields = {"source": self._source, "device": self._device, "settle_s": self._settling}
        return request(self._folder, {"command": "put-back", **fields})
