"""A Modbus TCP server on loopback, for all the devices that share one port of the rig file."""

import math
import socketserver
import struct
import threading
from contextlib import suppress

from phloop.firmware_py.rig.wiring import Interlock
from phloop.sim.emulators.bench import Terminal

_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding", 16: "holding"}
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _DEVICE_FAILURE, _BUSY = 1, 2, 3, 4, 6


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    server: "ModbusServer"

    def handle(self) -> None:
        with suppress(OSError):
            while len(header := self.rfile.read(7)) == 7:
                transaction, _, length, unit = struct.unpack(">HHHB", header)
                if reply := self.server.answer(unit, self.rfile.read(length - 1)):
                    self.wfile.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)


def _words(terminal: Terminal) -> list[int]:
    wiring, number = terminal.wiring, terminal.measure()
    if terminal.fault in ("all-ones", "all-zeros"):
        return [0xFFFF if terminal.fault == "all-ones" else 0] * wiring.words
    if isinstance(terminal.device, Interlock):
        return wiring.encode(bool(number) == (wiring.ok_when == "high"))
    if math.isnan(number):
        raise ValueError("no reading")
    return wiring.encode((number - wiring.offset) / wiring.scale)


class ModbusServer(socketserver.ThreadingTCPServer):
    FAULTS = ("silent", "refuses", "refuses-speed", "busy", "all-ones", "all-zeros")
    daemon_threads, block_on_close = True, False

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Connection)
        self.address = f"tcp://127.0.0.1:{self.server_address[1]}"
        self._terminals: dict[tuple[int, str, int], list[Terminal]] = {}  # by the register that a request names
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def attach(self, terminal: Terminal) -> None:
        wiring = terminal.wiring
        self._terminals.setdefault((wiring.unit_id, wiring.table, wiring.span[0]), []).append(terminal)

    def answer(self, unit: int, request: bytes) -> bytes:
        function = request[0]
        if function not in _TABLES:
            return bytes([function | 0x80, _ILLEGAL_FUNCTION])
        block = self._terminals.get((unit, _TABLES[function], int.from_bytes(request[1:3])), [])
        block = [each for each in block if function > 4 or each.wiring.span[1] == int.from_bytes(request[3:5])]
        if not block:
            return bytes([function | 0x80, _ILLEGAL_ADDRESS])
        terminal = block[0]
        if terminal.fault == "unplugged":
            raise ConnectionResetError
        if terminal.fault == "silent":
            return b""
        if terminal.fault == "busy":
            return bytes([function | 0x80, _BUSY])
        if terminal.fault != "refuses":
            with suppress(ValueError, struct.error):
                return self._read(block, function) if function <= 4 else self._write(terminal, request)
        return bytes([function | 0x80, _DEVICE_FAILURE])

    @staticmethod
    def _read(block: list[Terminal], function: int) -> bytes:
        first, count = block[0].wiring.span
        words = [0] * count
        for terminal in block:
            start = terminal.wiring.register - first
            words[start : start + terminal.wiring.words] = _words(terminal)
        data = bytes([words[0] & 1]) if function <= 2 else struct.pack(f">{len(words)}H", *words)
        return bytes([function, len(data)]) + data

    @staticmethod
    def _write(terminal: Terminal, request: bytes) -> bytes:
        wiring, data = terminal.wiring, request[6:] if request[0] == 16 else request[3:]
        count = wiring.decode(list(struct.unpack(f">{len(data) // 2}H", data)))
        if terminal.fault == "refuses-speed" and count != wiring.zero:
            return bytes([request[0] | 0x80, _ILLEGAL_VALUE])
        terminal.drive(min(max((count - wiring.zero) / (wiring.full_scale - wiring.zero), 0.0), 1.0))
        return request[:5]

    def close(self) -> None:
        self.shutdown()
        self.server_close()
