"""Questions, put on standard error and answered at a terminal or through a pipe."""

import sys
from collections.abc import Callable
from typing import TypeVar

from phloop.cli.show import note
from phloop.inputs.errors import InputError

Answer = TypeVar("Answer")
MOST_PIPED_TRIES = 5


def ask(
    question: str,
    check: Callable[[str], Answer],
    advice: str,
    default: str | None = None,
    patient: bool = False,
    optional: bool = False,
) -> Answer:
    """`advice` names the flags that would have answered. A terminal is asked again after a bad answer.

    A pipe is only if `patient`, because its next line may have been meant as consent to run a pump.
    An `optional` question takes its default where a pipe has run dry.
    """
    terminal = sys.stdin is not None and sys.stdin.isatty()
    prompt = f"{question}{f' [{default}]' if default else ''}: "
    tries = 0
    while True:
        if terminal:
            print(prompt, end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
        if not line and (terminal or not optional):
            if terminal:
                note("")
            raise InputError(f"no answer on standard input; {advice}")
        tries += 1
        try:
            if not line.strip() and default is None:
                raise InputError("this needs an answer")
            return check(line.strip() or default or "")
        except InputError as error:
            subject = question.splitlines()[0]
            if not terminal and not (patient and tries < MOST_PIPED_TRIES):
                raise InputError(f"{subject}: {error}") from None
            note(f"  {error}" if terminal else f"{subject}: {error}")


def yes_or_no(text: str) -> bool:
    if text.casefold() not in ("yes", "y", "true", "no", "n", "false"):
        raise InputError(f"answer yes or no, not {text!r}")
    return text.casefold() in ("yes", "y", "true")
