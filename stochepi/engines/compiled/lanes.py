"""The numba type for a block of lanes, and how operations on it are declared."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from stochepi.engines.compiled.jit import processor_features
from stochepi.engines.compiled.values import DOUBLE, WORD, Value

WIDTH = 8  # lanes in a block
LANES = 64  # realizations in flight; each has one bit in a 64-bit word of flags

# The exact step works on what one register holds. Given more, LLVM spills and repacks its flags.
REGISTER_WIDTH = WIDTH if "+avx512f" in processor_features() else WIDTH // 2


class _VectorType(types.Type):  # type: ignore[misc]
    """One double for each of some neighbouring lanes."""

    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.width = width


block_type, _register_type = _VectorType(WIDTH), _VectorType(REGISTER_WIDTH)
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(DOUBLE, kind.width))
)


def lanewise(emit: Callable[..., Value], target: Any = None) -> Callable[..., Any]:
    """Make `emit` callable from compiled code, on numbers, on blocks, or on a mix of them."""

    def result_type(*kinds: Any) -> Any:
        for kind in kinds:
            if isinstance(kind, _VectorType):
                return kind
        return None if target else types.float64  # operators on plain numbers stay numba's own

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = getattr(signature.return_type, "width", None)
        values = [
            raw
            if isinstance(kind, _VectorType)
            else context.cast(builder, raw, kind, types.float64)
            for raw, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(*(Value(builder, raw).broadcast(width) for raw in values)).raw

    def typer(first: Any, second: Any = None, third: Any = None) -> Any:
        kinds = [types.unliteral(kind) for kind in (first, second, third) if kind is not None]
        result = result_type(*kinds)
        return result and result(*kinds)

    type_callable(target or emit)(lambda context: typer)
    if target:
        lower_builtin(target, _VectorType, types.Any)(lower)
        lower_builtin(target, types.Number, _VectorType)(lower)
    else:
        lower_builtin(emit, types.VarArg(types.Any))(lower)
    return emit


for _operator in (operator.add, operator.sub, operator.mul, operator.truediv):
    lanewise(_operator, _operator)


def block_at(builder: Any, pointer: Any, offset: Any, width: int = WIDTH) -> Any:
    vector = ir.VectorType(DOUBLE, width)
    return builder.bitcast(builder.gep(pointer, [offset]), vector.as_pointer())


def primitive(definition: Callable[..., Any]) -> Any:
    """An operation of compiled code that is written as LLVM instructions."""
    return intrinsic(definition)


@primitive
def load(_: Any, pointer: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(block_at(builder, arguments[0], arguments[1], REGISTER_WIDTH), align=8)

    return _register_type(pointer, types.int64), emit


@primitive
def store(_: Any, pointer: Any, offset: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = Value(builder, arguments[2]).broadcast(REGISTER_WIDTH)
        builder.store(
            value.raw, block_at(builder, arguments[0], arguments[1], REGISTER_WIDTH), align=8
        )

    return types.void(pointer, types.int64, block), emit


@primitive
def shifted(_: Any, pointer: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), emit


@primitive
def flag_bits(_: Any, block: Any) -> Any:
    """A word with one bit for each lane that is not 0."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = Value(builder, arguments[0]).test("!=", 0.0)
        return builder.zext(builder.bitcast(flags.raw, ir.IntType(block.width)), WORD)

    return types.int64(block), emit


@primitive
def count_at_most(_: Any, array: Any, offset: Any, limit: Any) -> Any:
    """How many of a block of values in a flat array do not exceed the limit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        block = Value(builder, builder.load(block_at(builder, data, arguments[1]), align=8))
        flags = block.test("<=", Value(builder, arguments[2]).broadcast(WIDTH))
        return builder.ctpop(builder.zext(builder.bitcast(flags.raw, ir.IntType(WIDTH)), WORD))

    return types.uint64(array, types.uint64, types.float64), emit


@primitive
def highest_bit(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(WORD(63), builder.ctlz(arguments[0], ir.IntType(1)(1)))

    return types.int64(types.int64), emit


# A generated function takes the address of its lanes, that of its constants, and one integer.
GENERATED_SIGNATURE = types.int64(*[types.CPointer(types.float64)] * 2, types.int64)


@primitive
def call_generated(_: Any, address: Any, lanes: Any, constants: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(WORD, [DOUBLE.as_pointer(), DOUBLE.as_pointer(), WORD])
        data = [
            context.make_array(array_type)(context, builder, array).data
            for array_type, array in zip(signature.args[1:3], arguments[1:3], strict=True)
        ]
        return builder.call(
            builder.inttoptr(arguments[0], kind.as_pointer()), [*data, arguments[3]]
        )

    return types.int64(types.int64, lanes, constants, types.int64), emit
