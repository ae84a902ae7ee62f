"""The LLVM function that takes a kernel's arguments from a row of words; `kernels/words.py` is its other half."""

from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.np.arrayobj import populate_array

WORD = ir.IntType(64)
FORMATS = {types.float64: "d", types.int64: "q", types.boolean: "?7x"}  # of a word, for `struct`


class Call(NamedTuple):
    kernel: Any
    arguments: tuple[Any, ...]  # an example, of which only the types matter


class _Row:
    """Emits the loads and stores that walk along the row."""

    def __init__(self, context: Any, builder: Any, start: Any) -> None:
        self._context, self._builder, self._start = context, builder, start
        self._count, self.takes, self.gives = 0, "", ""

    def _next(self, kind: Any) -> Any:
        self._count += 1
        return self._builder.bitcast(self._builder.gep(self._start, [WORD(self._count - 1)]), kind.as_pointer())

    def _word(self, letter: str = "q") -> Any:
        self.takes += letter
        return self._builder.load(self._next(ir.DoubleType() if letter == "d" else WORD))

    def take(self, kind: Any) -> Any:
        context, builder = self._context, self._builder
        if kind == types.boolean:
            return builder.trunc(self._word(), ir.IntType(1))
        if kind in FORMATS:
            return self._word(FORMATS[kind])
        if isinstance(kind, types.Record):
            return builder.inttoptr(self._word("Q"), context.get_value_type(kind))
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [self.take(member) for member in kind])
        if not isinstance(kind, types.Array):
            raise TypeError(f"a kernel that Python calls cannot take a {kind}")
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(self._word("Q"), array.data.type)
        shape, strides = ([self._word() for _ in range(kind.ndim)] for _ in range(2))
        size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return array._getvalue()

    def _give_number(self, kind: Any, value: Any) -> None:
        if kind not in FORMATS:
            raise TypeError(f"a kernel that Python calls must return numbers, not a {kind}")
        self.gives += FORMATS[kind]
        value = self._builder.zext(value, WORD) if kind == types.boolean else value
        self._builder.store(value, self._next(value.type))

    def give(self, kind: Any, value: Any) -> str:
        """Returns what Python is to make of the words."""
        if kind == types.none:
            return "none"
        if not isinstance(kind, types.BaseTuple):
            self._give_number(types.unliteral(kind), value)
            return "number"
        for place, member in enumerate(kind):
            self._give_number(types.unliteral(member), self._builder.extract_value(value, place))
        named = getattr(kind, "instance_class", None)
        return f"{named.__module__}:{named.__qualname__}" if named else "tuple"


def _type_of(value: Any) -> Any:
    kind = numba.typeof(value)
    if not isinstance(value, np.ndarray):
        return kind
    return kind.copy(layout="C" if value.flags.c_contiguous else "A")


def entry_code(call: Call, symbol: str) -> tuple[Any, dict[str, str]]:
    """The module with the kernel and its entry, and the entry's line in the index."""
    kinds = tuple(map(_type_of, call.arguments))
    call.kernel.compile(kinds)
    compiled = call.kernel.overloads[kinds]
    context, returned = compiled.target_context.subtarget(enable_nrt=False), compiled.signature.return_type
    module = context.create_module(symbol)
    entry = ir.Function(module, ir.FunctionType(ir.IntType(32), [WORD.as_pointer()]), symbol)
    builder = ir.IRBuilder(entry.append_basic_block())
    row = _Row(context, builder, entry.args[0])
    arguments = [row.take(kind) for kind in kinds]
    kernel = context.declare_function(module, compiled.fndesc)
    status, value = context.call_conv.call_function(builder, kernel, returned, kinds, arguments)
    result = row.give(returned, value)
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    linked = llvm.parse_assembly(str(module))
    linked.link_in(llvm.parse_bitcode(compiled.library._get_module_for_linking().as_bitcode()))
    return linked, {"symbol": symbol, "takes": row.takes, "gives": row.gives, "result": result}
