"""`phloop recount`."""

import argparse

from phloop.cli.options import option
from phloop.cli.target import add_target, existing_folder
from phloop.firmware_py.operator.commands import check_recount, describe_recount
from phloop.firmware_py.state import guard_file
from phloop.firmware_py.state.command_socket import request_or_lock
from phloop.firmware_py.state.history import log_event
from phloop.inputs.units import ML, VOLUME


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "For when the count is wrong: after a run with water, or a pump that lost its link. It is logged."
    parser.add_argument("pump", metavar="PUMP", help="base, acid or feed")
    add_target(parser)
    meaning = "what it really put in the tank in the last 24 hours, such as 0mL"
    parser.add_argument("--used", type=option(VOLUME.parse), required=True, metavar="VOLUME", help=meaning)


def main(args: argparse.Namespace) -> int:
    folder = existing_folder(args)
    message = {"command": "recount", "source": "command line", "pump": args.pump, "ml": args.used / ML}
    with request_or_lock(folder, message) as answer:
        if not answer:
            with guard_file.edited(folder) as stored:
                check_recount(args.pump, stored.usage, args.used)
                text = describe_recount(args.pump, stored.usage[args.pump].used, args.used)
                stored.usage[args.pump].correct(0.0, args.used)
            log_event(folder, "command", "command line", text)
    print(f"The {args.pump} pump now counts {args.used / ML:.6g} mL in the last 24 hours.")
    return 0
