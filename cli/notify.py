"""`phloop notify`."""

import argparse
from pathlib import Path

from phloop.firmware_py.operator.message_service import Service
from phloop.firmware_py.rig import load_rig
from phloop.inputs.errors import InputError, RunError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", nargs="?", type=Path, default=Path("rig.toml"), metavar="RIG", help="default rig.toml")


def main(args: argparse.Namespace) -> int:
    rig = load_rig(args.rig)
    if not rig.notify:
        raise InputError(f'{args.rig} has no [notify] table; add one with urls = ["ntfys://my-topic"]')
    services, failed = [Service(number, url) for number, url in enumerate(rig.notify.urls, 1)], []
    for service in services:
        if service.send(f"phloop: {rig.name}", "This is a test message. Faults and alarms will come this way."):
            print(f"Sent to {service.name}.")
        else:
            failed.append(service.name)
    if failed:
        raise RunError(f"no message reached {', '.join(failed)}; check the URL and the network")
    return 0
