"""A short vector of doubles for kernels, with one lane per species.

The compiler will not vectorise a loop over four species that sits inside a loop over links, so the
kernels say it outright: `load` and `store` move lanes, and + - * / work on them and on numbers.
The width is the length of the tuple `like`, and so is fixed at compile time.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.count))


def _pack(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(numbers)), ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    array, offset = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    first = builder.gep(data, [context.cast(builder, arguments[1], offset, types.intp)], inbounds=True)
    return builder.bitcast(first, ir.VectorType(context.get_data_type(array.dtype), count).as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any, like: Any) -> Any:
    """The floats or doubles from a flat offset in a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_address(context, builder, signature, arguments, len(like)), align=4)
        wide = ir.VectorType(ir.DoubleType(), len(like))
        return vector if array.dtype == types.float64 else builder.fpext(vector, wide)

    return (Lanes(len(like))(array, offset, like), emit) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[2]
        if array.dtype == types.float32:
            vector = builder.fptrunc(vector, ir.VectorType(ir.FloatType(), lanes.count))
        builder.store(vector, _address(context, builder, signature, arguments, lanes.count), align=4)
        return context.get_dummy_value()

    return (types.none(array, offset, lanes), emit) if array.layout == "C" else None


@intrinsic
def lanes_of(typing: Any, numbers: Any) -> Any:
    """A tuple of doubles."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _pack(builder, cgutils.unpack_tuple(builder, arguments[0]))

    return Lanes(len(numbers))(numbers), emit


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(lanes.count)]
        while len(terms) > 1:
            terms = [*terms[2:], builder.fadd(terms[0], terms[1])]
        return terms[0]

    return types.float64(lanes), emit


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typer(context: Any) -> Any:
        return lambda left, right: next((side for side in (left, right) if isinstance(side, Lanes)), None)

    @lower_builtin(operation, Lanes, Lanes)
    @lower_builtin(operation, Lanes, types.Number)
    @lower_builtin(operation, types.Number, Lanes)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def widen(value: Any, kind: Any) -> Any:
            if isinstance(kind, Lanes):
                return value
            number = context.cast(builder, value, kind, types.float64)
            return _pack(builder, [number] * signature.return_type.count)

        return getattr(builder, instruction)(*map(widen, arguments, signature.args))


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
