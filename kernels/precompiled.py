"""Call the machine code that a wheel brings. It needs no Numba, no compiler and no place to write."""

import ctypes
import hashlib
import json
import pkgutil
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from operator import itemgetter
from pathlib import Path
from struct import Struct
from typing import Any

from phloop.kernels.words import signature, to_words

FOLDER = Path(__file__).with_name("machine_code")
CODE, INDEX = "kernels.so", "index.json"


class Unusable(Exception):
    """The machine code must not be run, for the reason given."""


@cache
def source_digest() -> str:
    """Of every file in this package, because a kernel takes in its callees and constants from any of them."""
    digest, package = hashlib.sha256(), Path(__file__).parent
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(name.encode() + hashlib.sha256((package / name).read_bytes()).digest())
    return digest.hexdigest()


def seal(code: bytes, entries: dict[str, Any]) -> str:
    return hashlib.sha256(code + json.dumps(entries, sort_keys=True).encode()).hexdigest()


def entry_name(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str:
    return f"{function.__module__}.{function.__qualname__}({signature(arguments)})"


class Entry:
    """One kernel for one signature: `int run(words)`, which leaves its results in the words after its arguments."""

    def __init__(self, run: Any, symbol: str, takes: str, gives: str, result: str) -> None:
        self._run, self._symbol, self._takes, self._gives = run, symbol, Struct(f"={takes}"), Struct(f"={gives}")
        self._row = ctypes.c_double * ((self._takes.size + self._gives.size) // 8)
        plain: dict[str, Any] = {"none": lambda _: None, "number": itemgetter(0), "tuple": tuple}
        self._result = plain.get(result) or pkgutil.resolve_name(result)._make

    def __call__(self, *arguments: Any) -> Any:
        row = self._row()
        self._takes.pack_into(row, 0, *to_words(arguments))
        if self._run(row):
            raise ValueError(f"the kernel {self._symbol} failed")
        return self._result(self._gives.unpack_from(row, self._takes.size))

    def bind(self, state: Any, *example: Any) -> Callable[..., Any]:
        """A law's step takes one tuple of floats. That call is made without looking at any argument."""
        if len(example) != 1 or not isinstance(example[0], tuple) or set(map(type, example[0])) != {float}:
            return partial(self, state)
        row, (address,) = self._row(), to_words([state])
        run, pack, unpack = self._run, self._takes.pack_into, self._gives.unpack_from
        pointer, offset, result = ctypes.byref(row), self._takes.size, self._result

        def call(numbers: tuple[float, ...], _kept_alive: Any = state) -> Any:
            pack(row, 0, address, *numbers)
            if run(pointer):
                raise ValueError(f"the kernel {self._symbol} failed")
            return result(unpack(row, offset))

        return call


class Library:
    def __init__(self, folder: Path) -> None:
        try:
            index, code = json.loads((folder / INDEX).read_bytes()), (folder / CODE).read_bytes()
            sources, sealed, self._described = index["sources"], index["seal"], index["entries"]
        except (OSError, ValueError, LookupError, TypeError):
            raise Unusable("their files cannot be read") from None
        if sealed != seal(code, self._described):
            raise Unusable("their files are damaged")
        if sources != source_digest():
            raise Unusable("they were compiled from other source")
        try:
            self._code = ctypes.PyDLL(str(folder / CODE))  # which keeps the GIL, as Numba does
        except OSError as error:
            raise Unusable(f"this machine cannot load them ({error})") from None
        self._entries: dict[str, Entry] = {}
        self.lacking: set[str] = set()  # what has been asked for in vain

    def find(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Entry | None:
        name = entry_name(function, arguments)
        if name not in self._entries:
            if name not in self._described:
                self.lacking.add(name)
                return None
            described = self._described[name]
            self._entries[name] = Entry(self._code[described["symbol"]], **described)
        return self._entries[name]


class Precompiled:
    """A kernel. With arguments of types that the wheel did not foresee, its source is interpreted."""

    def __init__(self, function: Callable[..., Any], library: Library) -> None:
        update_wrapper(self, function)
        self._function, self._library = function, library

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named:
            return self._function(*arguments, **named)
        return (self._library.find(self._function, arguments) or self._function)(*arguments)

    def bind(self, state: Any, *example: Any) -> Callable[..., Any]:
        entry = self._library.find(self._function, (state, *example))
        return entry.bind(state, *example) if entry else partial(self._function, state)
