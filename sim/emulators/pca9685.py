"""A PCA9685, register by register, and the TB6612 bridges that motor boards put behind it."""

import errno

from phloop.sim.emulators.bench import Terminal

_MODE1, _MODE2, _LED0, _PRE_SCALE = 0x00, 0x01, 0x06, 0xFE
_RESTART, _AUTO_INCREMENT, _SLEEP, _INVERT = 0x80, 0x20, 0x10, 0x10
_FULL = 0x1000


class Pca9685:
    FAULTS = ("all-ones", "all-zeros", "resets")

    def __init__(self) -> None:
        self._terminals: list[Terminal] = []
        self.power_up()

    def attach(self, terminal: Terminal) -> None:
        self._terminals.append(terminal)

    def power_up(self) -> None:
        self.registers, self._pointer = bytearray(256), 0
        self.registers[: _LED0 + 64] = b"\x11\x04\xe2\xe4\xe8\xe0" + b"\0\0\0\x10" * 16
        self.registers[_PRE_SCALE] = 0x1E
        self._drive()

    def _has(self, fault: str) -> bool:
        return any(terminal.fault == fault for terminal in self._terminals)

    def duty(self, channel: int) -> float:
        """The share of the time that its pin is high."""
        first = _LED0 + 4 * channel
        on, off = (int.from_bytes(self.registers[at : at + 2], "little") for at in (first, first + 2))
        stopped = off & _FULL or self.registers[_MODE1] & (_SLEEP | _RESTART)
        share = 0.0 if stopped else 1.0 if on & _FULL else (off - on) % _FULL / _FULL
        return 1.0 - share if self.registers[_MODE2] & _INVERT else share

    def _drive(self) -> None:
        for terminal in self._terminals:
            speed, *bridge = map(self.duty, terminal.wiring.channels)
            # A bridge turns its motor while its inputs differ. Backwards, a pump gives nothing.
            terminal.drive(speed * max(bridge[0] - bridge[1], 0.0) if bridge else speed)

    def _next(self) -> int:
        at = self._pointer
        if self.registers[_MODE1] & _AUTO_INCREMENT:
            self._pointer = (at + 1) % 256
        return at

    def _store(self, at: int, byte: int) -> None:
        mode = self.registers[_MODE1]
        if at == _MODE1:
            # Sleep halts running channels until RESTART is written as 1, or any channel is written.
            put_to_sleep = byte & _SLEEP and any(self.duty(channel) for channel in range(16))
            halted = put_to_sleep or (mode & _RESTART and not byte & _RESTART)
            byte = byte & ~_RESTART | (_RESTART if halted else 0)
        elif _LED0 <= at < _LED0 + 64:
            self.registers[_MODE1] &= ~_RESTART
        if at != _PRE_SCALE or mode & _SLEEP:
            self.registers[at] = byte

    def _be_there(self) -> None:
        if self._has("unplugged"):
            raise OSError(errno.EIO, "Remote I/O error")

    def write(self, data: bytes) -> None:
        self._be_there()
        if self._has("resets"):
            self.power_up()
        if data and not (self._has("all-ones") or self._has("all-zeros")):
            self._pointer = data[0]
            for byte in data[1:]:
                self._store(self._next(), byte)
            if data[1:]:
                self._drive()

    def read(self, count: int) -> bytes:
        self._be_there()
        if self._has("all-ones") or self._has("all-zeros"):
            return (b"\xff" if self._has("all-ones") else b"\0") * count
        return bytes(self.registers[self._next()] for _ in range(count))
