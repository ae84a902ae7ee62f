"""Simulated plants and chips, scenarios, fitting, replay and plots."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from phloop.sim.runs.mixture import mixture_ph
    from phloop.sim.runs.research import Result, simulate

__all__ = ["Result", "mixture_ph", "simulate"]


def __getattr__(name: str) -> Any:
    # On first use only, so that no command waits for what it does not need.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(
        importlib.import_module(f"{__name__}.runs.{'mixture' if name == 'mixture_ph' else 'research'}"), name
    )
