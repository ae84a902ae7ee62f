"""Answers Modbus requests from the controller's status and, if the rig file allows it, passes three commands to it."""

import asyncio
import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from phloop.firmware_py.remote.modbus.registers import COUNT, HOLD, SETPOINT, STOP, Status, hold_left, registers
from phloop.firmware_py.remote.rate_limit import RateLimit
from phloop.firmware_py.remote.requests import is_ticking, send_command
from phloop.firmware_py.state.command_socket import NoAnswer, request
from phloop.inputs.errors import InputError

FRESH = 0.2  # seconds; however many clients poll, the controller is asked no more often
PATIENCE = 0.5  # seconds for its answer, since a client commonly waits for one
RENEW_HOLD_AT = 0.9  # of its length; a PLC may write a hold in every scan, and each that is obeyed is logged and stored
_READS, _WRITES, _ANY_UNIT = (3, 4), (6, 16), 0


class Station:
    def __init__(self, state_dir: Path, writable: bool) -> None:
        self._state_dir, self._writable = state_dir, writable
        self._status: Status | None = None
        self._asked_at, self._asking = -math.inf, asyncio.Lock()
        self._commands = RateLimit(2.0, burst=20)

    async def serve(self, host: str, port: int) -> None:
        table = SimData(0, values=[0] * COUNT, datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(_ANY_UNIT, [table], action=self._answer), address=(host, port))
        await server.serve_forever()

    def _ask(self) -> Status | None:
        with suppress(NoAnswer):
            status = request(self._state_dir, {"command": "status"}, PATIENCE)
            return status if is_ticking(status) else None
        return None

    async def _latest(self) -> Status | None:
        async with self._asking:
            if time.monotonic() - self._asked_at >= FRESH:
                self._status = await asyncio.to_thread(self._ask)
                self._asked_at = time.monotonic()
        return self._status

    async def _answer(
        self, function: int, _: int, address: int, count: int, table: list[int], values: list[Any] | None
    ) -> ExcCodes | None:
        if function in _READS:
            table[:COUNT] = registers(await self._latest())
            return None
        if function not in _WRITES or not self._writable:
            return ExcCodes.ILLEGAL_FUNCTION
        if not values:  # pymodbus reads a single write back, for its answer
            return None
        if address < SETPOINT or address + count > STOP + 1:
            return ExcCodes.ILLEGAL_ADDRESS
        try:
            return await self._write(dict(enumerate(values, address)))
        except InputError:  # the controller logs what it refuses
            return ExcCodes.ILLEGAL_VALUE
        except NoAnswer:
            return ExcCodes.DEVICE_FAILURE

    async def _write(self, written: dict[int, int]) -> ExcCodes | None:
        """A stop is obeyed whatever comes with it. Nothing that is written can end a stop, or shorten a hold."""
        if written.pop(STOP, 0):
            await self._send("stop", {})
        if not any(written.values()):
            return None
        if (status := await self._latest()) is None:
            return ExcCodes.DEVICE_FAILURE
        commands = {}
        if status["mode"] not in ("off", "fault") and hold_left(status) < RENEW_HOLD_AT * written.get(HOLD, 0):
            commands["hold"] = {"seconds": float(written[HOLD])}
        if written.get(SETPOINT, 0) not in (0, round(1000.0 * status["setpoint"])):
            commands["setpoint"] = {"setpoint": written[SETPOINT] / 1000.0}
        for name, fields in commands.items():
            if self._commands.book(time.monotonic()) is None:
                return ExcCodes.DEVICE_BUSY
            await self._send(name, fields)
        return None

    async def _send(self, name: str, fields: dict[str, float]) -> None:
        await asyncio.to_thread(send_command, self._state_dir, "modbus", name, fields)
        self._asked_at = -math.inf
