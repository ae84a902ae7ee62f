"""Whether a reagent suits its job."""

from phloop.firmware_py.laws.liquids import tabulate
from phloop.firmware_py.rig.wiring import SIGNS
from phloop.inputs.species import Liquid
from phloop.kernels.chemistry import imbalance


def can_reach(reagent: Liquid, side: str, ph: float) -> bool:
    """Whether enough of it, as the base or as the acid, would take a liquid to this pH."""
    chemistry, (liquid,) = tabulate([reagent])
    return bool(SIGNS[side] * imbalance(chemistry, liquid, ph)[0] > 0.0)
