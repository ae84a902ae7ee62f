"""The hold of a calibration. While its owner lives, no command from elsewhere can end or shorten it."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from phloop.firmware_py.guard.bounds import bounds_of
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
    """It has no end of its own: were it to run out with the probe in a buffer, the tank would be dosed blind."""

    def __init__(self, rig: Rig, folder: Path, source: str, device: str) -> None:
        self._folder, self._source, self._device = folder, source, device
        self._settling = max(bounds_of(rig).settle_time, PROBE_LAGS * rig.probe.lag, rig.control.period)
        with ExitStack() as stack:
            try:
                stack.enter_context(lock(folder / LOCK, wait=0.2))
            except Busy:
                raise InputError("another calibration is in progress") from None
            request(folder, {"command": "take-out", "source": source})
            self._lock = stack.pop_all()

    def close(self) -> None:
        """The hold stays, but a reset can now end it."""
        self._lock.close()

    def finish(self) -> dict[str, Any]:
        """Leave only time for the probe to follow the tank again, or the rest of an earlier hold. Gives the status."""
        self.close()
        fields = {"source": self._source, "device": self._device, "settle_s": self._settling}
        return request(self._folder, {"command": "put-back", **fields})
