"""Control laws by name. A law's module is imported, and its kernel compiled, only when it is chosen."""

import importlib
from typing import TYPE_CHECKING

from phloop.firmware_py.rig.law_names import LAWS

if TYPE_CHECKING:
    from phloop.firmware_py.laws.base import Law


def find_law(name: str) -> "type[Law]":
    module, _, attribute = LAWS[name].partition(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
