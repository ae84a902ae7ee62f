"""Get a law ready before the loop starts: compile all of it or, where it is interpreted, see that it is fast enough."""

import math
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from phloop.firmware_py.control.controller import Controller
from phloop.firmware_py.guard.guard import Guard
from phloop.firmware_py.laws import find_law
from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import BadKey
from phloop.inputs.units import format_duration
from phloop.kernels.guard.guard import observe
from phloop.kernels.jit import COMPILED, LIBRARY_PROBLEM, awaits_cache

INTERPRETED_SHARE = 0.5  # of the period, the most that an interpreted step may take


def _try_out(rig: Rig) -> Controller:
    """A law calls some kernels only to describe what it has learned, so that is tried too."""
    Guard(rig).compile()
    trial = Controller(rig)
    trial.step(rig.control.setpoint)
    trial.learned()
    trial.save()
    return trial


def _check_interpreted_speed(trial: Controller) -> None:
    slowest = 0.0
    for step in range(12):
        began = time.thread_time()
        trial.step(trial.setpoint + 0.3 * math.sin(step))
        slowest = max(slowest, time.thread_time() - began)
    if slowest > INTERPRETED_SHARE * trial.rig.control.period:
        took, needed = format_duration(slowest), format_duration(1.2 * slowest / INTERPRETED_SHARE)
        cure = LIBRARY_PROBLEM or "or install a precompiled wheel"
        problem = f"is too short for an interpreted law: a step takes {took}; use {needed} or law 'pid'; {cure}"
        raise BadKey("control.period", problem)


def fill_cache(rig: Rig, **process_options: Any) -> None:
    """In another process, because the compiler never gives its 100 MB back."""
    words = [sys.executable, "-P", "-m", __name__]
    subprocess.run(words, input=pickle.dumps(rig), capture_output=True, check=False, **process_options)


def warm_up(rig: Rig, real_time: bool, say: Callable[[str], object] = str) -> None:
    if LIBRARY_PROBLEM:
        say(LIBRARY_PROBLEM)
    if real_time and (awaits_cache(find_law(rig.control.law).step) or awaits_cache(observe)):
        say(f"compiling law {rig.control.law}, with the pumps off; a precompiled wheel needs no such wait")
        fill_cache(rig)  # if that fails, this process compiles
    trial = _try_out(rig)
    if real_time and not COMPILED:
        _check_interpreted_speed(trial)


if __name__ == "__main__":
    _try_out(pickle.load(sys.stdin.buffer))
