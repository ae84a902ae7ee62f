"""`phloop prime`."""

import argparse
import sys

from phloop.cli.ask import ask
from phloop.cli.options import positive
from phloop.cli.rig_access import RigAccess, add_rig_options, find_rig, opened, sort_words
from phloop.cli.show import note, print_json
from phloop.firmware_py.rig.wiring import Pumps
from phloop.inputs.errors import InputError, RunError, suggest
from phloop.inputs.units import FLOW, ML, TIME, rounded

HELD = "Control is on hold: put the tube back in the tank, then run `phloop reset`."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Put the tube's end in a beaker first: the pH is not watched. Interlocks and the daily limit apply."
    parser.add_argument("device", nargs="?", metavar="PUMP", help="base, acid or feed; not needed if there is only one")
    add_rig_options(parser)
    parser.add_argument("--duration", type=positive(TIME), default=10.0, metavar="TIME", help="default 10s")
    parser.add_argument("--flow", type=positive(FLOW), metavar="FLOW", help="default max_flow")


def _put_back(access: RigAccess, pump: str) -> None:
    """Only a person can say that the tube is back. An answer that was piped in beforehand says nothing."""
    if sys.stdin and sys.stdin.isatty():
        ask("Control is on hold. Put the tube back in the tank, then press Enter", str, HELD, default="")
        access.command("put-back", device=pump)
    else:
        note(HELD)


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
        try:
            litres = access.run_pump(name, args.flow or pumps[name].max_flow, args.duration)
        except RunError as error:
            raise RunError(f"{error}. {HELD}") if access.running else error from None
    if args.json:
        print_json({"pump": name, "seconds": args.duration, "pumped_ml": litres / ML})
    else:
        print(f"The {name} pump gave about {rounded(litres / ML)} mL.")
    if access.running:
        _put_back(access, name)
    return 0
