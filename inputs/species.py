"""Acids, bases and salts by formula or name, and what each puts into water."""

import difflib
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pydantic import Field

from phloop.inputs.errors import InputError, suggest
from phloop.inputs.toml import Number, Table, under
from phloop.inputs.units import GRAMS_PER_LITRE, MOLARITY, NORMALITY, split_quantity

MAX_MOLARITY = 30.0
GAS_MOLARITY = 101.325 / (8.314462 * 298.15)  # of an ideal gas at one atmosphere and 25 C
_BY_MASS = ("%", "%w/w", "%(w/w)", "wt%", "%wt", "percent")
_BRAND = re.compile(r"(?i)\bph[\s_-]*(down|up|minus|plus|lower|raise|reduc|increas|decreas|\+|-)")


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
    molar_mass: float = math.nan  # without water of crystallisation
    # Density in kg/L is 0.998 + a w + b w^2 at mass fraction w: within 2 % of handbook values at 20 C.
    density: tuple[float, float] | None = None

    @property
    def formula(self) -> str:
        return self.names.split(",")[0]

    @property
    def is_co2(self) -> bool:
        return self.formula == "H2CO3"


COMPOUNDS = (
    Compound("HCl, hydrochloric acid, muriatic acid, muriatic, strong acid", "", (-1,), 1, 36.46, (0.50, 0.0)),
    Compound("HNO3, nitric acid", "", (-1,), 1, 63.01, (0.62, 0.0)),
    Compound("H2SO4, sulfuric acid, battery acid", "sulfate", (), 2, 98.08, (0.70, 0.18)),
    Compound("NaHSO4, sodium bisulfate, sodium hydrogen sulfate, dry acid", "sulfate", (1,), 1, 120.06, (0.80, 0.20)),
    Compound("H3NSO3, sulfamic acid", "", (-1,), 1, 97.09),
    Compound("NaOH, sodium hydroxide, caustic soda, caustic, lye, strong base", "", (1,), 1, 40.00, (1.13, -0.15)),
    Compound("KOH, potassium hydroxide, caustic potash", "", (1,), 1, 56.11, (0.89, 0.28)),
    Compound("Ca(OH)2, calcium hydroxide, lime, hydrated lime, kalkwasser", "", (2,), 2, 74.09, (0.60, 0.30)),
    Compound("NaCl, sodium chloride, salt", "", (1, -1), 1, 58.44, (0.70, 0.25)),
    Compound("KCl, potassium chloride", "", (1, -1), 1, 74.55, (0.64, 0.20)),
    Compound("H2CO3, CO2, carbonic acid, carbon dioxide", "carbonate", (), 2, 44.01),  # weighed as CO2
    Compound(
        "NaHCO3, sodium bicarbonate, sodium hydrogen carbonate, bicarbonate, bicarbonate of soda, baking soda",
        "carbonate",
        (1,),
        1,
        84.01,
        (0.72, 0.0),
    ),
    Compound("KHCO3, potassium bicarbonate", "carbonate", (1,), 1, 100.12, (0.67, 0.0)),
    Compound(
        "Na2CO3, sodium carbonate, carbonate, soda ash, washing soda", "carbonate", (1, 1), 2, 105.99, (1.05, 0.0)
    ),
    Compound("K2CO3, potassium carbonate", "carbonate", (1, 1), 2, 138.21, (0.88, 0.40)),
    Compound("CH3COOH, HAc, acetic acid, vinegar, white vinegar", "acetate", (), 1, 60.05, (0.18, -0.13)),
    Compound("CH3COONa, NaAc, sodium acetate, acetate", "acetate", (1,), 1, 82.03, (0.52, 0.0)),
    Compound("H3PO4, phosphoric acid, orthophosphoric acid", "phosphate", (), 3, 97.99, (0.51, 0.35)),
    Compound("NaH2PO4, monosodium phosphate", "phosphate", (1,), 1, 119.98),
    Compound("KH2PO4, monopotassium phosphate", "phosphate", (1,), 1, 136.09),
    Compound("Na2HPO4, disodium phosphate", "phosphate", (1, 1), 1, 141.96),
    Compound("K2HPO4, dipotassium phosphate", "phosphate", (1, 1), 1, 174.18),
    Compound("Na3PO4, trisodium phosphate, phosphate", "phosphate", (1, 1, 1), 3, 163.94),
    Compound("K3PO4, tripotassium phosphate", "phosphate", (1, 1, 1), 3, 212.27),
    Compound("C6H8O7, citric acid", "citrate", (), 3, 192.12, (0.40, 0.10)),
    Compound("Na3C6H5O7, sodium citrate, citrate", "citrate", (1, 1, 1), 3, 258.07),
    Compound("C3H6O3, lactic acid", "lactate", (), 1, 90.08, (0.24, 0.0)),
    Compound("NaC3H5O3, sodium lactate, lactate", "lactate", (1,), 1, 112.06),
    Compound("HCOOH, formic acid", "formate", (), 1, 46.03, (0.23, 0.0)),
    Compound("H2C2O4, oxalic acid", "oxalate", (), 2, 90.03),
    Compound("KHP, potassium hydrogen phthalate", "phthalate", (1,), 1, 204.22),
    Compound("NH3, NH4OH, ammonia, ammonium hydroxide, aqua ammonia", "ammonia", (), 1, 17.03, (-0.40, 0.15)),
    Compound("NH4Cl, ammonium chloride, ammonium", "ammonia", (-1,), 1, 53.49),
    Compound("NH4NO3, ammonium nitrate", "ammonia", (-1,), 1, 80.04),
    Compound("H3BO3, boric acid", "borate", (), 1, 61.83),
    Compound("H2S, hydrogen sulfide", "sulfide", (), 1, 34.08),
    Compound("HF, hydrofluoric acid", "fluoride", (), 1, 20.01),
    Compound("Na2SO4, sodium sulfate, sulfate", "sulfate", (1, 1), 2, 142.04),
    Compound("C2H5NO2, glycine", "glycine", (), 1, 75.07),
    Compound("C4H11NO3, tris, tris base", "tris", (), 1, 121.14),
)


def _key(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKC", name).casefold() if c not in " _-").replace("sulph", "sulf")


def _undiluted(compound: Compound, name: str, text: object) -> float:
    if compound.is_co2 and _key(str(text)) == "gas":
        return GAS_MOLARITY
    number, unit = split_quantity(text, MOLARITY.example)
    if factor := NORMALITY.factor(unit):
        return number * factor / compound.equivalents
    if factor := GRAMS_PER_LITRE.factor(unit):
        if math.isnan(compound.molar_mass):
            raise InputError(f"the molar mass of {name} is not known: give its concentration in M")
        return number * factor / compound.molar_mass
    if unit.lower() not in _BY_MASS:
        if MOLARITY.factor(unit) is None:
            raise InputError(f'{text!r}: {unit!r} is not a unit of concentration; write "0.1 M", "10 %" or "50 g/L"')
        return MOLARITY.parse(text)
    if number > 100.0:
        raise InputError(f"{text!r} is above 100 %")
    share = number / 100.0
    if compound.is_co2 and unit == "%":  # of a gas mixture, by volume
        return share * GAS_MOLARITY
    if compound.density is None:
        raise InputError(f"the density of {name} is not known: give its concentration in M or g/L, not %")
    a, b = compound.density
    return 1e3 * share * (0.998 + a * share + b * share**2) / compound.molar_mass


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
        if _key(name) in self._by_key:
            return self._by_key[_key(name)]
        if brand := _BRAND.search(name):
            side = "base" if brand[1].lower() in ("up", "plus", "raise", "increas", "+") else "acid"
            example = "phosphoric acid 10 %" if side == "acid" else "KOH 5 %"
            raise InputError(
                f"{name!r} is a brand name: read the {side} and its strength off the label, as in {example}"
            )
        raise InputError(f"unknown compound {name!r} (define your own under [species]); {self._suggest(name)}")

    def read_label(self, text: str) -> tuple[str, str]:
        """The compound and the concentration in "NaOH=0.1M", "31% muriatic acid", "vinegar (5%)" or "CO2"."""
        name, equals, concentration = (part.strip() for part in text.partition("="))
        if not equals:
            words = re.sub(r"(?<=%)(?=[A-Za-z]{3})|(?<=\D),|\((?=\d)|(?<=[%MNL])\)$", " ", text).split()
            # The longest run of words that names a compound; the rest is its strength.
            runs = [(at, at + n) for n in range(min(len(words), 4), 0, -1) for at in range(len(words) - n + 1)]
            named = next(((a, b) for a, b in runs if _key("".join(words[a:b])) in self._by_key), None)
            rest = words[: named[0]] + words[named[1] :] if named else []
            if not named or (rest and not re.match(r"(?i)[.,]?\d|gas$", rest[0])):
                self.find(re.sub(r"(?<!\S)[\d.,]+\s*(%|m?[MN]\b|\w+/\w+)", "", " ".join(words)).strip())
                raise InputError(f"write it like NaOH 0.1 M, not {text!r}")
            name, concentration = " ".join(words[slice(*named)]), " ".join(rest)
        if not (concentration or self.find(name).is_co2):
            raise InputError(f"give the strength of the {name} too, as on its label: such as 10 %, 50 g/L or 0.1 M")
        self.molarity(name, concentration or "gas")
        return name, concentration or "gas"

    def _suggest(self, name: str) -> str:
        """Only for a slip of the finger: names that merely look alike are of quite different chemicals."""
        near = difflib.get_close_matches(_key(name), self._by_key, n=1, cutoff=0.7 if len(name) < 8 else 0.88)
        if near:
            return suggest(name, (each for each in self._compounds if _key(each) == near[0]))
        return f"choose from {', '.join(each.formula for each in COMPOUNDS)}"

    def molarity(self, name: str, text: object) -> float:
        """mol/L from any unit of concentration, which may be followed by a dilution: "31 %, diluted 1:10"."""
        diluted = re.fullmatch(r"(?i)(.+?),? +diluted +1 *(?::|in) *([1-9]\d{0,5})", str(text).strip())
        if diluted and diluted[2] == "1":
            raise InputError(f"{text!r} is ambiguous: for equal parts write 1 in 2")
        stock, parts = (diluted[1], int(diluted[2])) if diluted else (text, 1)
        molarity = _undiluted(self.find(name), name, stock) / parts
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
