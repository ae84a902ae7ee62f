"""From Numba's LLVM code to a shared library for any of the targets."""

import hashlib
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from phloop.kernels.precompiled import CODE, INDEX, entry_name, seal, source_digest

from .entry_code import Call, entry_code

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


def _machine(target: Target) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    options = {"cpu": target.cpu, "opt": 3, "reloc": "pic", "codemodel": "small"}
    return llvm.Target.from_triple(target.triple).create_target_machine(**options)


def gather(calls: Iterable[Call]) -> Program:
    whole, entries = None, {}
    for call in calls:
        name = entry_name(call.kernel, call.arguments)
        if name not in entries:
            symbol = f"{call.kernel.__name__}_{hashlib.sha256(name.encode()).hexdigest()[:12]}"
            module, entries[name] = entry_code(call, symbol)
            if whole is None:
                whole = module
            else:
                whole.link_in(module)
    assert whole is not None, "there is nothing to compile"
    symbols = {entry["symbol"] for entry in entries.values()}
    for value in (*whole.functions, *whole.global_variables):
        if not value.is_declaration and value.name not in symbols:
            value.linkage = "internal"  # so that Numba's ways in from Python fall away
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_unrolling = False  # Numba has done both
    passes = llvm.create_pass_builder(_machine(THIS_MACHINE), tuning)
    passes.getModulePassManager().run(whole, passes)
    return Program(str(whole), entries)


def check_pointer_size_is_free(code: str) -> None:
    """The code was optimised for 8-byte pointers. It holds for 4 unless it keeps one inside a structure."""
    if found := re.search(r"= alloca (%|[{\[<].*\bptr\b).*", code):
        raise ValueError(
            f"a kernel keeps an array or a record's address in memory, so is not fit for 32 bits: {found[0]}"
        )


def write_library(program: Program, target: Target, folder: Path) -> None:
    check_pointer_size_is_free(program.code)
    machine, module = _machine(target), llvm.parse_assembly(program.code)
    module.triple, module.data_layout = target.triple, str(machine.target_data)
    folder.mkdir(parents=True)
    with tempfile.NamedTemporaryFile(suffix=".o") as unlinked:
        unlinked.write(machine.emit_object(module))
        unlinked.flush()
        # With `defs`, a kernel that needs one of Numba's helpers fails here, and not on a board.
        flags = ["-shared", "-s", "-Wl,-z,defs", "-Wl,-z,noexecstack"]
        subprocess.run([*target.linker, *flags, unlinked.name, "-o", folder / CODE, "-lm"], check=True)
    sealed = seal((folder / CODE).read_bytes(), program.entries)
    index = {"sources": source_digest(), "seal": sealed, "entries": program.entries}
    (folder / INDEX).write_text(json.dumps(index, indent=1))
