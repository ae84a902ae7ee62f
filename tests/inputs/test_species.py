import pytest

from phloop.inputs.errors import InputError
from phloop.inputs.species import Catalogue


@pytest.mark.parametrize(
    ("name", "percent", "molarity"),
    [
        ("HCl", 37, 12.0),
        ("NaOH", 50, 19.1),
        ("H2SO4", 98, 18.4),
        ("H3PO4", 85, 14.6),
        ("NH3", 28, 14.8),
        ("HNO3", 70, 15.7),
    ],
)
def test_percent_gives_the_molarity_on_suppliers_labels(name, percent, molarity):
    assert Catalogue().molarity(name, f"{percent} %") == pytest.approx(molarity, rel=0.025)


def test_normality_counts_equivalents():
    assert Catalogue().molarity("sulfuric acid", "1 N") == 0.5


def test_names_and_formulas_find_the_same_compound():
    assert len({Catalogue().find(name) for name in ("NaHCO3", "NaHCO₃", "Sodium Bicarbonate", "baking_soda")}) == 1


def test_an_unknown_compound_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean NaOH"):
        Catalogue().find("Na0H")
