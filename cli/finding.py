"""One line of what `phloop check` reports."""

from typing import NamedTuple

OK, WARNING, PROBLEM = "ok", "warning", "problem"


class Finding(NamedTuple):
    level: str
    subject: str
    text: str
