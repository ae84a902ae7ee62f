import re

import pytest

from phloop.inputs.errors import InputError
from phloop.inputs.species import COMPOUNDS, Catalogue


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


@pytest.mark.parametrize(
    ("label", "formula", "molarity"),
    [
        ("31% muriatic acid", "HCl", 9.8),  # 1.155 kg/L
        ("Muriatic Acid, 31 %", "HCl", 9.8),
        ("muriatic acid 31% diluted 1:10", "HCl", 0.98),
        ("vinegar=5%", "CH3COOH", 0.837),  # 1.005 kg/L
        ("white vinegar (5%)", "CH3COOH", 0.837),
        ("sodium bisulphate 60 g/L", "NaHSO4", 0.5),
        ("NaOH 4 %w/v", "NaOH", 1.0),
        ("1 lb/gal soda ash", "Na2CO3", 453.6 / 3.785 / 106),
        ("0.1M Ca(OH)2", "Ca(OH)2", 0.1),
        ("baking soda 84 ppm", "NaHCO3", 1e-3),
        ("NaHCO3 2.8 dKH", "NaHCO3", 1e-3),
        ("CO2", "H2CO3", 1 / 24.47),  # litres of a mole of gas
        ("carbon dioxide gas", "H2CO3", 1 / 24.47),
        ("5% CO2", "H2CO3", 0.05 / 24.47),
    ],
)
def test_a_reagent_as_its_label_gives_it(label, formula, molarity):
    catalogue = Catalogue()
    name, concentration = catalogue.read_label(label)
    assert catalogue.find(name).formula == formula
    assert catalogue.molarity(name, concentration) == pytest.approx(molarity, rel=0.01)


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("pH Down", "read the acid and its strength off the label"),
        ("General Hydroponics pH-Up=10%", "read the base and its strength"),
        ("muriatic acid", "give the strength"),
        ("12% sodium hypochlorite", "'sodium hypochlorite'.*choose from"),
        ("potassium acetate 1 M", "unknown compound 'potassium acetate'"),
        ("HCl 10 %v/v", "not a unit of concentration"),
        ("HCl 31% diluted 1:1", "ambiguous"),
    ],
)
def test_a_label_that_does_not_say_enough(label, cause):
    with pytest.raises(InputError, match=cause):
        Catalogue().read_label(label)


def test_molar_masses_follow_from_the_formulas():
    atoms = {"H": 1.008, "B": 10.81, "C": 12.011, "N": 14.007, "O": 15.999, "F": 18.998, "Na": 22.99, "P": 30.974}
    atoms |= {"S": 32.06, "Cl": 35.45, "K": 39.098, "Ca": 40.078}
    for compound in COMPOUNDS:
        formula = {"KHP": "C8H5KO4", "Ca(OH)2": "CaO2H2", "H2CO3": "CO2"}.get(compound.formula, compound.formula)
        mass = sum(atoms[atom] * int(count or 1) for atom, count in re.findall(r"([A-Z][a-z]?)(\d*)", formula))
        assert compound.molar_mass == pytest.approx(mass, abs=0.02), formula
