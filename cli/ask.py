"""Questions, put on standard error and answered at a terminal or through a pipe."""

import sys
from collections.abc import Callable
from typing import TypeVar

from phloop.cli.show import note
from phloop.inputs.errors import InputError

Answer = TypeVar("Answer")


def ask(question: str, check: Callable[[str], Answer], advice: str, default: str | None = None) -> Answer:
    """Only a terminal is asked again after a bad answer. `advice` names the flags that would have answered."""
    terminal = sys.stdin is not None and sys.stdin.isatty()
    prompt = f"{question}{f' [{default}]' if default else ''}: "
    while True:
        if terminal:
            print(prompt, end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
        if not line:
            raise InputError(f"no answer on standard input; {advice}")
        try:
            if not line.strip() and default is None:
                raise InputError("this needs an answer")
            return check(line.strip() or default or "")
        except InputError as error:
            if not terminal:
                raise InputError(f"{question}: {error}") from None
            note(f"  {error}")


def yes_or_no(text: str) -> bool:
    if text.casefold() not in ("yes", "y", "true", "no", "n", "false"):
        raise InputError(f"answer yes or no, not {text!r}")
    return text.casefold() in ("yes", "y", "true")
