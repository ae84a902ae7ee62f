"""The start and the end of a remote process, from the inside."""

import json
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from phloop.firmware_py.reasons import Reason
from phloop.inputs.errors import InputError, RunError


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 4096):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def report(problem: Reason | None) -> None:
    """Tell the controller, which raises an alarm for it; None ends that."""
    with suppress(OSError):
        os.write(sys.stdout.fileno(), f"{json.dumps(problem and problem._asdict())}\n".encode())


def serve(main: Callable[..., None]) -> None:
    """In the new process: call `main` with the arguments that the controller sends."""
    try:
        arguments = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        main(*arguments)
    except (EOFError, KeyboardInterrupt):
        pass
    except (InputError, RunError) as error:
        sys.exit(f"phloop: {error}")
