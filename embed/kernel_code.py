"""The library's kernels as an object file. It depends on the law and the target, and on nothing else in the rig.

A process of its own compiles them, because this one may be running a wheel's code, or code tuned to this processor.
"""

import os
import pickle
import pkgutil
import subprocess
import sys
from functools import cache
from typing import Any

import numpy as np

from phloop.embed.targets import HOST, Target
from phloop.firmware_py.laws.base import Law
from phloop.inputs.errors import RunError
from phloop.kernels.auto.state import Auto
from phloop.kernels.embedded import batch, restart, tick
from phloop.kernels.guard import guard
from phloop.kernels.law import Now


def kernel_code(law: Law, target: Target) -> bytes:
    return _compiled_apart(f"{law.step.__module__}:{law.step.__name__}", law.state.dtype, target)


@cache
def _compiled_apart(step: str, layout: np.dtype[Any], target: Target) -> bytes:
    settings = {"PHLOOP_USE_NUMBA": "1", "NUMBA_DISABLE_JIT": "0"}
    if target != HOST:
        settings["NUMBA_CPU_NAME"] = "generic"
    words, order = [sys.executable, "-P", "-m", __name__], pickle.dumps((step, layout, target))
    done = subprocess.run(words, input=order, env=os.environ | settings, capture_output=True, check=False)
    if done.returncode:
        last_line = (done.stderr.decode(errors="replace").splitlines() or ["it crashed"])[-1]
        raise RunError(f"Numba could not compile the kernels: {last_line}")
    return done.stdout


def _compile(step: str, layout: np.dtype[Any], target: Target) -> bytes:
    import llvmlite.binding as llvm  # a wheel has neither it nor Numba

    from phloop.embed.entry_code import Call, entry_code
    from phloop.embed.object_code import joined, object_file

    loop, state, saved = tick.Loop(), guard.Guard(), restart.Saved()
    law, tell_law = np.zeros(1, layout)[0], batch.tell_auto if layout == Auto.layout else batch.tell_another_law
    calls = {
        "sense": Call(tick.sense, (loop, state, tick.Given(0.0, 0.0, 0.0, 0.0, 0.0))),
        "law": Call(pkgutil.resolve_name(step), (law, Now(0.0, 0.0, 0.0, 0.0))),
        "approve": Call(tick.approve, (loop, state, 0.0)),
        "reset": Call(guard.reset, (state,)),
        "tell_guard": Call(batch.tell_guard, (loop, saved, state)),
        "tell_law": Call(tell_law, (law,)),
        "note_save": Call(restart.note_save, (saved, state)),
        "is_save_due": Call(restart.is_save_due, (saved, state)),
        "resume": Call(restart.resume, (loop, state)),
        "pause": Call(restart.pause, (loop,)),
    }
    modules = {f"phloop_kernel_{name}": entry_code(call, f"phloop_kernel_{name}")[0] for name, call in calls.items()}
    code = joined(list(modules.values()), modules.keys(), visibility="hidden")
    return object_file(code, target.triple or llvm.get_process_triple(), target.cpu, target.features)


if __name__ == "__main__":
    sys.stdout.buffer.write(_compile(*pickle.load(sys.stdin.buffer)))
