"""`kernel` gives a function its fastest form here: precompiled from a wheel, compiled by Numba, or interpreted."""

import os
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from typing import Any, TypeVar, cast

from phloop.kernels.precompiled import FOLDER, Library, Precompiled, Unusable

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def _wheel_library() -> tuple[Library | None, str]:
    try:
        return Library(FOLDER) if FOLDER.is_dir() else None, ""
    except Unusable as problem:
        return None, f"the precompiled kernels are not used, because {problem}; install the wheel again"


def _has_numba() -> bool:
    try:
        return bool(find_spec("numba") and __import__("numba"))
    except ImportError:  # installed, but not for this NumPy or this machine
        return False


_INTERPRET = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
_FROM_SOURCE = _INTERPRET or "PHLOOP_USE_NUMBA" in os.environ  # `embed` needs LLVM code, which a wheel has not
LIBRARY, LIBRARY_PROBLEM = (None, "") if _FROM_SOURCE else _wheel_library()
_JUST_IN_TIME = not (_INTERPRET or LIBRARY) and _has_numba()
COMPILED = bool(LIBRARY) or _JUST_IN_TIME

if _JUST_IN_TIME:
    import numba

    from phloop.kernels.cache import CheckedCache
    from phloop.kernels.compiler import Kernel


def kernel(function: Function) -> Function:
    if LIBRARY:
        return cast(Function, Precompiled(function, LIBRARY))
    if not _JUST_IN_TIME:
        return function
    dispatcher = Kernel(function)
    if function.__module__.startswith("phloop.kernels."):  # the cache watches only these sources
        dispatcher._cache = CheckedCache(function)
    return cast(Function, dispatcher)


def awaits_cache(function: Callable[..., Any]) -> bool:
    """Whether compiling this kernel in another process would spare this one the work."""
    return _JUST_IN_TIME and cast(Any, function)._cache.is_wanting()


@cache
def _record_type(layout: Any) -> Any:
    return numba.from_dtype(layout)


def bind(function: Callable[..., Result], state: Any, *example: Any) -> Callable[..., Result]:
    """Compile a kernel now, and return a call of it on `state` that takes further arguments typed like `example`.

    The call can never compile again. It also skips the type check and NumPy's description of the record,
    which together take ten times as long as a small kernel.
    """
    if isinstance(function, Precompiled):
        return function.bind(state, *example)
    if not _JUST_IN_TIME:
        return partial(function, state)
    entry_point = cast(Any, function).compile((_record_type(state.dtype), *map(numba.typeof, example)))
    return partial(entry_point, state.base.view("u1"))
