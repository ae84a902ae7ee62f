"""The status as Modbus registers. PLCs are programmed against docs/modbus.md, so nothing here may move."""

import math
import struct
from collections.abc import Mapping
from typing import Any

from phloop.firmware_py.remote.modbus.reason_numbers import NUMBERS, UNNUMBERED

UNKNOWN = 65535
SETPOINT, HOLD, STOP = 1, 2, 3  # those that can be written
MODES = ("auto", "manual", "hold", "off", "fault")
TRUSTED, UNTRUSTED, IN_BUFFER, NO_CONTROLLER = range(4)
KINDS = ("fault", "alarm", "blocked", "advice")
PUMPS = ("base", "acid", "feed")
FIRST_FLOAT, FIRST_REASON, REASONS_OF_A_KIND = 20, 40, 5
COUNT = FIRST_REASON + REASONS_OF_A_KIND * len(KINDS)
_DOUBTS = ("settling", "frozen")  # the status gives such a reading, but nothing is dosed on it
_LARGEST_FLOAT = 3e38
Status = Mapping[str, Any]


def _quality(status: Status) -> int:
    if status["in_buffer"]:
        return IN_BUFFER
    doubted = status["ph"] is None or any(reason["code"] in _DOUBTS for reason in status["reasons"])
    return UNTRUSTED if doubted else TRUSTED


def hold_left(status: Status) -> float:
    """Seconds; infinite for a hold that only a person can end."""
    if status["mode"] != "hold":
        return 0.0
    return math.inf if status["mode_left_s"] is None else float(status["mode_left_s"])


def _words(status: Status) -> list[int]:
    quality, discharge = _quality(status), status["discharge"]
    return [
        round(1000.0 * status["ph"]) if quality == TRUSTED else UNKNOWN,
        round(1000.0 * status["setpoint"]),
        math.ceil(min(hold_left(status), UNKNOWN - 1)),
        any(reason["code"] == "off" for reason in status["reasons"]),
        quality,
        MODES.index(status["mode"]),
        int(status["time"]) % 65536,
        bool(discharge and discharge["open"]),
        *(sum(reason["kind"] == kind for reason in status["reasons"]) for kind in KINDS),
    ]


def _floats(status: Status | None) -> list[int]:
    numbers = [None] * (3 * len(PUMPS) + 1)
    if status:
        keys = ("flow_ml_min", "used_ml", "bottle_left_ml")
        numbers = [status["pumps"].get(pump, {}).get(key) for key in keys for pump in PUMPS]
        numbers.append(status["temperature_c"])
    fitting = (math.nan if number is None or abs(number) > _LARGEST_FLOAT else number for number in numbers)
    return list(struct.unpack(f">{2 * len(numbers)}H", struct.pack(f">{len(numbers)}f", *fitting)))


def _padded(words: list[int], length: int) -> list[int]:
    return [*map(int, words), *[0] * length][:length]


def registers(status: Status | None) -> list[int]:
    """None stands for a controller that does not answer or does not tick."""
    if status is None:
        words = [UNKNOWN, UNKNOWN, 0, 0, NO_CONTROLLER, UNKNOWN, 0, 0, 0, 0, 1]
        reasons = [{"kind": "blocked", "code": "not-running"}]
    else:
        words, reasons = _words(status), status["reasons"]
    words = _padded(words, FIRST_FLOAT) + _floats(status)
    for kind in KINDS:
        numbers = [NUMBERS.get(reason["code"], UNNUMBERED) for reason in reasons if reason["kind"] == kind]
        words += _padded(numbers, REASONS_OF_A_KIND)
    return words
