import asyncio
import logging
from pathlib import Path

from phloop.firmware_py.remote.listening import listen_when_free
from phloop.firmware_py.remote.modbus.server import Station
from phloop.firmware_py.remote.process import serve
from phloop.firmware_py.rig.modbus_server import ModbusServer


def main(settings: ModbusServer, state_dir: Path) -> None:
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # or any client could fill the journal
    listen_when_free("Modbus server", *settings.endpoint).close()  # pymodbus opens its own, and names no cause
    asyncio.run(Station(state_dir, settings.writable).serve(*settings.endpoint))


serve(main)
