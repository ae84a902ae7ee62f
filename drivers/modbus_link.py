"""The one pymodbus connection to a port, with one try and one deadline for each request."""

import logging
import socket
import struct
import time
from typing import Any

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from phloop.drivers.errors import DeviceError
from phloop.drivers.modbus_wiring import ModbusWiring, tcp_address
from phloop.drivers.serial_port import open_serial

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # every failure is reported as a reason

_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_ILLEGAL_FUNCTION = 1
_REFUSALS = {
    _ILLEGAL_FUNCTION: "it has no such table; check `table`",
    2: "it has no such register; registers count from zero, so 40001 is 0",
    3: "it refused the value; check full_scale",
    4: "it reports a failure of its own",
}


class _SerialClient(ModbusSerialClient):
    def send(self, request: bytes, addr: Any = None) -> int:
        time.sleep(max(3.5 * 11 / self.comm_params.baudrate, 0.00175))  # the silence that parts two frames
        return super().send(request, addr)

    def recv(self, size: int | None) -> bytes:
        # pymodbus waits by the wall clock, which can step back by hours.
        port: Any = self.socket
        deadline, data = time.monotonic() + self.comm_params.timeout_connect, b""
        while not data and time.monotonic() < deadline:
            data = port.read(1)
        return data + port.read(port.in_waiting)


class Link:
    def __init__(self, port: str, line: ModbusWiring) -> None:
        self._port, self._line, self._address = port, line, tcp_address(port)
        self._without_single_write: set[int] = set()
        self._client: Any = (
            ModbusTcpClient(self._address[0], port=self._address[1], retries=0)
            if self._address
            else _SerialClient(port, baudrate=line.baud, retries=0)
        )

    def connect(self, timeout: float) -> None:
        client, line = self._client, self._line
        client.comm_params.timeout_connect = client.transaction.comm_params.timeout_connect = timeout
        if client.socket:
            return
        if not self._address:
            client.socket = open_serial(self._port, line.baud, timeout, line.parity, line.stop_bits)
            return
        try:
            client.socket = socket.create_connection(self._address, timeout)
        except OSError as error:
            raise DeviceError(f"cannot connect ({error.strerror or error}); check its address and power") from None

    def _request(self, wiring: ModbusWiring, method: str, *values: Any, **options: Any) -> Any:
        self.connect(wiring.timeout)
        try:
            return getattr(self._client, method)(wiring.register, *values, device_id=wiring.unit_id, **options)
        except (ModbusException, OSError):
            if self._address and self._client.socket:
                # Drop what is unsent, or an old "on" could arrive when the network returns.
                self._client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close()
            hint = "" if self._address else ", baud and parity"
            raise DeviceError(f"no answer; check its cable, unit_id{hint}") from None

    @staticmethod
    def _accepted(reply: Any) -> Any:
        if reply.isError():
            raise DeviceError(_REFUSALS.get(reply.exception_code, f"Modbus exception {reply.exception_code}"))
        return reply

    def read(self, wiring: ModbusWiring) -> list[int]:
        reply = self._accepted(self._request(wiring, _READS[wiring.table], count=wiring.words))
        words = [int(bit) for bit in reply.bits[:1]] if wiring.is_bit else reply.registers
        if len(words) != wiring.words or reply.function_code > 4:
            raise DeviceError("its answer does not fit the question")
        return words

    def write(self, wiring: ModbusWiring, words: list[int]) -> None:
        if wiring.is_bit:
            reply = self._request(wiring, "write_coil", bool(words[0]))
        elif len(words) > 1 or wiring.unit_id in self._without_single_write:
            reply = self._request(wiring, "write_registers", words)
        else:
            reply = self._request(wiring, "write_register", words[0])
            if reply.isError() and reply.exception_code == _ILLEGAL_FUNCTION:
                reply = self._accepted(self._request(wiring, "write_registers", words))
                self._without_single_write.add(wiring.unit_id)
        echo = {5: reply.bits[:1], 6: reply.registers, 16: words}.get(self._accepted(reply).function_code)
        if echo != words or reply.address != wiring.register:
            raise DeviceError("its answer does not fit the question")

    def close(self) -> None:
        self._client.close()
