"""Short LLVM code for what kernels do most: indexing, arithmetic, and taking their arguments.

Numba copies an array's whole descriptor through memory at each use, and leaves LLVM to clear that up.
The meaning is the same here, in a third of the lines, and the time to compile follows the lines.
"""

import operator
from collections import Counter
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
from llvmlite import ir as llvm
from numba.core import cgutils, cpu, ir, lowering, types
from numba.extending import intrinsic

INDEX = llvm.IntType(64)
SIZE, DATA, SHAPE = 2, 4, 5  # places in an array's descriptor


class Lowering(lowering.Lower):
    def _find_singly_assigned_variable(self) -> None:
        """Those that are set once, before anything else, need no place in memory either."""
        super()._find_singly_assigned_variable()
        settings = {
            label: [each.target.name for each in block.find_insts(ir.Assign)]
            for label, block in self.blocks.items()
        }
        counts = Counter(name for names in settings.values() for name in names)
        self._singly_assigned_vars |= {name for name in settings[self.firstblk] if counts[name] == 1}

    def post_block(self, block: Any) -> None:
        """Our loops of unknown length are short or vectorised. Unrolling is a quarter of LLVM's work."""
        super().post_block(block)
        if any(self.blkmap[label].is_terminated for label in block.terminator.get_targets()):  # a jump back
            self.builder.block.terminator.set_metadata("llvm.loop", self._not_unrolled)

    @cached_property
    def _not_unrolled(self) -> Any:
        module = self.module
        hint = module.add_metadata([llvm.MetaDataString(module, "llvm.loop.unroll.runtime.disable")])
        loop = llvm.MDValue(module, [], str(len(module.metadata)))
        loop.operands = (loop, hint)  # LLVM knows a loop's hints by their naming themselves first
        return loop

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        if operation in (operator.pow, operator.ipow):  # alone in having a form for constants
            return super().lower_binop(result, expression, operation)
        signature = self.fndesc.calltypes[expression]
        sides = list(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        function, chosen = _operation(self.context.typing_context, operation, signature.args)
        value = self.context.get_function(function, chosen)(self.builder, sides)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        address, kind = self._address(array, index), self.typeof(array.name)
        if address is None:
            return super().lower_getitem(result, expression, array, index, signature)
        value = self.context.unpack_value(self.builder, kind.dtype, address)
        return self.context.cast(self.builder, value, kind.dtype, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        address, kind = self._address(array, index), self.typeof(array.name)
        if address is None:
            return super().lower_setitem(array, index, value, signature)
        return self.context.pack_value(self.builder, kind.dtype, self._cast_var(value, kind.dtype), address)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        operation = expression.op
        if operation in ("getattr", "getiter", "iternext", "pair_first", "pair_second"):
            name = expression.value.name
            kind, builder = self.typeof(name), self.builder
            if isinstance(kind, types.Array) and operation == "getattr" and expression.attr == "shape":
                return builder.extract_value(self.loadvar(name), SHAPE)
            if isinstance(kind, types.RangeType) and operation == "getiter":
                start, stop, step = cgutils.unpack_tuple(builder, self.loadvar(name), 3)
                return self._joined(result, cgutils.alloca_once_value(builder, start), stop, step)
            if isinstance(kind, types.RangeIteratorType) and operation == "iternext":
                return self._next(result, self.loadvar(name))
            if isinstance(kind, types.Pair):
                return builder.extract_value(self.loadvar(name), int(operation == "pair_second"))
        return super().lower_expr(result, expression)

    def _next(self, pair: Any, iterator: Any) -> Any:
        builder = self.builder
        counter, stop, step = cgutils.unpack_tuple(builder, iterator, 3)
        at = builder.load(counter)
        builder.store(builder.add(at, step, flags=["nsw"]), counter)
        rising = builder.icmp_signed(">", step, step.type(0))
        within = builder.select(
            rising, builder.icmp_signed("<", at, stop), builder.icmp_signed(">", at, stop)
        )
        return self._joined(pair, at, within)

    def lower_call(self, result: Any, expression: Any) -> Any:
        function = getattr(self.typeof(expression.func.name), "typing_key", None)
        if function is range:
            bounds = [self._cast_var(each, result.dtype) for each in expression.args]
            number = bounds[0].type
            bounds = [number(0), *bounds] if len(bounds) == 1 else bounds
            return self._joined(result, *[*bounds, number(1)][:3])
        if function is len and isinstance(self.typeof(expression.args[0].name), types.Array):
            length = self.builder.extract_value(self.loadvar(expression.args[0].name), [SHAPE, 0])
            return self.context.cast(self.builder, length, types.intp, result)
        return super().lower_call(result, expression)

    def _joined(self, kind: Any, *fields: Any) -> Any:
        value = self.context.get_value_type(kind)(None)
        for place, field in enumerate(fields):
            value = self.builder.insert_value(value, field, place)
        return value

    def _address(self, array: Any, index: Any) -> Any:
        """Of one number of a contiguous array, or None if the index picks anything else."""
        builder, kind, index_kind = self.builder, self.typeof(array.name), self.typeof(index.name)
        several = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if several else [index_kind]
        if not isinstance(kind, types.Array) or kind.layout != "C" or self.context.enable_boundscheck:
            return None
        if not (
            kind.aligned and len(kinds) == kind.ndim and all(isinstance(k, types.Integer) for k in kinds)
        ):
            return None
        descriptor, given, offset = self.loadvar(array.name), self.loadvar(index.name), None
        for axis, each in enumerate(kinds):
            length = builder.extract_value(descriptor, [SHAPE, axis])
            at = self.context.cast(
                builder, builder.extract_value(given, axis) if several else given, each, types.intp
            )
            if each.signed and getattr(each, "literal_value", -1) < 0:
                at = builder.select(builder.icmp_signed("<", at, INDEX(0)), builder.add(at, length), at)
            offset = at if offset is None else builder.add(builder.mul(offset, length), at)
        return builder.gep(builder.extract_value(descriptor, DATA), [offset])


@cache
def _operation(typing: Any, operation: Any, kinds: tuple) -> tuple:
    function = typing.resolve_value_type(operation)
    return function, function.get_call_type(typing, kinds, {})


class Context(cpu.CPUContext):
    sizes: dict[str, int] = {}

    def get_abi_sizeof(self, ty: Any) -> int:
        """Each answer costs LLVM a module, and numba asks for every variable."""
        if str(ty) not in self.sizes:
            self.sizes[str(ty)] = super().get_abi_sizeof(ty)
        return self.sizes[str(ty)]

    def post_lowering(self, mod: Any, library: Any) -> None:
        """No references are counted, so numba's runtime is not linked in."""

    def create_cpython_wrapper(
        self, library: Any, fndesc: Any, env: Any, call_helper: Any, release_gil: Any = True
    ) -> None:
        """What Python calls. Its arguments need no checks, since their types chose this kernel."""
        module, pointer = self.create_module("wrapper"), self.get_argument_type(types.pyobject)
        result, kinds = fndesc.restype, fndesc.argtypes
        body = llvm.Function(module, self.call_conv.get_function_type(result, kinds), fndesc.llvm_func_name)
        wrapper = llvm.Function(
            module, llvm.FunctionType(pointer, [pointer] * 3), fndesc.llvm_cpython_wrapper_name
        )
        builder = llvm.IRBuilder(wrapper.append_basic_block())
        python = self.get_python_api(builder)
        arguments = self._items(python, kinds, wrapper.args[1])
        thread = python.save_thread()
        status, value = self.call_conv.call_function(builder, body, result, kinds, arguments)
        python.restore_thread(thread)
        with builder.if_then(status.is_error):
            python.err_set_string("PyExc_RuntimeError", f"the kernel {fndesc.qualname} failed")
            builder.ret(python.get_null_object())
        builder.ret(python.from_native_return(result, value, None))
        library.add_ir_module(module)

    def _items(self, python: Any, kinds: Any, given: Any) -> list:
        return [self._unboxed(python, kind, python.tuple_getitem(given, k)) for k, kind in enumerate(kinds)]

    def _unboxed(self, python: Any, kind: Any, given: Any) -> Any:
        builder = python.builder
        if isinstance(kind, types.BaseTuple):
            return self.make_tuple(builder, kind, self._items(python, kind, given))
        if not isinstance(kind, types.Array):
            return python.to_native_value(kind, given).value
        layout = self.get_value_type(kind)
        data, lengths = layout.elements[DATA], layout.elements[SHAPE].as_pointer()
        numpy = llvm.LiteralStructType([data, llvm.IntType(32), lengths, lengths])  # PyArrayObject's fields
        fields = builder.load(cgutils.pointer_add(builder, given, object.__basicsize__, numpy.as_pointer()))
        shape, strides = (builder.load(builder.extract_value(fields, k)) for k in (2, 3))
        size = reduce(builder.mul, cgutils.unpack_tuple(builder, shape), INDEX(1))
        width = INDEX(self.get_abi_sizeof(self.get_data_type(kind.dtype)))
        descriptor = layout(None)
        for place, value in enumerate((size, width, builder.extract_value(fields, 0), shape, strides), SIZE):
            descriptor = builder.insert_value(descriptor, value, place)
        return descriptor

    def get_arg_packer(self, kinds: Any) -> Any:
        """Only our own functions take named tuples, so only those that know of it are passed them whole."""
        if any(isinstance(kind, types.BaseNamedTuple) for kind in kinds):
            return _Whole([self.get_value_type(kind) for kind in kinds])
        return super().get_arg_packer(kinds)


class _Whole:
    """Arguments as they are, where numba would take each apart and put it together again."""

    def __init__(self, argument_types: list) -> None:
        self.argument_types = tuple(argument_types)

    def as_arguments(self, builder: Any, values: Any) -> tuple:
        return tuple(values)

    from_arguments = as_arguments

    def assign_names(self, arguments: Any, names: Any) -> None:
        pass


def _extreme(beats: Any) -> Any:
    """min or max of some numbers, with Python's way with NaN: the first stays unless another beats it."""

    def extreme(typing: Any, *kinds: Any) -> Any:
        kinds = tuple(map(types.unliteral, kinds))
        kind = typing.unify_types(*kinds)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            given = zip(cgutils.unpack_tuple(builder, arguments[0]), kinds, strict=True)
            best, *others = (context.cast(builder, *each, kind) for each in given)
            for other in others:
                best = builder.select(compare(builder, (other, best)), other, best)
            return best

        return (kind(types.StarArgTuple.from_types(kinds)), emit) if len(kinds) > 1 else None

    return intrinsic(extreme)


BUILTINS = {min: _extreme(operator.lt), max: _extreme(operator.gt), int: np.int64, float: np.float64}


def use_own_builtins(function: Any) -> None:
    """Numba compiles each of these as a function of its own, for each set of types."""
    for block in function.blocks.values():
        for statement in block.find_insts(ir.Assign):
            named = statement.value
            if isinstance(named, ir.Global) and callable(named.value) and named.value in BUILTINS:
                named.value = BUILTINS[named.value]
