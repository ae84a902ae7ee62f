"""Keep the garbage collector out of ticks and out of the start."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """The caller collects garbage when it suits. What exists already is frozen, so even a full pass is short."""
    gc.freeze()
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        gc.unfreeze()


@contextmanager
def quick_imports() -> Iterator[None]:
    """Numba loads SciPy if it can, for linear algebra that no kernel uses; and loading makes little garbage."""
    hidden, thresholds = sys.modules.setdefault("scipy", None) is None, gc.get_threshold()  # type: ignore[arg-type]
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*thresholds)
        if hidden:
            del sys.modules["scipy"]
