"""Run a library that `phloop embed` has built on a list of calls: here, or under QEMU."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phloop.embed.targets import MYRIO, c_compiler

SOURCE = Path(__file__).with_name("replay.c")
SHARED = ["-L.", "-lphloop", "-Wl,-rpath,$ORIGIN"]
CORTEX_M7 = "-mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard"
BARE_METAL = f"{CORTEX_M7} --specs=rdimon.specs -Wl,--section-start=.vectors=0,-z,noexecstack libphloop.a -lm"
EMULATORS = {
    "host": "",
    "myrio": "qemu-arm-static -cpu cortex-a9 -L /usr/arm-linux-gnueabi",
    "cortex-m7": "qemu-system-arm -M mps2-an500 -display none -nic user,restrict=on -semihosting"
    " -icount shift=0 -kernel",
}


class Replayed(NamedTuple):
    doses: Any
    bits: Any
    costs: Any  # nanoseconds; on the Cortex-M7, instructions
    stack: int  # bytes


def link(target: str, folder: Path) -> None:
    compiler = {"host": ["cc"], "cortex-m7": ["arm-none-eabi-gcc"]}.get(target) or c_compiler(MYRIO)
    libraries = BARE_METAL.split() if target == "cortex-m7" else SHARED
    shutil.copy(SOURCE, folder)  # or zig's cache would give the program for another folder's header
    subprocess.run([*compiler, "-O2", SOURCE.name, *libraries, "-o", "replay"], cwd=folder, check=True)


def replay(target: str, folder: Path, calls: Sequence[Sequence[float]]) -> Replayed:
    """A call is the five numbers of a step, and whether a reset and a power cut come before it."""
    np.array(calls, "<f8").tofile(folder / "calls")
    stack = subprocess.check_output([*EMULATORS[target].split(), "./replay"], cwd=folder, timeout=600)
    doses, bits, costs = np.fromfile(folder / "results", "<f8").reshape(len(calls), 3).T
    return Replayed(doses, bits.astype(int), costs, int(stack))
