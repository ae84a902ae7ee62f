"""`phloop prime`."""

import argparse

from phloop.cli.options import positive
from phloop.cli.rig_access import add_rig_options, find_rig, opened, sort_words
from phloop.cli.show import print_json
from phloop.firmware_py.rig.wiring import Pumps
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import FLOW, ML, TIME


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Put the tube's end in a beaker first: the pH is not watched. Interlocks and the daily limit apply."
    parser.add_argument("device", nargs="?", metavar="PUMP", help="base, acid or feed; not needed if there is only one")
    add_rig_options(parser)
    parser.add_argument("--duration", type=positive(TIME), default=10.0, metavar="TIME", help="default 10s")
    parser.add_argument("--flow", type=positive(FLOW), metavar="FLOW", help="default max_flow")


def main(args: argparse.Namespace) -> int:
    sort_words(args, Pumps.model_fields)
    access = find_rig(args)
    pumps = access.rig.pumps.fitted()
    if args.device is None and len(pumps) > 1:
        raise InputError(f"name the pump: {' or '.join(pumps)}")
    name = args.device or next(iter(pumps))
    if name not in pumps:
        raise InputError(f"the rig has no {name} pump; {suggest(name, pumps)}")
    with opened(access, dosing=True) as access:
        litres = access.run_pump(name, args.flow or pumps[name].max_flow, args.duration)
    if args.json:
        print_json({"pump": name, "seconds": args.duration, "pumped_ml": litres / ML})
    else:
        print(f"The {name} pump gave about {litres / ML:.3g} mL.")
    return 0
