"""The rig file's `[modbus_server]` table."""

from typing import Self

from pydantic import model_validator

from phloop.inputs.address import split_address
from phloop.inputs.toml import BadKey, Table


class ModbusServer(Table):
    listen: str
    writable: bool = False

    @property
    def endpoint(self) -> tuple[str, int]:
        if not (found := split_address(self.listen)) or not found[1]:
            raise BadKey("listen", f'must be HOST:PORT, such as "127.0.0.1:5502", not {self.listen!r:.60}')
        return found

    @model_validator(mode="after")
    def _check(self) -> Self:
        _ = self.endpoint
        return self
