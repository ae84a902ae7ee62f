"""python -m precompile [MACHINE]... [--to FOLDER]"""

import argparse
import os
from pathlib import Path

os.environ["NUMBA_CPU_NAME"] = "generic"  # before Numba loads: nothing may be tuned to this desktop

from .entry_points import find_calls
from .machine_code import TARGETS, gather
from .wheels import build_wheel

parser = argparse.ArgumentParser(prog="python -m precompile", description="Build wheels with precompiled kernels.")
parser.add_argument("machines", nargs="*", metavar="MACHINE", help=f"by default all: {', '.join(TARGETS)}")
parser.add_argument("--to", type=Path, default=Path("dist"), metavar="FOLDER", help="default dist")
args = parser.parse_args()
if unknown := set(args.machines) - set(TARGETS):
    parser.error(f"there is no machine {unknown.pop()!r}; choose from {', '.join(TARGETS)}")

program = gather(find_calls())
for machine in args.machines or TARGETS:
    build_wheel(program, TARGETS[machine], machine, args.to)
    print(f"{machine}: {len(program.entries)} kernels")
