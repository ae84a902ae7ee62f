"""Put a target's files together."""

import shutil
import tempfile
from pathlib import Path

from phloop.embed.fmu import write_fmu
from phloop.embed.kernel_code import kernel_code
from phloop.embed.refusals import check_rig
from phloop.embed.sources import C_FILES, Sources
from phloop.embed.targets import TARGETS, ZIG, c_compiler, run_tool
from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.rig import Rig

C_FLAGS = ["-std=c99", "-O2", "-g0"]
# With `defs`, a kernel that needs one of Numba's helpers fails here, and not on the board.
SHARED = ["-shared", "-fPIC", "-s", "-Wl,-z,defs", "-Wl,-z,noexecstack"]
PROGRAM = ("control.c", "io.c", "phloop.init")  # the owner edits these, so they are never replaced


def embed(rig: Rig, target_name: str, out: Path) -> list[str]:
    """Gives the names of the files that it has written. If the build fails, those in `out` stay as they were."""
    check_rig(rig)
    law, target = build_law(rig), TARGETS[target_name]
    compiler, sources = [*c_compiler(target), *C_FLAGS], Sources(rig, law)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out, prefix=".building-") as scratch:
        work = Path(scratch)
        for path in C_FILES.iterdir():
            shutil.copy(path, work)
        (work / "phloop.h").write_text(sources.header())
        (work / "rig.h").write_text(sources.rig_header())
        (work / "kernels.o").write_bytes(kernel_code(law, target))
        if target_name == "fmu":
            run_tool([*compiler, *SHARED, "fmu.c", "phloop.c", "kernels.o", "-lm", "-o", "phloop.so"], work)
            write_fmu(work / "phloop.fmu", work / "phloop.so", rig, sources.build)
            names = ["phloop.fmu"]
        elif target_name == "cortex-m7":
            run_tool([*compiler, "-c", "phloop.c", "-o", "phloop.o"], work)
            run_tool([*ZIG, "ar", "rcs", "libphloop.a", "phloop.o", "kernels.o"], work)
            names = ["phloop.h", "libphloop.a"]
        else:
            output = ["-Wl,-soname,libphloop.so", "-o", "libphloop.so"]
            run_tool([*compiler, *SHARED, "phloop.c", "kernels.o", "-lm", *output], work)
            names = ["phloop.h", "libphloop.so", *(name for name in PROGRAM if not (out / name).exists())]
        for name in names:
            (work / name).replace(out / name)  # a program that has the old library open keeps it whole
    return names
