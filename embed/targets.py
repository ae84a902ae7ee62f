"""The machines that a library can be built for, and their compilers."""

import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from phloop.inputs.errors import RunError


class Target(NamedTuple):
    triple: str = ""  # none for this machine; with fewer than four parts, LLVM names helpers that zig cannot link
    cpu: str = "generic"
    features: str = ""
    zig_flags: tuple[str, ...] = ()


HOST = Target()
MYRIO = Target(
    "armv7-unknown-linux-gnueabi",
    "cortex-a9",
    "+vfp3,-neon",
    ("-target", "arm-linux-gnueabi.2.24", "-mcpu=cortex_a9-neon"),
)
CORTEX_M7 = Target(
    "thumbv7em-unknown-none-eabihf",
    "cortex-m7",
    "+fp-armv8d16",
    # The last two are the habits of arm-none-eabi-gcc, which is likely to link it.
    ("-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m7+fp_armv8d16", "-fshort-enums", "-fno-unwind-tables"),
)
TARGETS = {"host": HOST, "myrio": MYRIO, "cortex-m7": CORTEX_M7, "fmu": HOST}
ZIG = [sys.executable, "-m", "ziglang"]


def c_compiler(target: Target) -> list[str]:
    """Its command, once all that a build needs has been found."""
    cc = shutil.which("cc") if target == HOST else None
    needed = {"numba": '"numba==0.68.*"'} | ({} if cc else {"ziglang": "ziglang"})
    if missing := [package for module, package in needed.items() if not find_spec(module)]:
        raise RunError(f"a compiler is missing; on a 64-bit Linux desktop, run: pip install {' '.join(missing)}")
    return [cc] if cc else [*ZIG, "cc", *target.zig_flags]


def run_tool(words: list[str], folder: Path) -> None:
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        lines = done.stderr.splitlines() or ["it crashed"]
        raise RunError(f"the C compiler failed: {next((line for line in lines if 'error' in line), lines[-1])}")
