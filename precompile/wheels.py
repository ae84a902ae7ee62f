"""Pack the source and one target's machine code into a wheel."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from phloop.kernels.precompiled import FOLDER

from .machine_code import GLIBC, Program, Target, write_library

CHECKOUT = Path(__file__).parents[1]
FOLDERS = ("cli", "embed", "sim", "firmware_py", "drivers", "kernels", "inputs")
SHIPPED = (*FOLDERS, "pyproject.toml", "setup.py", "README.md")


def stage(program: Program, target: Target, folder: Path) -> None:
    """A copy of the source with the machine code in it. The checkout itself never holds any."""
    for name in SHIPPED:
        if (CHECKOUT / name).is_dir():
            shutil.copytree(CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(CHECKOUT / name, folder)
    write_library(program, target, folder / "kernels" / FOLDER.name)


def build_wheel(program: Program, target: Target, machine: str, destination: Path) -> None:
    platform = f"manylinux_{GLIBC.replace('.', '_')}_{machine}"
    with tempfile.TemporaryDirectory() as folder:
        stage(program, target, Path(folder))
        words = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", str(destination), folder]
        subprocess.run(words, env=os.environ | {"PHLOOP_WHEEL_PLATFORM": platform}, check=True)
