"""Acids, bases and salts by formula or name, and what each puts into water."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pydantic import Field

from phloop.inputs.errors import InputError, suggest
from phloop.inputs.toml import Number, Table, under
from phloop.inputs.units import MOLARITY, split_quantity

MAX_MOLARITY = 30.0


class Species(Table):
    """A weak acid-base system, as in a `[species.NAME]` table."""

    pka: Annotated[list[Annotated[Number, Field(ge=-5.0, le=20.0)]], Field(min_length=1, max_length=6)]
    charge: int = Field(default=0, ge=-6, le=6)  # when fully protonated


class Weak(NamedTuple):
    charge: int  # when fully protonated
    pka: tuple[float, ...]


# At 25 C and zero ionic strength.
WEAK = {
    "acetate": Weak(0, (4.76,)),
    "ammonia": Weak(1, (9.25,)),
    "borate": Weak(0, (9.24,)),
    "carbonate": Weak(0, (6.35, 10.33)),
    "citrate": Weak(0, (3.13, 4.76, 6.40)),
    "fluoride": Weak(0, (3.17,)),
    "formate": Weak(0, (3.75,)),
    "glycine": Weak(1, (2.35, 9.78)),
    "lactate": Weak(0, (3.86,)),
    "oxalate": Weak(0, (1.25, 4.27)),
    "phosphate": Weak(0, (2.15, 7.20, 12.35)),
    "phthalate": Weak(0, (2.95, 5.41)),
    "sulfate": Weak(-1, (1.99,)),
    "sulfide": Weak(0, (7.00,)),
    "tris": Weak(1, (8.07,)),
}


class Compound(NamedTuple):
    names: str  # the formula first
    weak: str = ""  # the weak system of which it holds one mole
    ions: tuple[int, ...] = ()  # charges of its strong ions
    equivalents: int = 1  # for normality
    molar_mass: float = math.nan
    # Density in kg/L is 0.998 + a w + b w^2 at mass fraction w: within 2 % of handbook values at 20 C.
    density: tuple[float, float] | None = None

    @property
    def formula(self) -> str:
        return self.names.split(",")[0]


COMPOUNDS = (
    Compound("HCl, hydrochloric acid, muriatic acid, strong acid", "", (-1,), 1, 36.46, (0.50, 0.0)),
    Compound("HNO3, nitric acid", "", (-1,), 1, 63.01, (0.62, 0.0)),
    Compound("H2SO4, sulfuric acid, sulphuric acid", "sulfate", (), 2, 98.08, (0.70, 0.18)),
    Compound("NaOH, sodium hydroxide, caustic soda, caustic, lye, strong base", "", (1,), 1, 40.00, (1.13, -0.15)),
    Compound("KOH, potassium hydroxide, caustic potash", "", (1,), 1, 56.11, (0.89, 0.28)),
    Compound("Ca(OH)2, calcium hydroxide, lime", "", (2,), 2, 74.09, (0.60, 0.30)),
    Compound("NaCl, sodium chloride, salt", "", (1, -1), 1, 58.44, (0.70, 0.25)),
    Compound("KCl, potassium chloride", "", (1, -1), 1, 74.55, (0.64, 0.20)),
    Compound("H2CO3, CO2, carbonic acid, carbon dioxide", "carbonate", (), 2),
    Compound("NaHCO3, sodium bicarbonate, bicarbonate, baking soda", "carbonate", (1,), 1, 84.01, (0.72, 0.0)),
    Compound("KHCO3, potassium bicarbonate", "carbonate", (1,), 1, 100.12, (0.67, 0.0)),
    Compound("Na2CO3, sodium carbonate, carbonate, soda ash", "carbonate", (1, 1), 2, 105.99, (1.05, 0.0)),
    Compound("K2CO3, potassium carbonate", "carbonate", (1, 1), 2, 138.21, (0.88, 0.40)),
    Compound("CH3COOH, HAc, acetic acid", "acetate", (), 1, 60.05, (0.18, -0.13)),
    Compound("CH3COONa, NaAc, sodium acetate, acetate", "acetate", (1,), 1, 82.03, (0.52, 0.0)),
    Compound("H3PO4, phosphoric acid", "phosphate", (), 3, 97.99, (0.51, 0.35)),
    Compound("NaH2PO4, KH2PO4, monosodium phosphate, monopotassium phosphate", "phosphate", (1,)),
    Compound("Na2HPO4, K2HPO4, disodium phosphate, dipotassium phosphate", "phosphate", (1, 1)),
    Compound("Na3PO4, K3PO4, trisodium phosphate, phosphate", "phosphate", (1, 1, 1), 3),
    Compound("C6H8O7, citric acid", "citrate", (), 3, 192.12, (0.40, 0.10)),
    Compound("Na3C6H5O7, sodium citrate, citrate", "citrate", (1, 1, 1), 3),
    Compound("C3H6O3, lactic acid", "lactate", (), 1, 90.08, (0.24, 0.0)),
    Compound("NaC3H5O3, sodium lactate, lactate", "lactate", (1,)),
    Compound("HCOOH, formic acid", "formate", (), 1, 46.03, (0.23, 0.0)),
    Compound("H2C2O4, oxalic acid", "oxalate", (), 2),
    Compound("KHP, potassium hydrogen phthalate", "phthalate", (1,)),
    Compound("NH3, NH4OH, ammonia, ammonium hydroxide", "ammonia", (), 1, 17.03, (-0.40, 0.15)),
    Compound("NH4Cl, NH4NO3, ammonium chloride, ammonium nitrate, ammonium", "ammonia", (-1,)),
    Compound("H3BO3, boric acid", "borate"),
    Compound("H2S, hydrogen sulfide", "sulfide"),
    Compound("HF, hydrofluoric acid", "fluoride"),
    Compound("Na2SO4, sodium sulfate, sulfate", "sulfate", (1, 1), 2),
    Compound("C2H5NO2, glycine", "glycine"),
    Compound("C4H11NO3, tris", "tris"),
)


def _key(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKC", name).casefold() if c not in " _-")


@dataclass
class Liquid:
    """Totals that mix linearly, in mol/L."""

    strong: float = 0.0  # charge of strong cations less that of strong anions
    salt: float = 0.0  # ionic strength of the strong ions
    weak: dict[Weak, float] = field(default_factory=dict)


class Catalogue:
    """The built-in compounds and the user's own species."""

    def __init__(self, own: Mapping[str, Species] | None = None) -> None:
        self._weak = dict(WEAK)
        self._compounds = {name: each for each in COMPOUNDS for name in each.names.split(", ")}
        for name, species in (own or {}).items():
            self._weak[name] = Weak(species.charge, tuple(sorted(species.pka)))
            if name not in WEAK:  # else it only gives a built-in system other constants
                # Added in its neutral form or, where it has none, as the nearest sodium or chloride salt.
                ions = (1,) * -species.charge + (-1,) * (species.charge - len(species.pka))
                self._compounds[name] = Compound(name, name, ions, len(species.pka))
        self._by_key = {_key(name): each for name, each in self._compounds.items()}

    def find(self, name: str) -> Compound:
        if _key(name) not in self._by_key:
            raise InputError(f"unknown compound {name!r} (define your own under [species]); {self._suggest(name)}")
        return self._by_key[_key(name)]

    def _suggest(self, name: str) -> str:
        near = suggest(name, self._compounds)
        return near if near.endswith("?") else suggest(name, (each.formula for each in COMPOUNDS))

    def molarity(self, name: str, text: object) -> float:
        """mol/L from a molarity, a normality or a percentage by mass."""
        compound = self.find(name)
        number, unit = split_quantity(text, MOLARITY.example)
        if unit in ("N", "mN"):
            molarity = number * (1.0 if unit == "N" else 1e-3) / compound.equivalents
        elif unit in ("%", "%w/w", "wt%"):
            if compound.density is None:
                raise InputError(f"the density of {name} is not known: give its concentration in M, not %")
            if number > 100.0:
                raise InputError(f"{text!r} is above 100 %")
            share, (a, b) = number / 100.0, compound.density
            molarity = 1e3 * share * (0.998 + a * share + b * share**2) / compound.molar_mass
        else:
            molarity = MOLARITY.parse(text)
        if not 0.0 <= molarity <= MAX_MOLARITY:
            raise InputError(f"must be between 0 and {MAX_MOLARITY:g} M, not {text!r}")
        return molarity

    def combine(self, moles: Mapping[str, float]) -> Liquid:
        """The totals that the named amounts add up to."""
        liquid, charges = Liquid(), []
        for name, amount in moles.items():
            with under(name):
                compound = self.find(name)
            charges.append(amount * sum(compound.ions))
            liquid.salt += amount * sum(charge**2 for charge in compound.ions) / 2
            if compound.weak:
                weak = self._weak[compound.weak]
                liquid.weak[weak] = liquid.weak.get(weak, 0.0) + amount
        liquid.strong = math.fsum(charges)  # exact, as strong acid and base may all but cancel
        return liquid

    def liquid(self, contents: Mapping[str, object]) -> Liquid:
        """A liquid from a table such as {"HCl": "4 mM"}."""
        moles = {}
        for name, text in contents.items():
            with under(name):
                moles[name] = self.molarity(name, text)
        return self.combine(moles)
