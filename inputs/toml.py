"""TOML files checked against a schema, with one-line errors that name the key."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from phloop.inputs.errors import InputError, suggest
from phloop.inputs.text import code_page_doubt, read_text
from phloop.inputs.units import parse_number, parse_ph

MAX_BYTES = 1_000_000


class BadKey(InputError):
    """An error under a dotted key; enclosing tables put their own names in front."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


@contextmanager
def under(key: str) -> Iterator[None]:
    """Blame `key` for any InputError raised inside."""
    try:
        yield
    except BadKey as error:
        raise BadKey(".".join(filter(None, (key, error.key))), error.problem) from None
    except InputError as error:
        raise BadKey(key, str(error)) from None


@contextmanager
def in_file(path: object) -> Iterator[None]:
    """Put the file's name before the key that is blamed."""
    try:
        yield
    except BadKey as error:
        doubt = "" if str(error).isascii() else code_page_doubt(Path(str(path)))
        raise InputError(f"{path}: {error}{doubt and '; '}{doubt}") from None


class Table(BaseModel):
    """A TOML table: read-only, strictly typed, and without unknown keys."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config["extra"] == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise BadKey(key, f"unknown key; {suggest(key, cls.model_fields)}")
        return data


Number = Annotated[float, BeforeValidator(lambda v: parse_number(v.strip()) if isinstance(v, str) else v)]
Ph = Annotated[float, BeforeValidator(lambda v: parse_ph(v) if isinstance(v, str) else v), Field(ge=0.0, le=14.0)]
AnyTable = TypeVar("AnyTable", bound=Table)

_WORDING = {
    "missing": "is missing",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    "float_type": "must be a number",
    "int_type": "must be a whole number, without quotes",
    "bool_type": "must be true or false, without quotes",
    "string_too_short": "must have some text",
    "string_type": "must be text in quotes",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "literal_error": "must be {expected}",
}


def _hidden(text: str) -> str:
    """Errors go to logs, and a URL may hold a secret."""
    return re.sub(r"://\S+", "://...", text)


def validate(schema: type[AnyTable], data: object) -> AnyTable:
    try:
        return schema.model_validate(data)
    except ValidationError as failure:
        first = failure.errors()[0]
    context = first.get("ctx", {})
    with under(".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])):
        if isinstance(context.get("error"), InputError):
            raise context["error"]
        problem = _WORDING[first["type"]].format(**context) if first["type"] in _WORDING else first["msg"]
        raise InputError(
            problem if first["type"] == "missing" else f"{problem}, not {_hidden(repr(first['input'])):.40}"
        )


def _hint(line: str) -> str:
    if line.startswith("```"):
        return "; remove the lines of backticks"
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        return "; use straight quotes"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; use a decimal point"
    if re.search(r"=\s*[^\s\"'\[{]", line):
        return '; text and quantities go in quotes, as in "2.5 L"'
    return ""


def read_toml(path: Path) -> dict[str, Any]:
    # Text pasted from a page or a word processor is often spaced with no-break spaces.
    text = re.sub("[\u00a0\u202f]", " ", read_text(path, MAX_BYTES))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
        doubt = "" if line.isascii() else code_page_doubt(path)
        raise InputError(f"{path}: {error}: {_hidden(line)!r:.80}{_hint(line)}{doubt and '; '}{doubt}") from None
