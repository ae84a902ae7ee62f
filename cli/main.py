"""The `phloop` command. Only the chosen command's module is imported, so that `off` and `run` start quickly."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Collection, Sequence
from typing import NoReturn

from phloop.inputs.errors import InputError, RunError, suggest

# Each has a module of its name here, with `configure(parser)` and `main(args) -> exit status`.
COMMANDS = {
    "run": "control a rig, real or emulated",
    "sim": "simulate a scenario, with one law or several",
    "ph": "print the pH of a mixture",
    "fit": "fit a measured titration",
    "replay": "run an estimator over a logged run",
    "papers": "reproduce the five papers' figures and claims",
    "bench": "measure loop latency on this machine",
    "init": "write a rig file",
    "check": "test the rig file and devices, and say what to expect; doses nothing",
    "calibrate": "calibrate a probe or a pump",
    "prime": "run a pump for a set time",
    "status": "show what the controller is doing, and why",
    "hold": "pause dosing for a set time",
    "reset": "clear a latched fault and resume control",
    "off": "switch the pumps off, and keep them off",
    "recount": "correct the count of reagent used",
    "refill": "say that a bottle is full again",
    "batch": "say that the water or the medium is new",
    "reload": "put an edited rig file in force",
    "notify": "send a test message",
    "report": "sum up a batch or a span: time in range, reagent and alarms",
    "export": "write the history as CSV",
    "service": "start at power-up, under systemd",
    "embed": "build the law and the guard as a C library, for a myRIO, a Cortex-M7 or an FMU",
    "completion": "print a script for tab completion in a shell",
}
ALIASES = {"stop": "off"}
# Only suggested, because some of them would start dosing.
_MEANT = {"start": "run", "on": "reset", "resume": "reset", "pause": "hold", "setup": "init", "test": "check"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> NoReturn:
        from importlib.metadata import version  # slow to import

        print(f"phloop {version('phloop')}")
        parser.exit()


def make_parser(chosen: Collection[str]) -> argparse.ArgumentParser:
    """With the options of the `chosen` commands only."""
    parser = _Parser(prog="phloop", description="An adaptive pH controller and its simulator.", allow_abbrev=False)
    parser.add_argument("-V", "--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        aliases = [alias for alias in ALIASES if ALIASES[alias] == name]
        command = commands.add_parser(
            name, aliases=aliases, help=purpose, description=f"{purpose}.", allow_abbrev=False
        )
        if name in chosen:
            module = importlib.import_module(f"phloop.cli.{name}")
            module.configure(command)
            command.set_defaults(main=module.main)
    return parser


def _parse(words: Sequence[str]) -> argparse.Namespace:
    first, *rest = words or ["help"]
    name = ALIASES.get(first.lower(), first.lower())
    if name == "help":
        return _parse([*rest[:1], "--help"])
    if name not in COMMANDS and not name.startswith("-"):
        meant = "did you mean --version?" if name == "version" else suggest(_MEANT.get(name, name), COMMANDS)
        raise InputError(f"no command {first!r}; {meant}")
    words = [name if name in COMMANDS else first, *rest]
    return make_parser([name]).parse_args(words, argparse.Namespace(words=words))


def _fail(problem: object, status: int) -> int:
    print("phloop:", *str(problem).splitlines(), file=sys.stderr)
    return status


def main(words: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a rig's name may not fit the locale
    try:
        args = _parse(sys.argv[1:] if words is None else words)
        return int(args.main(args))
    except InputError as error:
        return _fail(error, 2)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (RunError, OSError) as error:
        return _fail(error, 1)
    except ModuleNotFoundError as error:  # SciPy on 32-bit ARM, or a part of Unix on Windows
        return _fail(f"this command needs the module {error.name}, which this machine does not have", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)
