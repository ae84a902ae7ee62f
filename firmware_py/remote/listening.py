"""A port for a remote process. It may be taken for now, or the network not up yet."""

import os
import socket
import time

from phloop.firmware_py.reasons import Reason
from phloop.firmware_py.remote.process import report

RETRY = 2.0  # seconds


def listen(host: str, port: int) -> socket.socket:
    return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)


def trouble(name: str, host: str, port: int, error: OSError) -> Reason:
    why = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return Reason("cannot-listen", name, f"port {port} of {host}: {why}")


def listen_when_free(name: str, host: str, port: int) -> socket.socket:
    """Meanwhile the controller raises an alarm."""
    while True:
        try:
            listener = listen(host, port)
        except OSError as error:
            report(trouble(name, host, port, error))
            time.sleep(RETRY)
        else:
            report(None)
            return listener
