"""`phloop ph`."""

import argparse

from phloop.cli.options import option
from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.errors import InputError
from phloop.inputs.species import Catalogue, Species
from phloop.inputs.toml import under, validate
from phloop.inputs.units import parse_temperature
from phloop.kernels.activity import solve_davies
from phloop.kernels.chemistry import solve_ph


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", nargs="+", metavar="NAME=CONCENTRATION", help="such as HCl=4mM 'acetic acid=0.1%%'")
    parser.add_argument("--temperature", type=option(parse_temperature), default=25.0, help="sets Kw; default 25C")
    parser.add_argument("--activities", action="store_true", help="use Davies activities, not an ideal solution")
    parser.add_argument(
        "--species", action="append", default=[], metavar="NAME=PKA[/PKA][:CHARGE]", help="your own, such as MES=6.1"
    )


def _split(text: str, example: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{text!r}: write it like {example}")
    return name.strip(), value


def _species(text: str) -> tuple[str, Species]:
    name, value = _split(text, "MES=6.1")
    constants, _, charge = value.partition(":")
    with under(name):
        table = {"pka": constants.split("/"), "charge": int(charge) if charge.lstrip("+-").isdecimal() else charge or 0}
        return name, validate(Species, table)


def main(args: argparse.Namespace) -> int:
    if not 0.0 <= args.temperature <= 100.0:
        raise InputError("--temperature: must be from 0 to 100 C")
    catalogue = Catalogue(dict(map(_species, args.species)))
    moles: dict[str, float] = {}
    for part in args.parts:
        name, concentration = _split(part, "HCl=4mM")
        with under(name):
            moles[name] = moles.get(name, 0.0) + catalogue.molarity(name, concentration)
    chemistry, (liquid,) = tabulate([catalogue.combine(moles)], args.temperature)
    if args.activities:
        apparent, _ = tabulate([catalogue.combine(moles)], args.temperature)
        print(f"{solve_davies(chemistry, apparent, liquid, 7.0):.4f}")
    else:
        print(f"{solve_ph(chemistry, liquid, 7.0):.4f}")
    return 0
