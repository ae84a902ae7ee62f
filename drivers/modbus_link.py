"""The one pymodbus connection to a port, with one try and one deadline for each request."""

import logging
import socket
import struct
import time
from contextlib import suppress
from typing import Any

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from phloop.drivers.errors import DeviceError, Refused
from phloop.drivers.modbus_wiring import ModbusWiring, tcp_address
from phloop.drivers.serial_port import open_serial

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # every failure is reported as a reason

_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_SINGLE_WRITES = (5, 6)
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_REFUSALS = {
    _ILLEGAL_FUNCTION: "it has no such table; check `table`",
    _ILLEGAL_ADDRESS: "it has no such register; registers count from zero, so 40001 is 0",
    _ILLEGAL_VALUE: "it refused the value; check full_scale",
    4: "it reports a failure of its own",
    6: "it is too busy; see what else talks to it",
    10: "its gateway has no way to it; check unit_id",
    11: "it does not answer its gateway; check its cable and unit_id",
}


class _SerialClient(ModbusSerialClient):
    """Many RS-485 adapters hear what they send, and give a NUL when the line turns round."""

    echoes: bool | None = None  # learned from each read, since the answer to a single write is its own copy
    _sent = b""

    def send(self, request: bytes, addr: Any = None) -> int:
        time.sleep(max(3.5 * 11 / self.comm_params.baudrate, 0.00175))  # the silence that parts two frames
        self._sent = request
        return super().send(request, addr)

    def _frame_start(self, request: bytes, deadline: float) -> bytes:
        """As much as it takes to tell whether a copy of `request` is coming. No frame begins with a NUL."""
        port: Any = self.socket
        data = b""
        while data != request and request.startswith(data) and time.monotonic() < deadline:
            data = (data + port.read(1)).lstrip(b"\0")
        return data

    def recv(self, size: int | None) -> bytes:
        # pymodbus waits by the wall clock, which can step back by hours.
        port: Any = self.socket
        deadline, data = time.monotonic() + self.comm_params.timeout_connect, b""
        request, self._sent = self._sent, b""
        if request:
            data = self._frame_start(request, deadline)
            if request[1] not in _SINGLE_WRITES:
                self.echoes = data == request
            if self.echoes and data == request:
                data = self._frame_start(request, deadline)
        while not data and time.monotonic() < deadline:
            data = port.read(1)
        return data and data + port.read(port.in_waiting)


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
            return getattr(self._client, method)(wiring.span[0], *values, device_id=wiring.unit_id, **options)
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
            code = reply.exception_code  # after a higher one, the request may yet have been carried out
            error = Refused if code <= _ILLEGAL_VALUE else DeviceError
            raise error(_REFUSALS.get(code, f"Modbus exception {code}"))
        return reply

    def _ask(self, wiring: ModbusWiring) -> Any:
        return self._request(wiring, _READS[wiring.table], count=wiring.span[1])

    def _words(self, wiring: ModbusWiring, reply: Any) -> list[int]:
        (first, count), reply = wiring.span, self._accepted(reply)
        words = [int(bit) for bit in reply.bits[:1]] if wiring.is_bit else reply.registers
        if len(words) != count or reply.function_code > 4:
            raise DeviceError("its answer does not fit the question")
        return words[wiring.register - first :][: wiring.words]

    def read(self, wiring: ModbusWiring) -> list[int]:
        return self._words(wiring, self._ask(wiring))

    def confirm(self, wiring: ModbusWiring, words: list[int]) -> None:
        """On a serial line, see that the device holds what was written: an echo could have passed for its answer."""
        if self._address:
            return
        reply = self._ask(wiring)
        if reply.isError() and reply.exception_code in (_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS):
            return  # the register cannot be read, but the device is there
        if (held := self._words(wiring, reply)) != words:
            raise DeviceError(f"it was told to stop, but still holds {wiring.decode(held):g}")

    def write(self, wiring: ModbusWiring, words: list[int]) -> None:
        if not self._address and self._client.echoes is None:
            with suppress(DeviceError):  # a stop is sent even to a device that does not answer
                self._ask(wiring)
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
