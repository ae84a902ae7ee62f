"""From named liquids to the kernels' vectors."""

from collections.abc import Sequence

import numpy as np

from phloop.inputs.errors import InputError
from phloop.inputs.species import Liquid
from phloop.kernels.chemistry import FIRST_WEAK, MAX_TOTALS, SALT, STRONG, Chemistry, water_pkw
from phloop.kernels.record import Array


def tabulate(liquids: Sequence[Liquid], celsius: float = 25.0) -> tuple[Chemistry, Array]:
    """One chemistry that covers all `liquids`, and a row of totals for each."""
    systems = list(dict.fromkeys(weak for liquid in liquids for weak in liquid.weak))
    if FIRST_WEAK + len(systems) > MAX_TOTALS:
        raise InputError(f"{len(systems)} weak acids and bases; the limit is {MAX_TOTALS - FIRST_WEAK}")
    chemistry = Chemistry(kw=10.0 ** -water_pkw(celsius), count=FIRST_WEAK + len(systems))
    chemistry.charge[STRONG] = 1.0
    totals = np.zeros((len(liquids), MAX_TOTALS))
    totals[:, STRONG] = [liquid.strong for liquid in liquids]
    totals[:, SALT] = [liquid.salt for liquid in liquids]
    for i, weak in enumerate(systems, FIRST_WEAK):
        chemistry.charge[i], chemistry.protons[i] = weak.charge, len(weak.pka)
        chemistry.ka[i, : len(weak.pka)] = [10.0**-pka for pka in weak.pka]
        totals[:, i] = [liquid.weak.get(weak, 0.0) for liquid in liquids]
    return chemistry, totals
