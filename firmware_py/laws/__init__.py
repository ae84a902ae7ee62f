"""Control laws by name. A law's module is imported, and its kernel compiled, only when it is chosen."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from phloop.firmware_py.laws.base import Law

LAWS = {
    "auto": "auto:AutoLaw",
    "pid": "pid:PidLaw",
    "sae": "sae:SaeLaw",
    "glc1": "glc:Glc1Law",
    "glc2": "glc:Glc2Law",
    "ekf": "ekf:EkfLaw",
    "weak-acid": "weak_acid:WeakAcidLaw",
    "irbf": "irbf:IrbfLaw",
    "ph-level": "ph_level:PhLevelLaw",
}


def find_law(name: str) -> "type[Law]":
    module, _, attribute = LAWS[name].partition(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
