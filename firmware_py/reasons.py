"""Whatever blocks dosing, alarms, latches or advises. Logic goes by its code and its device; words are for people."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from phloop.firmware_py.wording import WORDING

Key = tuple[str, str | None]


class Reason(NamedTuple):
    code: str
    device: str | None = None
    detail: str = ""  # what its wording leaves open, such as a driver's own words or a figure
    cause: "Reason | None" = None  # of an alarm that dosing is blocked

    @property
    def key(self) -> Key:
        """The same for as long as the trouble is the same, whatever its details."""
        return self.code, self.device

    def _filled(self, template: str) -> str:
        return template.format(device=self.device, detail=self.detail)

    @property
    def statement(self) -> str:
        """Its text, less what a terminal's user is told to type."""
        said = self._filled(WORDING[self.code].statement)
        return f"{said}: {self.cause.statement}" if self.cause else said

    @property
    def text(self) -> str:
        root = self.cause or self
        hint = root._filled(WORDING[root.code].hint)
        return f"{self.statement}; {hint}" if hint else self.statement

    @property
    def remedy(self) -> str:
        """Empty for a stop that needs none, such as a hold."""
        return WORDING[(self.cause or self).code].remedy


class Told(NamedTuple):
    """A reason as the status and `GuardedController.reasons` give it."""

    kind: str  # blocked, alarm, fault or advice
    code: str
    device: str | None
    text: str
    remedy: str


def texts(reasons: Iterable[Reason]) -> tuple[str, ...]:
    return tuple(reason.text for reason in reasons)


def told(
    faults: Sequence[Reason], blocked_by: Iterable[Reason], alarms: Iterable[Reason], advice: Iterable[Reason] = ()
) -> tuple[Told, ...]:
    """A fault blocks too, but is given once."""
    blocks = [each for each in blocked_by if each not in faults]
    kinds = {"fault": faults, "blocked": blocks, "alarm": alarms, "advice": advice}
    return tuple(Told(kind, each.code, each.device, each.text, each.remedy) for kind in kinds for each in kinds[kind])
