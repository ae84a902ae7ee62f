"""`phloop embed`."""

import argparse
from pathlib import Path

from phloop.embed.build import embed
from phloop.embed.refusals import left_to_caller
from phloop.embed.targets import TARGETS
from phloop.firmware_py.rig import load_rig
from phloop.inputs.errors import InputError
from phloop.inputs.toml import in_file


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", metavar="RIG", help="a rig file, which is compiled in")
    parser.add_argument("--target", choices=TARGETS, required=True, help="what is to run it")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")


def main(args: argparse.Namespace) -> int:
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"--out: {args.out} is not a folder")
    with in_file(args.rig):
        rig = load_rig(args.rig)
        names = embed(rig, args.target, args.out)
    print(f"Wrote {', '.join(names)} in {args.out}, with law {rig.control.law} and the guard.")
    print(f"Left to your program: {', '.join(['the probe and its calibration', 'the pumps', *left_to_caller(rig)])}.")
    for name, pump in rig.pumps.fitted().items():
        if pump.daily_limit is None:
            print(f"There is no pumps.{name}.daily_limit. Set one before this drives a real pump.")
    return 0
