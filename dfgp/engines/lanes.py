"""Sixteen numbers at a time, as one value in compiled code.

numba vectorises a loop only if it can prove that safe, and then pays for the proof and for the
loop's remainder on every call. On rows of a hundred numbers that is most of the time. `Lanes` are
LLVM's own vectors, which it maps to whatever registers the processor has. They add, subtract,
multiply and divide, with each other and with numbers. No index here is checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from dfgp._types import Array

WIDTH = 16
#: numba compiles a function again for each literal number that it is given, unless through this.
any_integer: Any = np.int64
_ALIGNMENT = 64  # bytes; a load that straddles two cache lines costs two


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, WIDTH))


@register_jitable
def padded(count: int) -> int:
    """Rounded up to whole panels."""
    return -(-count // WIDTH) * WIDTH


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Like `np.empty`, but starting on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + _ALIGNMENT, np.uint8)
    start = -room.ctypes.data % _ALIGNMENT
    return room[start : start + size].view(dtype).reshape(shape)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    places = zip(cgutils.unpack_tuple(builder, arguments[1]), index, strict=True)
    at = [context.cast(builder, place, given, types.intp) for place, given in places]
    return cgutils.get_item_pointer(context, builder, kind, array, at)


def _repeat(builder: Any, number: Any) -> Any:
    word = ir.IntType(32)
    empty = ir.Constant(ir.VectorType(number.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, number, word(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(word, WIDTH), None))


def _is_indexed(array: Any, index: Any) -> bool:
    return array.layout == "C" and len(index) == array.ndim


def _load(_: Any, array: Any, index: Any) -> Any:
    """`load(array, index)`: the numbers from that place on, along the last axis."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type).as_pointer()
        at = builder.bitcast(_address(context, builder, signature, arguments), vector)
        return builder.load(at, align=array.dtype.bitwidth // 8)

    return (Lanes(array.dtype)(array, index), build) if _is_indexed(array, index) else None


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store(array, index, lanes)`: the reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[2].type.as_pointer()
        at = builder.bitcast(_address(context, builder, signature, arguments), vector)
        builder.store(arguments[2], at, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    fits = _is_indexed(array, index) and lanes == Lanes(array.dtype)
    return (types.none(array, index, lanes), build) if fits else None


def _broadcast(_: Any, array: Any, index: Any) -> Any:
    """`broadcast(array, index)`: the number at that place, in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeat(builder, builder.load(_address(context, builder, signature, arguments)))

    return (Lanes(array.dtype)(array, index), build) if _is_indexed(array, index) else None


def _zeros(_: Any, array: Any) -> Any:
    """`zeros(array)`: in the array's precision."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Lanes(array.dtype)(array), build


def _sqrt(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type
        name = f"llvm.sqrt.v{WIDTH}f{lanes.dtype.bitwidth}"
        form = ir.FunctionType(vector, [vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, form, name), arguments)

    return lanes(lanes), build


def _positive_part(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        zero = ir.Constant(vector.type, None)
        return builder.select(builder.fcmp_ordered(">", vector, zero), vector, zero)

    return lanes(lanes), build


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
broadcast: Any = intrinsic(_broadcast)
zeros: Any = intrinsic(_zeros)
sqrt: Any = intrinsic(_sqrt)
positive_part: Any = intrinsic(_positive_part)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def result(left: Any, right: Any) -> Lanes | None:
        for one, other in (left, right), (right, left):
            if isinstance(one, Lanes) and (other == one or isinstance(other, types.Number)):
                return one
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.return_type
        operands = (
            value
            if given == kind
            else _repeat(builder, context.cast(builder, value, given, kind.dtype))
            for value, given in zip(arguments, signature.args, strict=True)
        )
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(operation)(lambda _: result)
    for kinds in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(operation, *kinds)(build)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
