"""The rig file's `[notify]` table. Its URLs hold secrets, so no message here quotes one."""

from datetime import time
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from phloop.firmware_py.rig.schedule import parse_time_of_day
from phloop.inputs.errors import InputError
from phloop.inputs.toml import Table

MAX_URLS = 10


def _urls(given: Any) -> list[str]:
    urls = [given] if isinstance(given, str) else given
    if not (isinstance(urls, list) and 0 < len(urls) <= MAX_URLS):
        raise InputError(f'must be a list of 1 to {MAX_URLS} Apprise URLs, such as ["ntfys://my-topic"]')
    for number, url in enumerate(urls, 1):
        if not (isinstance(url, str) and "://" in url and len(url) < 2000):
            raise InputError(f"entry {number} is not an Apprise URL, such as ntfys://my-topic")
    return [url.strip() for url in urls]


class Notify(Table):
    urls: Annotated[list[str], BeforeValidator(_urls)] = Field(repr=False)
    summary: Annotated[time, BeforeValidator(parse_time_of_day)] | None = None  # when the daily one is sent
