"""The pH of many mixtures at once."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.errors import InputError
from phloop.inputs.species import MAX_MOLARITY, Catalogue, Species
from phloop.inputs.toml import under, validate
from phloop.kernels.chemistry import MAX_TOTALS, solve_mixtures
from phloop.kernels.record import Array


def _molarities(name: str, given: ArrayLike) -> Array:
    try:
        values = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name}: give mol/L as a number or an array of numbers, not {given!r:.60}") from None
    if (wrong := ~((values >= 0.0) & (values <= MAX_MOLARITY))).any():
        raise InputError(f"{name}: must be from 0 to {MAX_MOLARITY:g} mol/L, not {values[wrong].flat[0]:g}")
    return values


def mixture_ph(
    contents: Mapping[str, ArrayLike],
    *,
    temperature: float = 25.0,
    species: Mapping[str, Mapping[str, object]] | None = None,
) -> Array | float:
    """The pH of an ideal solution, from each compound's mol/L. Arrays broadcast, and plain numbers give a number."""
    if not 0.0 <= temperature <= 100.0:
        raise InputError(f"temperature: must be from 0 to 100 C, not {temperature!r}")
    own = {}
    for name, table in (species or {}).items():
        with under(f"species.{name}"):
            own[name] = validate(Species, dict(table))
    catalogue = Catalogue(own)
    chemistry, compounds = tabulate([catalogue.combine({name: 1.0}) for name in contents], temperature)
    molarities = {name: _molarities(name, given) for name, given in contents.items()}
    try:
        shape = np.broadcast_shapes(*(each.shape for each in molarities.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in molarities.items())
        raise InputError(f"the arrays do not broadcast together: {shapes}") from None
    ph, amounts = np.empty(shape), np.empty((len(molarities), *shape))
    for row, each in enumerate(molarities.values()):
        amounts[row] = each
    solve_mixtures(chemistry, compounds, amounts.reshape(len(amounts), ph.size), np.zeros(MAX_TOTALS), ph.reshape(-1))
    return ph if shape else float(ph)
