"""Types for command-line options."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from phloop.inputs.errors import InputError
from phloop.inputs.units import Dimension

Value = TypeVar("Value")


def option(parse: Callable[[str], Value]) -> Callable[[str], Value]:
    """Let argparse show an InputError's own words."""

    def convert(text: str) -> Value:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def positive(dimension: Dimension) -> Callable[[str], float]:
    def parse(text: str) -> float:
        value = dimension.parse(text)
        if value <= 0.0:
            raise InputError(f"must be above zero, not {text!r}")
        return value

    return option(parse)


def whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and least <= int(text) <= most):
            raise InputError(f"must be a whole number from {least} to {most}, not {text!r}")
        return int(text)

    return option(parse)


@option
def output_file(text: str) -> Path:
    """Checked before the work starts, so that no result is lost to a mistyped folder."""
    path = Path(text)
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write a file at {text!r}")
    return path


@option
def plot_file(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{text!r} must end in .png, .svg or .pdf")
    return output_file(text)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, and all else on standard error")


def add_state(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", type=Path, metavar="DIR", help="the state folder; by default RIG.state, beside RIG")
