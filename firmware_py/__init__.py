"""The controller: rig file, laws, guard, loop and all that keeps it running unattended."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from phloop.firmware_py.control.controller import Controller, Dose
    from phloop.firmware_py.control.guarded_controller import GuardedController
    from phloop.inputs.errors import InputError

__all__ = ["Controller", "Dose", "GuardedController", "InputError"]


def __getattr__(name: str) -> Any:
    # On first use only, so that switching the pumps off never waits for Numba.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.control.guarded_controller"), name)
