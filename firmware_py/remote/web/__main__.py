from pathlib import Path

import uvicorn

from phloop.firmware_py.remote.listening import listen_when_free
from phloop.firmware_py.remote.process import serve
from phloop.firmware_py.remote.web.address import Address
from phloop.firmware_py.remote.web.api import build_app
from phloop.firmware_py.rig import Rig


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
    uvicorn.Server(config).run([listen_when_free("dashboard", address.host, address.port)])


serve(main)
