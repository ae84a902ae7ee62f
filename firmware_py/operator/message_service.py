"""One Apprise URL. It is known only by its number and its kind, since the rest holds secrets."""

import logging

import apprise

from phloop.firmware_py.reasons import Reason
from phloop.inputs.errors import InputError

logging.disable(logging.CRITICAL)  # Apprise and its libraries log the URLs that fail


class Service:
    def __init__(self, number: int, url: str) -> None:
        self._apprise = apprise.Apprise()
        if not self._apprise.add(url):
            raise InputError(Reason("notify-url", detail=str(number)).text)
        self.name = f"entry {number} of notify.urls ({self._apprise[0].service_name})"

    def send(self, title: str, body: str, urgent: bool = False) -> bool:
        kind = apprise.NotifyType.WARNING if urgent else apprise.NotifyType.INFO
        return bool(self._apprise.notify(body, title, kind, apprise.NotifyFormat.TEXT))
