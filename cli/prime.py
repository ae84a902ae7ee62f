"""`phloop prime`."""

import argparse

from phloop.cli.options import positive
from phloop.cli.show import print_json
from phloop.cli.site import add_site, find_site, opened, sort_words
from phloop.firmware_py.wiring import Pumps
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import FLOW, ML, TIME


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Put the tube's end in a beaker first: the pH is not watched. Interlocks and the daily limit apply."
    parser.add_argument("device", nargs="?", metavar="PUMP", help="base, acid or feed; not needed if there is only one")
    add_site(parser)
    parser.add_argument("--duration", type=positive(TIME), default=10.0, metavar="TIME", help="default 10s")
    parser.add_argument("--flow", type=positive(FLOW), metavar="FLOW", help="default max_flow")


def main(args: argparse.Namespace) -> int:
    sort_words(args, Pumps.model_fields)
    site = find_site(args)
    pumps = site.rig.pumps.fitted()
    if args.device is None and len(pumps) > 1:
        raise InputError(f"name the pump: {' or '.join(pumps)}")
    name = args.device or next(iter(pumps))
    if name not in pumps:
        raise InputError(f"the rig has no {name} pump; {suggest(name, pumps)}")
    with opened(site, dosing=True) as site:
        litres = site.run_pump(name, args.flow or pumps[name].max_flow, args.duration)
    if args.json:
        print_json({"pump": name, "seconds": args.duration, "pumped_ml": litres / ML})
    else:
        print(f"The {name} pump gave about {litres / ML:.3g} mL.")
    return 0
