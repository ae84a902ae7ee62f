"""Open a serial port for this process alone, or say why not."""

import errno
from typing import Any

from phloop.drivers.errors import DeviceError

READ_SLICE = 0.02  # seconds that one read may wait; callers keep their own deadlines
_CAUSES = {
    errno.ENOENT: "there is no such port; plug it in, and see `ls /dev/serial/by-id`",
    errno.EACCES: "no permission; run `sudo usermod -aG dialout $USER`, and log in again",
    errno.EAGAIN: "another program is using the port",
}


def open_serial(path: str, baud: int, timeout: float, parity: str = "N", stop_bits: int = 1) -> Any:
    import serial

    try:
        return serial.Serial(
            path, baud, parity=parity, stopbits=stop_bits, timeout=READ_SLICE, write_timeout=timeout, exclusive=True
        )
    except serial.SerialException as error:
        raise DeviceError(_CAUSES.get(error.errno, str(error))) from None
