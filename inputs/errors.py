"""The two ways a command can fail, each with a one-line message that names the cause."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave is wrong: exit status 2."""


class RunError(RuntimeError):
    """Something failed while running: exit status 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the nearest choice, or else all of them."""
    spelling = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), spelling, n=1)
    return f"did you mean {spelling[near[0]]}?" if near else f"choose from {', '.join(spelling.values())}"
