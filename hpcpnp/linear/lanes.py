"""A short vector of doubles for kernels, with one lane per species.

The compiler will not vectorise a loop over four species that sits inside a loop over links, so the
kernels say it outright: `load` and `store` move lanes, and + - * / work on them and on numbers.
The width is the length of the tuple `sized`, and so is fixed at compile time.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hpcpnp.jit.lowering import DATA, SIZE

INTEGER = ir.IntType(32)
intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which a type checker cannot know


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.count))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _pack(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(numbers)), ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, INTEGER(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    array, offset = signature.args[:2]
    data = builder.extract_value(arguments[0], DATA)
    first = builder.gep(data, [context.cast(builder, arguments[1], offset, types.intp)])
    return builder.bitcast(first, ir.VectorType(context.get_data_type(array.dtype), count).as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any, sized: Any) -> Any:
    """The floats or doubles from a flat offset in a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count, whole = len(sized), 1 << (len(sized) - 1).bit_length()
        address = _address(context, builder, signature, arguments, whole)
        kind = ir.VectorType(context.get_data_type(array.dtype), whole)
        if count == whole:
            vector = builder.load(address, align=4)
        else:  # one masked load, where three or five lanes would be fetched in pieces
            mask = ir.Constant(ir.VectorType(ir.IntType(1), whole), [int(k < count) for k in range(whole)])
            name = f"llvm.masked.load.v{whole}f{array.dtype.bitwidth}"
            vector = _call(builder, name, kind, address, INTEGER(4), mask, ir.Constant(kind, None))
        if array.dtype == types.float32:
            vector = builder.fpext(vector, ir.VectorType(ir.DoubleType(), whole))
        first = ir.Constant(ir.VectorType(INTEGER, count), list(range(count)))
        return builder.shuffle_vector(vector, vector, first)

    return (Lanes(len(sized))(array, offset, sized), emit) if array.layout == "C" else None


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
def clear(typing: Any, array: Any, offset: Any) -> Any:
    """Zeros, from a flat offset to the end. A slice would take longer to compile than most kernels."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size, width = (builder.extract_value(arguments[0], place) for place in (SIZE, SIZE + 1))
        count = builder.mul(builder.sub(size, arguments[1]), width)
        cgutils.memset(builder, _address(context, builder, signature, arguments, 1), count, 0)
        return context.get_dummy_value()

    return (types.none(array, types.int64), emit) if array.layout == "C" else None


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at a flat offset, which may lie past the end."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, 1)
        address = builder.bitcast(address, ir.IntType(8).as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INTEGER(0), INTEGER(3), INTEGER(1))
        return context.get_dummy_value()

    return types.none(array, offset), emit


@intrinsic
def item(typing: Any, array: Any, offset: Any) -> Any:
    """The number at a flat offset, as a double or an int64. It spares an index's strides and sign."""
    result = types.float64 if isinstance(array.dtype, types.Float) else types.int64

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_address(context, builder, signature, arguments, 1), align=4)
        return context.cast(builder, builder.extract_element(vector, INTEGER(0)), array.dtype, result)

    return (result(array, offset), emit) if array.layout == "C" else None


@intrinsic
def replaced(typing: Any, lanes: Any, lane: Any, number: Any) -> Any:
    """With one lane set to a double. In memory, that would stall the next load."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return lanes(lanes, types.int64, types.float64), emit


@intrinsic
def pick(typing: Any, lanes: Any, lane: Any) -> Any:
    """The double in one lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(lanes, types.int64), emit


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
        terms = [builder.extract_element(arguments[0], INTEGER(k)) for k in range(lanes.count)]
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
