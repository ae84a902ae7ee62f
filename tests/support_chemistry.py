"""pH by phloop, by mpmath and by PHREEQC. Run this file to print how far PHREEQC's is from ours."""

from functools import cache

import mpmath

from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.species import Catalogue
from phloop.kernels.activity import solve_davies
from phloop.kernels.chemistry import solve_ph


def our_ph(moles, activities=False):
    (chemistry, (totals,)), (scratch, _) = (tabulate([Catalogue().combine(moles)]) for _ in range(2))
    return solve_davies(chemistry, scratch, totals, 7.0) if activities else solve_ph(chemistry, totals, 7.0)


def exact_ph(liquid):
    """Bisect the charge balance in 40 digits."""
    ten = mpmath.mpf(10)

    def charge(ph):
        total = liquid.strong + ten**-ph - ten ** (ph - 14)
        for weak, amount in liquid.weak.items():
            forms = [ten ** (lost * ph - mpmath.fsum(weak.pka[:lost])) for lost in range(len(weak.pka) + 1)]
            total += amount * sum((weak.charge - lost) * form for lost, form in enumerate(forms)) / sum(forms)
        return total

    with mpmath.workdps(40):
        low, high = mpmath.mpf(-3), mpmath.mpf(17)
        for _ in range(44):
            middle = (low + high) / 2
            low, high = (middle, high) if charge(middle) > 0 else (low, middle)
        return float(low)


@cache
def _phreeqc():
    from phreeqpython import PhreeqPython  # here, since some machines have no build of it

    return PhreeqPython(database="phreeqc.dat")


def phreeqc_ph(moles):
    elements = {"H2CO3": "C(4)", "H3PO4": "P", "NaOH": "Na"}
    totals = {elements[name]: amount for name, amount in moles.items()}
    return _phreeqc().add_solution({"units": "mol/kgw", "temp": 25, "pH": "7 charge", **totals}).pH


if __name__ == "__main__":
    for acid in ("H2CO3", "H3PO4"):
        for total in (1e-4, 1e-3, 2e-2):
            mixtures = [{acid: total, "NaOH": total * step / 20} for step in range(41)]
            for activities in (False, True):
                gaps = sorted(abs(our_ph(each, activities) - phreeqc_ph(each)) for each in mixtures)
                print(f"{acid} {total * 1e3:g} mM, activities {activities}: median {gaps[20]:.3f}, most {gaps[-1]:.3f}")
