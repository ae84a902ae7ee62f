"""pH with Davies activity coefficients, for simulated plants. It holds to an ionic strength of about 0.5 M."""

import math

from phloop.kernels.chemistry import FIRST_WEAK, LN10, SALT, Chemistry, mean_charge, solve_ph
from phloop.kernels.jit import kernel
from phloop.kernels.record import Array

DEBYE_HUCKEL_A = 0.509  # water at 25 C
MAX_IONIC_STRENGTH = 0.5  # beyond it the Davies equation turns back up, so it is held there


@kernel
def ionic_strength(chemistry: Chemistry, liquid: Array, p_h: float) -> float:
    per_h = math.exp(LN10 * p_h)
    strength = liquid[SALT] + 0.5 * (1.0 / per_h + chemistry.kw * per_h)
    for i in range(FIRST_WEAK, chemistry.count):
        charge, variance = mean_charge(chemistry, i, per_h)
        strength += 0.5 * liquid[i] * (variance + charge * charge)
    return strength


@kernel
def solve_davies(chemistry: Chemistry, apparent: Chemistry, liquid: Array, guess: float) -> float:
    """-log10 of the activity of H+. `apparent`, a copy of `chemistry`, takes the constants in concentrations."""
    p_h, p_gamma = guess, 0.0  # -log10 of [H+], and of a singly charged ion's activity coefficient
    for _ in range(30):
        apparent.kw = chemistry.kw * math.exp(2.0 * LN10 * p_gamma)
        for i in range(FIRST_WEAK, chemistry.count):
            for lost in range(chemistry.protons[i]):
                # An acid of charge z gives H+ and a base of z - 1: the squared charges grow by 2 - 2 z.
                growth = 2.0 - 2.0 * (chemistry.charge[i] - lost)
                apparent.ka[i, lost] = chemistry.ka[i, lost] * math.exp(LN10 * p_gamma * growth)
        p_h = solve_ph(apparent, liquid, p_h)
        strength = min(ionic_strength(apparent, liquid, p_h), MAX_IONIC_STRENGTH)
        root = math.sqrt(max(strength, 0.0))
        before, p_gamma = p_gamma, DEBYE_HUCKEL_A * (root / (1.0 + root) - 0.3 * strength)
        if abs(p_gamma - before) < 1e-9:
            break
    return p_h + p_gamma
