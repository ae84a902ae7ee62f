"""`kernel` compiles a function where Numba is installed, and leaves it to the interpreter elsewhere."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

try:
    import numba
except ImportError:
    COMPILED = False
else:
    from phloop.kernels.cache import CheckedCache

    COMPILED = not numba.config.DISABLE_JIT


def kernel(function: Function) -> Function:
    if not COMPILED:
        return function
    # Without Numba's runtime there is no reference counting, and a kernel that allocates does not compile.
    # Inlining lets LLVM see the records' fixed shapes through every call.
    dispatcher = numba.njit(function, error_model="numpy", _nrt=False, forceinline=True, no_cfunc_wrapper=True)
    if function.__module__.startswith("phloop.kernels."):  # the cache watches only these sources
        dispatcher._cache = CheckedCache(function)
    return cast(Function, dispatcher)


def awaits_cache(function: Callable[..., Any]) -> bool:
    """Whether compiling this kernel in another process would spare this one the work."""
    return COMPILED and cast(Any, function)._cache.is_wanting()


def bind(function: Callable[..., Result], state: Any, *example: Any) -> Callable[..., Result]:
    """Compile a kernel now, and return a call of it on `state` that takes further arguments typed like `example`.

    The call can never compile again. It also skips the type check and NumPy's description of the record,
    which together take ten times as long as a small kernel.
    """
    if not COMPILED:
        return partial(function, state)
    entry_point = cast(Any, function).compile(tuple(numba.typeof(value) for value in (state, *example)))
    return partial(entry_point, state.base.view("u1"))
