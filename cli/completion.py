"""`phloop completion`."""

import argparse
import importlib

from phloop.cli.main import COMMANDS, make_parser

_FILES = ("RIG", "FILE", "SCENARIO")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "For bash: phloop completion bash >> ~/.bash_completion, and log in again."
    parser.add_argument("shell", choices=("bash", "zsh", "tcsh"))


def _is_usable(name: str) -> bool:
    """A board may lack the libraries of a desktop command."""
    try:
        importlib.import_module(f"phloop.cli.{name}")
    except ModuleNotFoundError:
        return False
    return True


def main(args: argparse.Namespace) -> int:
    import shtab

    parser = make_parser([name for name in COMMANDS if _is_usable(name)])
    commands = next(action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    for action in (action for command in commands.choices.values() for action in command._actions):
        if action.metavar in (*_FILES, "DIR"):
            vars(action)["complete"] = shtab.DIRECTORY if action.metavar == "DIR" else shtab.FILE
    print(shtab.complete(parser, args.shell))
    return 0
