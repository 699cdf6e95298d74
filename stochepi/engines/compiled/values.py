"""Arithmetic that emits LLVM instructions, for one number or for a vector of lanes alike.

Kernels use vector types explicitly, because LLVM's own vectoriser gives up without a word. LLVM
splits the vectors to fit the processor. Every operation is exactly rounded, so the results depend
neither on the width nor on the processor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)


@dataclass(frozen=True)
class Value:
    """Doubles, 64-bit words or flags. Python numbers in an operation take the same type."""

    builder: Any
    raw: Any

    @property
    def width(self) -> int | None:
        return int(self.raw.type.count) if isinstance(self.raw.type, ir.VectorType) else None

    def like(self, other: Value | float) -> Value:
        if isinstance(other, Value):
            return other
        content = [other] * self.width if self.width else other
        return Value(self.builder, ir.Constant(self.raw.type, content))

    def __add__(self, other: Value | float) -> Value:
        return self._binary("fadd" if self._is_double else "add", other)

    def __sub__(self, other: Value | float) -> Value:
        return self._binary("fsub" if self._is_double else "sub", other)

    def __mul__(self, other: Value | float) -> Value:
        return self._binary("fmul" if self._is_double else "mul", other)

    def __truediv__(self, other: Value | float) -> Value:
        return self._binary("fdiv", other)

    def __neg__(self) -> Value:
        return Value(self.builder, self.builder.fneg(self.raw))

    def __and__(self, other: Value | int) -> Value:
        return self._binary("and_", other)

    def __or__(self, other: Value | int) -> Value:
        return self._binary("or_", other)

    def __xor__(self, other: Value | int) -> Value:
        return self._binary("xor", other)

    def __lshift__(self, bits: int) -> Value:
        return self._binary("shl", bits)

    def __rshift__(self, bits: int) -> Value:
        return self._binary("lshr", bits)

    def rotated(self, bits: int) -> Value:
        return self.intrinsic("fshl", self, bits)

    def test(self, symbol: str, other: Value | float) -> Value:
        """Flags from a comparison of doubles. As in Python, only != holds for NaN."""
        compare = self.builder.fcmp_unordered if symbol == "!=" else self.builder.fcmp_ordered
        return Value(self.builder, compare(symbol, self.raw, self.like(other).raw))

    def choose(self, if_true: Value | float, if_false: Value | float) -> Value:
        """Doubles picked by these flags."""
        double = Value(self.builder, ir.Constant(self._type_of(DOUBLE), None))
        picked = self.builder.select(self.raw, double.like(if_true).raw, double.like(if_false).raw)
        return Value(self.builder, picked)

    def as_bits(self) -> Value:
        return Value(self.builder, self.builder.bitcast(self.raw, self._type_of(WORD)))

    def as_double(self) -> Value:
        return Value(self.builder, self.builder.bitcast(self.raw, self._type_of(DOUBLE)))

    def fused(self, factor: Value | float, addend: Value | float) -> Value:
        """self * factor + addend, rounded once."""
        return self.intrinsic("fma", factor, addend)

    def polynomial(self, coefficients: Sequence[float]) -> Value:
        """The sum of coefficients[k] * self^k, in two interleaved chains to halve the latency."""
        square = self * self
        even, odd = (square._horner(coefficients[start::2]) for start in (0, 1))
        return odd.fused(self, even)

    def intrinsic(self, name: str, *others: Value | float) -> Value:
        arguments = [self.raw, *(self.like(other).raw for other in others)]
        suffix = (f"v{self.width}" if self.width else "") + ("f64" if self._is_double else "i64")
        signature = ir.FunctionType(self.raw.type, [self.raw.type] * len(arguments))
        module = self.builder.module
        function = cgutils.get_or_insert_function(module, signature, f"llvm.{name}.{suffix}")
        return Value(self.builder, self.builder.call(function, arguments))

    def broadcast(self, width: int | None) -> Value:
        if self.width == width:
            return self
        index = ir.IntType(32)
        empty = ir.Constant(ir.VectorType(self.raw.type, width), None)
        first = self.builder.insert_element(empty, self.raw, ir.Constant(index, 0))
        zeros = ir.Constant(ir.VectorType(index, width), None)
        return Value(self.builder, self.builder.shuffle_vector(first, empty, zeros))

    @property
    def _is_double(self) -> bool:
        return bool(self.raw.type == self._type_of(DOUBLE))

    def _type_of(self, element: Any) -> Any:
        return ir.VectorType(element, self.width) if self.width else element

    def _binary(self, instruction: str, other: Value | float) -> Value:
        emit = getattr(self.builder, instruction)
        return Value(self.builder, emit(self.raw, self.like(other).raw))

    def _horner(self, coefficients: Sequence[float]) -> Value:
        result = self.like(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            result = result.fused(self, coefficient)
        return result
