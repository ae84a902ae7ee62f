"""The two ways a command can fail, each with a one-line message that names the cause."""

import difflib
import shlex
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Something the user gave is wrong: exit status 2."""


class NeedsFlags(InputError):
    """An input with several meanings. `flags`, added to the command, settle it."""

    def __init__(self, problem: str, *flags: str) -> None:
        super().__init__(f"{problem}: {shlex.join(flags)}")
        self.problem, self.flags = problem, flags


class RunError(RuntimeError):
    """Something failed while running: exit status 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the nearest choice, or else all of them."""
    spelling = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), spelling, n=1)
    return f"did you mean {spelling[near[0]]}?" if near else f"choose from {', '.join(spelling.values())}"


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
