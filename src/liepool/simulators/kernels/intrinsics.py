"""What Numba lacks: SIMD vectors, bit counts, prefetch and atomics. LLVM lowers them for any CPU.

A vector has `LANES` lanes of 64 bits. A lane is a double or, if loaded from a complex64 array, *packed*: an amplitude
of the ket and one of the bra, both in single precision, which arithmetic treats alike. A vector from a float32 array
has twice the lanes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from liepool.simulators.kernels.jit import CPU_FEATURES, inline

LANES = 8 if "+avx512f" in CPU_FEATURES.split(",") else 4
NEGLIGIBLE = 1e-60
_SIGNS = np.array([1.0, -1.0])
_DOUBLES, _SINGLES = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.FloatType(), 2 * LANES)
_I1, _I8, _I32, _I64 = ir.IntType(1), ir.IntType(8), ir.IntType(32), ir.IntType(64)


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.is_packed, self._is_double = dtype == types.complex64, dtype == types.float64
        super().__init__(name=f"Vector({dtype})")

    @property
    def in_llvm(self) -> ir.VectorType:
        return _DOUBLES if self._is_double else _SINGLES


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        super().__init__(manager, vector_type, vector_type.in_llvm)


_counters = types.int64[::1]


def _vector_of(array: Any) -> VectorType:
    return VectorType(array.dtype)


def _typed(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """Numba's form of an intrinsic, from `emit(builder, *arguments)`. An array arrives as its data pointer."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        result = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.void else result

    return signature, generate


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _on_vectors(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    return _call(builder, f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}", kind, *vectors)


def _address(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def _shuffle(builder: Any, value: Any, elements: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_I32, len(elements)), elements))


def _exchanged(builder: Any, value: Any, distance: int) -> Any:
    return _shuffle(builder, value, [element ^ distance for element in range(value.type.count)])


def _splat(builder: Any, scalar: Any, count: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _I32(0)), [0] * count)


@intrinsic
def is_packed(_: Any, array: Any) -> Any:
    """A constant, so the compiler drops the other branch."""
    return _typed(types.boolean(array), lambda b, a: _I1(_vector_of(array).is_packed))


@intrinsic
def lanes_of(_: Any, array: Any) -> Any:
    """Its elements in a vector, as a constant."""
    return _typed(types.int64(array), lambda b, a: _I64(64 * LANES // array.dtype.bitwidth))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    vector = _vector_of(array)
    return _typed(vector(array, types.int64), lambda b, a, i: b.load(_address(b, a, i, vector.in_llvm), align=8))


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    signature = types.void(array, types.int64, _vector_of(array))
    return _typed(signature, lambda b, a, i, v: b.store(v, _address(b, a, i, v.type), align=8))


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    def emit(builder: Any, data: Any, at: Any) -> None:
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), _address(builder, data, at, _I8), _I32(0), _I32(3), _I32(1))

    return _typed(types.void(array, types.int64), emit)


@intrinsic
def splat(_: Any, like: Any, scalar: Any) -> Any:
    """The scalar everywhere, in a vector such as the array `like` gives."""
    vector = _vector_of(like)

    def emit(builder: Any, _: Any, value: Any) -> Any:
        return _splat(builder, builder.fptrunc(value, vector.in_llvm.element), vector.in_llvm.count)

    return _typed(vector(like, types.float64), emit)


@intrinsic
def load_bytes(_: Any, like: Any, array: Any, offset: Any) -> Any:
    """A small integer for each lane, in a vector such as the array `like` gives."""
    vector = _vector_of(like)

    def emit(builder: Any, _: Any, data: Any, at: Any) -> Any:
        found, count = (
            builder.load(_address(builder, data, at, ir.VectorType(_I8, LANES)), align=1),
            vector.in_llvm.count,
        )
        return builder.sitofp(_shuffle(builder, found, [k * LANES // count for k in range(count)]), vector.in_llvm)

    return _typed(vector(like, array, types.int64), emit)


@intrinsic
def broadcast(_: Any, array: Any, offset: Any) -> Any:
    vector = _vector_of(array)
    return _typed(vector(array, types.int64), lambda b, a, i: _splat(b, b.load(b.gep(a, [i])), vector.in_llvm.count))


@intrinsic
def fma(_: Any, x: Any, y: Any, z: Any) -> Any:
    """x·y + z"""
    return _typed(x(x, x, x), lambda b, *v: _on_vectors(b, "fmuladd", *v))


@intrinsic
def fnma(_: Any, x: Any, y: Any, z: Any) -> Any:
    """z − x·y"""
    return _typed(x(x, x, x), lambda b, u, v, w: _on_vectors(b, "fmuladd", b.fneg(u), v, w))


@intrinsic
def add(_: Any, x: Any, y: Any) -> Any:
    return _typed(x(x, x), lambda b, v, w: b.fadd(v, w))


@intrinsic
def multiply(_: Any, x: Any, y: Any) -> Any:
    return _typed(x(x, x), lambda b, v, w: b.fmul(v, w))


@intrinsic
def crosswise(_: Any, x: Any, y: Any) -> Any:
    """Of packed vectors: the ket of `x` times the bra of `y`, and the bra of `x` times the ket of `y`."""
    return _typed(x(x, x), lambda b, v, w: b.fmul(v, _exchanged(b, w, 1)))


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes. A packed lane counts as its second number less its first."""

    def emit(builder: Any, value: Any) -> Any:
        if x.is_packed:
            first, second = (_shuffle(builder, value, list(range(k, 2 * LANES, 2))) for k in range(2))
            value = builder.fpext(builder.fsub(second, first), _DOUBLES)
        for bit in reversed(range(LANES.bit_length() - 1)):
            value = builder.fadd(value, _exchanged(builder, value, 1 << bit))
        return builder.extract_element(value, _I32(0))

    return _typed(types.float64(x), emit)


@intrinsic
def transpose(_: Any, source: Any, starts: Any, first: Any, shift: Any, target: Any, offset: Any, stride: Any) -> Any:
    """Lane `c` of the vector at `source[starts[first + r] + shift]` becomes lane `r` at `target[offset + c·stride]`."""

    kind = _vector_of(source).in_llvm
    lanes = range(kind.count)

    def emit(builder: Any, source: Any, starts: Any, first: Any, shift: Any, target: Any, at: Any, step: Any) -> None:
        places = (builder.load(builder.gep(starts, [builder.add(first, _I64(r))])) for r in lanes)
        rows = [builder.load(_address(builder, source, builder.add(p, shift), kind), align=8) for p in places]
        for bit in (1 << k for k in range(kind.count.bit_length() - 1)):  # Exchange this bit of the row and the lane.
            mixed = [[(lane & ~bit | r & bit) + kind.count * bool(lane & bit) for lane in lanes] for r in lanes]
            masks = [ir.Constant(ir.VectorType(_I32, kind.count), own) for own in mixed]
            rows = [builder.shuffle_vector(rows[r & ~bit], rows[r | bit], masks[r]) for r in lanes]
        for c, row in enumerate(rows):
            builder.store(row, _address(builder, target, builder.add(at, builder.mul(step, _I64(c))), kind), align=8)

    return _typed(types.void(source, _counters, types.int64, types.int64, target, types.int64, types.int64), emit)


@intrinsic
def xor_lanes(_: Any, x: Any, index: Any) -> Any:
    """Lane `l` of the result is lane `l ⊕ (index mod LANES)`, without a branch."""

    def emit(builder: Any, vector: Any, at: Any) -> Any:
        value, indices = builder.bitcast(vector, _DOUBLES), _splat(builder, at)
        if LANES == 8:
            lanes = builder.xor(indices, ir.Constant(indices.type, list(range(LANES))))
            return builder.bitcast(
                _call(builder, "llvm.x86.avx512.permvar.df.512", _DOUBLES, value, lanes), vector.type
            )
        if "+avx2" in CPU_FEATURES.split(","):
            halves = _splat(builder, builder.shl(builder.trunc(at, _I32), _I32(1)), 2 * LANES)
            halves = builder.xor(halves, ir.Constant(halves.type, list(range(2 * LANES))))
            moved = _call(builder, "llvm.x86.avx2.permps", _SINGLES, builder.bitcast(vector, _SINGLES), halves)
            return builder.bitcast(moved, vector.type)
        for bit in (1, 2):
            chosen = builder.and_(indices, ir.Constant(indices.type, [bit] * LANES))
            is_set = builder.icmp_unsigned("!=", chosen, ir.Constant(indices.type, None))
            value = builder.select(is_set, _exchanged(builder, value, bit), value)
        return builder.bitcast(value, vector.type)

    return _typed(x(x, types.int64), emit)


@intrinsic
def flush(_: Any, x: Any) -> Any:
    """Zero the negligible doubles before their products become denormal, which some CPUs are slow at."""

    def emit(builder: Any, value: Any) -> Any:
        if x.is_packed:
            return value
        limit = ir.Constant(_DOUBLES, [NEGLIGIBLE] * LANES)
        is_tiny = builder.fcmp_ordered("<", _on_vectors(builder, "fabs", value), limit)
        return builder.select(is_tiny, ir.Constant(_DOUBLES, None), value)

    return _typed(x(x), emit)


@intrinsic
def popcount(_: Any, bits: Any) -> Any:
    return _typed(types.int64(types.int64), lambda b, v: b.ctpop(v))


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest one; 64 for zero."""
    return _typed(types.int64(types.int64), lambda b, v: b.cttz(v, _I1(0)))


@intrinsic
def highest_bit(_: Any, bits: Any) -> Any:
    """The position of the highest one; −1 for zero."""
    return _typed(types.int64(types.int64), lambda b, v: b.sub(_I64(63), b.ctlz(v, _I1(0))))


@intrinsic
def atomic_increment(_: Any, counters: Any, index: Any) -> Any:
    """Add one, and return the value before."""
    signature = types.int64(_counters, types.int64)
    return _typed(signature, lambda b, a, i: b.atomic_rmw("add", b.gep(a, [i]), _I64(1), "seq_cst"))


@intrinsic
def atomic_read(_: Any, counters: Any, index: Any) -> Any:
    return _typed(types.int64(_counters, types.int64), lambda b, a, i: b.load_atomic(b.gep(a, [i]), "acquire", 8))


@intrinsic
def yield_core(_: Any) -> Any:
    return _typed(types.void(), lambda b: _call(b, "sched_yield", _I32))


@inline
def parity(bits: int) -> int:
    return popcount(bits) & 1


@inline
def sign_of(bits: int) -> float:
    """(−1) to the number of ones."""
    return _SIGNS[parity(bits)]


@inline
def combine(vectors: np.ndarray, selection: int) -> int:
    total = 0
    while selection:
        total ^= vectors[lowest_bit(selection)]
        selection &= selection - 1
    return total


@inline
def deposit(bits: int, positions: int) -> int:
    """Spread the low bits of `bits` over the set bits of `positions`."""
    result = 0
    while bits:
        result |= positions & -positions & -(bits & 1)
        positions &= positions - 1
        bits >>= 1
    return result


@inline
def eliminate(echelon: np.ndarray, vector: int) -> int:
    """Cancel leading bits, where `echelon[b]` is zero or a basis vector whose highest bit is `b`."""
    while vector and echelon[highest_bit(vector)]:
        vector ^= echelon[highest_bit(vector)]
    return vector


@inline
def on_grid(value: float) -> float:
    """The nearest multiple of 2⁻⁴⁶. Sums of those are exact up to 128, so no count of threads or ranks changes them."""
    return np.rint(value * 2.0**46) * 2.0**-46
