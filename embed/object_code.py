"""From Numba's LLVM code to an object file for any processor. The wheels are made this way too."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import llvmlite.binding as llvm


def _machine(triple: str, cpu: str, features: str = "") -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    options = {"cpu": cpu, "features": features, "opt": 3, "codemodel": "small"}
    return llvm.Target.from_triple(triple).create_target_machine(
        reloc="static" if "-none-" in triple else "pic", **options
    )


def joined(modules: Sequence[Any], symbols: Collection[str], visibility: str = "default") -> str:
    """Optimised LLVM code that offers only `symbols`, and calls nothing but the C library."""
    whole, *others = modules
    for module in others:
        whole.link_in(module)
    for value in (*whole.functions, *whole.global_variables):
        if value.name in symbols:
            value.visibility = visibility
        elif not value.is_declaration:
            value.linkage = "internal"  # so that Numba's ways in from Python fall away
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_unrolling = False  # Numba has done both
    passes = llvm.create_pass_builder(_machine(llvm.get_process_triple(), "generic"), tuning)
    passes.getModulePassManager().run(whole, passes)
    return str(whole)


def check_pointer_size_is_free(code: str) -> None:
    """The code was optimised for 8-byte pointers. It holds for 4 unless it keeps one inside a structure."""
    if found := re.search(r"= alloca (%|[{\[<].*\bptr\b).*", code):
        raise ValueError(
            f"a kernel keeps an array or a record's address in memory, so is not fit for 32 bits: {found[0]}"
        )


def object_file(code: str, triple: str, cpu: str, features: str = "") -> bytes:
    check_pointer_size_is_free(code)
    machine, module = _machine(triple, cpu, features), llvm.parse_assembly(code)
    module.triple, module.data_layout = triple, str(machine.target_data)
    return machine.emit_object(module)
