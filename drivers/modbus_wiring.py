"""The rig file's keys for a Modbus device: where its register is, and how a number is laid out in it."""

import math
import os
import struct
import warnings
from collections.abc import Callable
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from phloop.drivers.base import Wiring
from phloop.inputs.toml import BadKey, Number
from phloop.inputs.units import Duration

FORMATS = {"uint16": ">H", "int16": ">h", "uint32": ">I", "int32": ">i", "float32": ">f"}

# What `register` shadows is a method of the metaclass, which no table uses.
warnings.filterwarnings("ignore", 'Field name "register"', module=__name__)


def tcp_address(port: str) -> tuple[str, int] | None:
    """None for a serial device."""
    if ":" not in port or port.startswith("/"):
        return None
    try:
        parts = urlsplit(port)
        if parts.scheme == "tcp" and parts.hostname and parts.port != 0 and not parts.path.strip("/"):
            return parts.hostname, parts.port or 502
    except ValueError:
        pass
    raise BadKey("port", f'must be like "tcp://192.168.1.20:502" or "/dev/ttyUSB0", not {port!r}')


class ModbusWiring(Wiring):
    port: str = Field(min_length=1)
    unit_id: int = Field(default=1, ge=0, le=255)
    register: int
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    format: Literal["uint16", "int16", "uint32", "int32", "float32"] = "uint16"
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    timeout: Duration = Field(default=0.5, ge=0.01, le=2.0)
    baud: int = Field(default=9600, ge=300, le=1_000_000)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        # Checked here because, in subclasses, pydantic takes the shadowed method for this field's definition.
        if "register" not in self.model_fields_set:
            raise BadKey("register", "is missing")
        if not tcp_address(self.port) and not 1 <= self.unit_id <= 247:
            raise BadKey("unit_id", "must be from 1 to 247 on a serial line")
        if self.is_bit and self.format != "uint16":
            raise BadKey("format", f"a {self.table} is one bit, and has no format")
        if not 0 <= self.register <= 65536 - self.words:
            raise BadKey("register", f"must be from 0 to {65536 - self.words}, not {self.register}")
        return self

    @property
    def connection(self) -> str:
        address = tcp_address(self.port)
        return "tcp://{}:{}".format(*address) if address else self.port

    @property
    def place(self) -> str:
        kind = self.table if self.is_bit else f"{self.table} register"
        return f"{self.connection} unit {self.unit_id} {kind} {self.register}"

    def aliases(self, addresses: Callable[[str], list[str]]) -> list[str]:
        address = tcp_address(self.port)
        ports = [os.path.realpath(self.port)]
        if address:
            ports = [f"tcp://{f'[{host}]' if ':' in host else host}:{address[1]}" for host in addresses(address[0])]
        registers = range(self.register, self.register + self.words)
        return [self.model_copy(update={"port": port, "register": each}).place for port in ports for each in registers]

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def words(self) -> int:
        return struct.calcsize(FORMATS[self.format]) // 2

    @property
    def span(self) -> tuple[int, int]:
        """The first register of a request, and how many there are."""
        return self.register, self.words

    def check_neighbour(self, other: Wiring) -> None:
        if not isinstance(other, ModbusWiring):
            raise BadKey("port", "is taken by a device that does not speak Modbus")
        for key in ("baud", "parity", "stop_bits"):
            if getattr(self, key) != getattr(other, key):
                raise BadKey(key, f"must be the same for every device on {self.port}")
        same_table = (self.unit_id, self.table) == (other.unit_id, other.table)
        if same_table and -self.words < self.register - other.register < other.words:
            raise BadKey("register", f"overlaps the value at {other.register}; a 32-bit value takes two registers")

    def _reorder(self, data: bytes) -> bytes:
        """Between most significant byte first and the order on the wire; each order is its own inverse."""
        return bytes(data["ABCD".index(letter)] for letter in self.order) if len(data) == 4 else data

    def encode(self, number: float) -> list[int]:
        data = struct.pack(FORMATS[self.format], number if self.format == "float32" else round(number))
        return list(struct.unpack(f">{self.words}H", self._reorder(data)))

    def decode(self, words: list[int]) -> float:
        return struct.unpack(FORMATS[self.format], self._reorder(struct.pack(f">{self.words}H", *words)))[0]


class SensorWiring(ModbusWiring):
    table: Literal["holding", "input"] = "holding"
    scale: Number = 1.0
    offset: Number = 0.0
    block: list[int] | None = None  # for a device that answers only a read of a whole group

    @property
    def span(self) -> tuple[int, int]:
        return (self.block[0], self.block[1]) if self.block else (self.register, self.words)

    @model_validator(mode="after")
    def _check_block(self) -> Self:
        if self.block is not None and len(self.block) != 2:
            raise BadKey("block", "must be its first register and its length, such as [2089, 10]")
        first, count = self.span
        if not (0 <= first <= self.register <= first + count - self.words and count <= min(125, 65536 - first)):
            raise BadKey("block", f"must take in the value at register {self.register}, and be at most 125 long")
        return self

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if self.scale == 0.0 or (self.format != "float32" and "scale" not in self.model_fields_set):
            raise BadKey("scale", "must give the reading for each count, such as 0.01")
        return self


class InputWiring(ModbusWiring):
    ok_when: Literal["low", "high"] = "high"


class OutputWiring(ModbusWiring):
    table: Literal["holding", "coil"] = "holding"
    full_scale: Number = Field(default=1.0, gt=0.0)
    zero: Number = Field(default=0.0, ge=0.0)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.zero >= self.full_scale:
            raise BadKey("zero", "must be below full_scale")
        if self.is_bit and (self.zero, self.full_scale) != (0.0, 1.0):
            raise BadKey("full_scale", "a coil is only on or off; leave out full_scale and zero")
        for key, count in (("full_scale", self.full_scale), ("zero", self.zero)):
            try:
                fits = math.isclose(self.decode(self.encode(count)), count, rel_tol=1e-6)
            except (struct.error, OverflowError):
                fits = False
            if not fits:
                raise BadKey(key, f"{count:g} does not fit a {self.format}")
        return self

    @property
    def steps(self) -> int:
        return 1_000_000 if self.format == "float32" else round(self.full_scale - self.zero)


class PumpWiring(OutputWiring):
    @model_validator(mode="after")
    def _check_full_scale(self) -> Self:
        if not self.is_bit and "full_scale" not in self.model_fields_set:
            raise BadKey("full_scale", "is missing: the count that gives max_flow")
        return self
