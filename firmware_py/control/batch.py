"""When the batch began, from which a schedule's `after` entries count."""

from dataclasses import dataclass


@dataclass
class Batch:
    began: float  # monotonic
    began_wall: float | None = None  # once the clock has been trusted
    is_dated: bool = False  # `began` has been checked against the date since the computer started
