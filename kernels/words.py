"""How arguments reach precompiled code: as a row of 8-byte words, which is the same on 32 and 64 bits.

A number is one word, a record is its address, an array is its address, shape and strides, and a tuple is its members.
"""

import zlib
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np


@cache
def _layout(dtype: np.dtype[Any]) -> str:
    """Names every offset, so that code is never run on a record that this machine lays out in another way."""
    if dtype.subdtype:
        return f"{_layout(dtype.base)}{dtype.shape}"
    if not dtype.fields:
        return dtype.str
    fields = [(name, _layout(field[0]), field[1]) for name, field in dtype.fields.items()]
    return f"record {dtype.itemsize} {zlib.crc32(repr(fields).encode()):08x}"


def signature(values: Iterable[Any]) -> str:
    """The types of these arguments. Machine code serves only the signature that it was compiled for."""
    return ", ".join(map(_type_name, values))


def _type_name(value: Any) -> str:
    if isinstance(value, float):
        return "float"
    if isinstance(value, np.void):
        return _layout(value.dtype)
    if isinstance(value, np.ndarray):
        flags = value.flags
        order = "unfit" if not (flags.aligned and flags.writeable) else "dense" if flags.c_contiguous else "strided"
        return f"{order} {value.ndim}-d array of {_layout(value.dtype)}"
    if isinstance(value, tuple):
        return f"{type(value).__name__}({signature(value)})"
    if isinstance(value, bool | np.bool_):
        return "bool"
    return "int" if isinstance(value, int | np.int64) else type(value).__name__


def to_words(values: Iterable[Any]) -> list[float]:
    """The addresses hold only while the caller keeps `values`."""
    words: list[float] = []
    for value in values:
        if isinstance(value, float):
            words.append(value)
        elif isinstance(value, np.void):
            words.append(np.asarray(value).ctypes.data)
        elif isinstance(value, np.ndarray):
            words += value.ctypes.data, *value.shape, *value.strides
        elif isinstance(value, tuple):
            words += to_words(value)
        else:
            words.append(int(value))
    return words
