"""From Numba's LLVM code to a shared library for any of the targets."""

import hashlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import llvmlite.binding as llvm

from phloop.embed.entry_code import Call, entry_code
from phloop.embed.object_code import joined, object_file
from phloop.kernels.precompiled import CODE, INDEX, entry_name, seal, source_digest

GLIBC = "2.31"  # the oldest that the wheels run on; it has the fast exp and log


class Target(NamedTuple):
    triple: str
    cpu: str
    linker: Sequence[str]


def _zig(system: str, *flags: str) -> list[str]:
    return [sys.executable, "-m", "ziglang", "cc", "-target", f"{system}.{GLIBC}", *flags]


TARGETS = {
    "x86_64": Target("x86_64-unknown-linux-gnu", "x86-64", _zig("x86_64-linux-gnu")),
    "aarch64": Target("aarch64-unknown-linux-gnu", "generic", _zig("aarch64-linux-gnu")),
    "armv7l": Target("armv7-unknown-linux-gnueabihf", "cortex-a9", _zig("arm-linux-gnueabihf", "-mcpu=cortex_a9")),
}
THIS_MACHINE = Target(llvm.get_process_triple(), "generic", ["cc"])


class Program(NamedTuple):
    """Optimised LLVM code that calls nothing but the C library, and how to call each of its entries."""

    code: str
    entries: dict[str, dict[str, str]]


def gather(calls: Iterable[Call]) -> Program:
    modules, entries = [], {}
    for call in calls:
        name = entry_name(call.kernel, call.arguments)
        if name not in entries:
            symbol = f"{call.kernel.__name__}_{hashlib.sha256(name.encode()).hexdigest()[:12]}"
            module, entries[name] = entry_code(call, symbol)
            modules.append(module)
    return Program(joined(modules, {entry["symbol"] for entry in entries.values()}), entries)


def write_library(program: Program, target: Target, folder: Path) -> None:
    code = object_file(program.code, target.triple, target.cpu)
    folder.mkdir(parents=True)
    with tempfile.NamedTemporaryFile(suffix=".o") as unlinked:
        unlinked.write(code)
        unlinked.flush()
        # With `defs`, a kernel that needs one of Numba's helpers fails here, and not on a board.
        flags = ["-shared", "-s", "-Wl,-z,defs", "-Wl,-z,noexecstack"]
        subprocess.run([*target.linker, *flags, unlinked.name, "-o", folder / CODE, "-lm"], check=True)
    sealed = seal((folder / CODE).read_bytes(), program.entries)
    index = {"sources": source_digest(), "seal": sealed, "entries": program.entries}
    (folder / INDEX).write_text(json.dumps(index, indent=1))
