"""`phloop init`."""

import argparse
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from phloop.cli.init_answers import any_value
from phloop.cli.init_interview import Interview, Tables
from phloop.cli.options import output_file
from phloop.cli.show import note
from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.rig.device_list import check_wiring
from phloop.firmware_py.rig.kinds import KINDS
from phloop.firmware_py.rig.template import FILTER_KEYS, PROBE_KEYS, PUMP_KEYS, parse_tables, render
from phloop.firmware_py.state.folder import write_bytes
from phloop.inputs.errors import InputError
from phloop.inputs.toml import BadKey

FLAGS = {
    "kind": f"what you have: {', '.join(KINDS)}. It sets the defaults",
    "name": "for the dashboard and messages; by default the file's",
    "volume": "of the liquid, such as 100L",
    "flow": "through the tank, such as 500L/h; default none",
    "alkalinity": "of the water, such as 4dKH or 100ppm; by default soft and hard water are allowed for",
    "setpoint": "the pH to hold, or a range such as 5.8-6.2",
    "safe-range": "the pH that does no harm, such as 5-7; no acid is dosed below it, and no base above",
    "acid": "such as HCl=0.1M, or 'muriatic acid 31%%'",
    "base": "such as NaOH=0.1M",
    "max-flow": "of a pump at full speed, such as 60mL/min",
    "daily-limit": "the most that a pump may give in 24 hours; needed without --kind",
    "dead-time": "from a dose until the probe shows it; by default from the volume",
    "probe": f"its driver: {', '.join(PROBE_KEYS)}; default ads1115",
    "pump": f"its driver: {', '.join(PUMP_KEYS)}; default gpio-pwm, or relay for an aquarium or a pool",
    "bottle": "what a full bottle of reagent holds, such as 1L, to be told when it runs low",
    "filter": f"what tells that a pool's filter is running: {', '.join(FILTER_KEYS)}; default none",
    "filter-hours": "when a pool's filter runs, such as 08:00-18:00; default always",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It asks no questions once the flags give all that has no default."
    parser.add_argument("rig", nargs="?", type=output_file, default="rig.toml", metavar="RIG", help="default rig.toml")
    for flag, meaning in FLAGS.items():
        parser.add_argument(f"--{flag}", metavar="X", help=meaning)
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any key, such as probe.port=/dev/ttyUSB0"
    )
    parser.add_argument("--force", action="store_true", help="replace an existing file")


def _setting(text: str) -> tuple[str, Any]:
    if not (found := re.fullmatch(r"([\w-]+(?:\.[\w-]+)*) *= *(.+)", text, re.ASCII)):
        raise InputError(f"--set: write it like probe.channel=1, not {text!r}")
    return found[1], any_value(found[2])


def _until_sound(interview: Interview, ask: Callable[[], Tables]) -> Tables:
    while True:
        try:
            rig = parse_tables(tables := ask())
            check_wiring(rig)
            build_law(rig)
            return tables
        except BadKey as error:
            if not interview.forget(error.key):
                raise
            note(f"  {error}")


def main(args: argparse.Namespace) -> int:
    path: Path = args.rig
    if path.exists() and not args.force:
        raise InputError(f"{path} exists; name another file, or replace it with --force")
    flags = {flag: text.strip() for flag in FLAGS if (text := getattr(args, flag.replace("-", "_"))) is not None}
    interview = Interview(flags, dict(map(_setting, args.set)))
    name = path.stem[:80]
    _until_sound(interview, lambda: interview.tables(name))
    tables = _until_sound(interview, lambda: interview.with_extras(interview.tables(name)))
    write_bytes(path, render(tables).encode())
    print(f"Wrote {path}. Compare its pins and ports with your wiring.")
    print(f"Next: phloop check {shlex.quote(str(path))}   (add --emulate to try it without hardware)")
    return 0
