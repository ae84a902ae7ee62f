"""The hold of a calibration. While its owner lives, no command from elsewhere can end or shorten it."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from phloop.firmware_py.guard.bounds import LONGEST_HOLD, bounds_of
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.command_socket import request
from phloop.firmware_py.state.folder import Busy, is_locked, lock
from phloop.inputs.errors import InputError

LOCK = "calibrating"
PROBE_LAGS = 5.0  # to come within 0.02 pH of the tank from a buffer 3 pH away


def refuse_while_calibrating(folder: Path) -> None:
    if is_locked(folder / LOCK):
        raise InputError("finish the calibration first, on the dashboard or in `phloop calibrate`")


class CalibrationHold:
    def __init__(self, rig: Rig, folder: Path, source: str) -> None:
        self._folder, self._source, self._lock = folder, source, ExitStack()
        self._settling = max(bounds_of(rig).settle_time, PROBE_LAGS * rig.probe.lag, rig.control.period)
        with ExitStack() as stack:
            try:
                stack.enter_context(lock(folder / LOCK, wait=0.2))
            except Busy:
                raise InputError("another calibration is in progress") from None
            status = request(folder, {"command": "status"})
            self._earlier_end = time.monotonic() + status["mode_left_s"] if status["mode"] == "hold" else 0.0
            # As long as it can be: were it to run out with the probe in a buffer, the tank would be dosed blind.
            self._hold(LONGEST_HOLD)
            self._lock = stack.pop_all()

    def _hold(self, seconds: float) -> dict[str, Any]:
        return request(self._folder, {"command": "hold", "source": self._source, "seconds": seconds})

    def close(self) -> None:
        """The hold stays, as an ordinary one."""
        self._lock.close()

    def finish(self) -> dict[str, Any]:
        """Leave the rest of an earlier hold, or else time for the probe to follow the tank again. Gives the status."""
        self.close()
        return self._hold(min(max(self._earlier_end - time.monotonic(), self._settling), LONGEST_HOLD))
