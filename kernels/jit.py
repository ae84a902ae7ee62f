"""`kernel` compiles a function where Numba is installed, and leaves it to the interpreter elsewhere."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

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
    dispatcher = numba.njit(function, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
    if function.__module__.startswith("phloop.kernels."):  # the cache watches only these sources
        dispatcher._cache = CheckedCache(function)
    return cast(Function, dispatcher)


def bind(function: Function, *example: Any) -> Function:
    """Compile a kernel now, for arguments typed like `example`, and return its direct entry point.

    The entry point can never compile again, and skips the type check that is most of a short call's time.
    """
    if not COMPILED:
        return function
    return cast(Function, cast(Any, function).compile(tuple(numba.typeof(value) for value in example)))
