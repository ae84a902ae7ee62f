"""One fill of the tank: its name, and when it began, from which a schedule's `after` entries count."""

from dataclasses import dataclass

from phloop.inputs.errors import InputError

LONGEST_NAME = 80  # characters


@dataclass
class Batch:
    began: float  # monotonic
    began_wall: float | None = None  # once the clock has been trusted
    is_dated: bool = False  # `began` has been checked against the date since the computer started
    name: str = ""  # none if nobody has begun one
    is_awaited: bool = False  # it begins when the hold for the refill ends


def batch_name(given: object) -> str:
    if not (isinstance(given, str) and len(given) <= LONGEST_NAME and " ".join(given.split()).isprintable()):
        raise InputError(f"a batch's name is text of up to {LONGEST_NAME} characters, not {given!r:.40}")
    return " ".join(given.split())
