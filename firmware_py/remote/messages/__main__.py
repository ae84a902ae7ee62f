"""Reads lines from the controller until that ends. Each service has a thread, so a dead one delays no other."""

import json
import pickle
import queue
import signal
import sys
import threading
import time
from contextlib import suppress
from datetime import datetime

from phloop.firmware_py.operator.message_service import Service
from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.remote.messages.mailbox import Mailbox
from phloop.firmware_py.remote.process import report
from phloop.firmware_py.rig.schedule import find_zone
from phloop.inputs.errors import InputError

LOOK_EVERY = 0.5  # seconds
problems: dict[int, Reason | None] = {}  # by the number of the URL


def _note(number: int, problem: Reason | None) -> None:
    if problems.get(number) != problem:
        problems[number] = problem
        found = [each for each in list(problems.values()) if each]
        alike = [each.detail for each in found if each.code == found[0].code]
        report(Reason(found[0].code, detail=" and ".join(alike)) if found else None)


def _serve(number: int, url: str, rig_name: str, lines: "queue.SimpleQueue[tuple[str, bool] | None]") -> None:
    try:
        service = Service(number, url)
    except InputError:
        _note(number, Reason("notify-url", detail=str(number)))
        while lines.get():
            pass
        return

    def send(batch: list[str], urgent: bool) -> bool:
        return service.send(f"phloop: {rig_name}", "\n".join(batch), urgent)

    mailbox, ending = Mailbox(send), False
    while not ending:
        with suppress(queue.Empty):
            while line := lines.get(timeout=LOOK_EVERY):
                mailbox.add(*line)
                if lines.empty():
                    break
            ending = line is None
        mailbox.deliver(time.monotonic(), last_chance=ending)
        failing = mailbox.is_failing(time.monotonic())
        _note(number, Reason("messages-undelivered", detail=service.name) if failing else None)


def main(rig_name: str, urls: list[str], timezone: str | None) -> None:
    queues: list[queue.SimpleQueue[tuple[str, bool] | None]] = [queue.SimpleQueue() for _ in urls]
    services = enumerate(zip(urls, queues, strict=True), 1)
    threads = [
        threading.Thread(target=_serve, args=(number, url, rig_name, lines)) for number, (url, lines) in services
    ]
    for thread in threads:
        thread.start()
    try:
        for message in sys.stdin.buffer:
            wall, text, is_urgent = json.loads(message)
            for lines in queues:
                lines.put((f"{datetime.fromtimestamp(wall, find_zone(timezone)):%d %b %H:%M} {text}", is_urgent))
    finally:
        for lines in queues:
            lines.put(None)
        for thread in threads:  # Apprise cannot send once the interpreter is ending
            thread.join()


# systemd signals all processes at once. This one ends when the controller has said its last.
signal.signal(signal.SIGTERM, signal.SIG_IGN)
with suppress(EOFError):
    main(*pickle.load(sys.stdin.buffer))
