"""Numba's compiler, made to turn a kernel into machine code only where Python calls it.

Left to itself, Numba optimises every callee on the way up, with all that it calls, and makes machine code of
each. That takes several times as long as the one kernel that is wanted.
"""

from collections.abc import Callable
from typing import Any, Self

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

# Without Numba's runtime there is no reference counting, and a kernel that allocates does not compile.
_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _OnlyForLinking(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """That is left to the outermost caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Self:
        """The real one's `set_env` would write into machine code that is not there."""
        return self

    def set_env(self, *_: Any) -> None:
        """Only a call from Python needs an environment."""


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _OnlyForLinking(self.state.targetctx.codegen(), function.__qualname__)
        # Only inlining shows LLVM an array's fixed shape. To inline the rest as well would make the code four times as
        # large, and a rare step would wait for its own copy to be fetched from memory.
        self.state.flags.forceinline = any(isinstance(each, types.Array) for each in self.state.args)
        return super().compile_extra(function)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS))
        self._callee: Any = None

    @property
    def _numba_type_(self) -> Any:
        """What another kernel sees of this one."""
        if self._callee is None:
            options = _OPTIONS | {"no_cpython_wrapper": True}
            self._callee = CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=_CalleeCompiler)
        return types.Dispatcher(self._callee)
