"""Kernel state with named fields, in one block of memory that compiled and interpreted code share."""

from typing import Annotated, Any, ClassVar, Self, cast, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

_ELEMENTS: dict[Any, str] = {float: "f8", int: "i8", bool: "?", Array: "f8", Integers: "i8"}


def _layout(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        element, *shape = get_args(annotation)
        return _layout(get_args(element)[0] if get_origin(element) is list else element), tuple(shape)
    return _ELEMENTS.get(annotation) or annotation.member_layout


class Record:
    """Subclass it with annotated fields; calling the subclass gives a zeroed NumPy record.

    A field is a float, int, bool, another Record, `Annotated[Array, rows, ...]` or `Annotated[list[Record], count]`.
    """

    layout: ClassVar[np.dtype[Any]]
    member_layout: ClassVar[np.dtype[Any]]  # as a field of another record

    def __init_subclass__(cls) -> None:
        hidden = [name for name in cls.__annotations__ if hasattr(np.record, name)]
        if hidden:
            raise TypeError(f"{cls.__name__}: NumPy's own attributes would hide the fields {hidden}")
        fields = [(name, _layout(annotation)) for name, annotation in cls.__annotations__.items()]
        # 32-bit ARM traps on an unaligned float, and a dtype made with np.record forgets its alignment.
        cls.member_layout = np.dtype(fields, align=True)
        cls.layout = np.dtype((np.record, cls.member_layout))

    def __new__(cls, **values: Any) -> Self:
        record = np.zeros(1, cls.layout)[0]
        for name, value in values.items():
            record[name] = value
        return cast(Self, record)


def field_view(record: Any, name: str) -> Array:
    """A one-element array that shares its memory with a float field of a whole (not nested) record."""
    return cast(Array, record.base[name])
