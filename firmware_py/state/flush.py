"""Have a running controller write out its latest rows, before the history is read."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from phloop.firmware_py.state import history
from phloop.firmware_py.state.command_socket import NoAnswer, request

PATIENCE = 2.0  # seconds


def flush(folder: Path, patience: float) -> dict[str, Any]:
    """The status, once the history has nearly caught up with it."""
    status, deadline = request(folder, {"command": "flush"}), time.monotonic() + patience
    # A tick's row waits for the next tick, and the writer holds the last row until another follows.
    recent = status["time"] - status["tick_age_s"] - 2.0 * max(status["period_s"], 1.0) - 0.5
    while (history.latest_time(folder) or 0.0) < recent and time.monotonic() < deadline:
        time.sleep(0.02)
    return status


def flush_if_running(folder: Path) -> None:
    with suppress(NoAnswer):
        flush(folder, PATIENCE)
