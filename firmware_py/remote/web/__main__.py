import socket
import time
from pathlib import Path

import uvicorn

from phloop.firmware_py.remote.process import report, serve
from phloop.firmware_py.remote.web.address import Address
from phloop.firmware_py.remote.web.api import build_app
from phloop.firmware_py.rig import Rig

RETRY = 2.0  # seconds


def _listen(address: Address) -> socket.socket:
    """The port may be taken for now, or the network not up yet."""
    while True:
        try:
            listener = address.listen()
        except OSError as error:
            report(address.trouble(error))
            time.sleep(RETRY)
        else:
            report(None)
            return listener


def main(rig: Rig, state_dir: Path, address: Address) -> None:
    config = uvicorn.Config(
        build_app(rig, state_dir, address),
        http="h11",  # it bounds the size of the headers
        ws="none",
        lifespan="off",
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    uvicorn.Server(config).run([_listen(address)])


serve(main)
