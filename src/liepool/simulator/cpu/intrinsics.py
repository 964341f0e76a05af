"""What Numba lacks: a SIMD vector of four doubles, bit counts, prefetch and atomics. LLVM lowers them for any CPU."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

LANES = 4
NEGLIGIBLE = 1e-60
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_I1, _I32, _I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        super().__init__(manager, vector_type, _DOUBLES)


vector = VectorType()
_doubles, _counters = types.float64[::1], types.int64[::1]


def _typed(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """Numba's form of an intrinsic, from `emit(builder, *arguments)`. An array arrives as its data pointer."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if kind in (_doubles, _counters) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        result = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.void else result

    return signature, generate


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _address(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _DOUBLES.as_pointer())


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_I32, LANES), lanes))


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _I32(0)), [0] * LANES)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    return _typed(vector(_doubles, types.int64), lambda b, a, i: b.load(_address(b, a, i), align=8))


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    signature = types.void(_doubles, types.int64, vector)
    return _typed(signature, lambda b, a, i, v: b.store(v, _address(b, a, i), align=8))


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    def emit(builder: Any, data: Any, at: Any) -> None:
        address = builder.bitcast(builder.gep(data, [at]), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(3), _I32(1))

    return _typed(types.void(_doubles, types.int64), emit)


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    return _typed(vector(types.float64), _splat)


@intrinsic
def broadcast(_: Any, array: Any, offset: Any) -> Any:
    return _typed(vector(_doubles, types.int64), lambda b, a, i: _splat(b, b.load(b.gep(a, [i]))))


@intrinsic
def fma(_: Any, x: Any, y: Any, z: Any) -> Any:
    """x·y + z"""
    return _typed(vector(vector, vector, vector), lambda b, *v: _call(b, "llvm.fmuladd.v4f64", _DOUBLES, *v))


@intrinsic
def fnma(_: Any, x: Any, y: Any, z: Any) -> Any:
    """z − x·y"""
    signature = vector(vector, vector, vector)
    return _typed(signature, lambda b, u, v, w: _call(b, "llvm.fmuladd.v4f64", _DOUBLES, b.fneg(u), v, w))


@intrinsic
def multiply(_: Any, x: Any, y: Any) -> Any:
    return _typed(vector(vector, vector), lambda b, v, w: b.fmul(v, w))


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, value: Any) -> Any:
        value = builder.fadd(value, _shuffle(builder, value, [2, 3, 0, 1]))
        return builder.extract_element(builder.fadd(value, _shuffle(builder, value, [1, 0, 3, 2])), _I32(0))

    return _typed(types.float64(vector), emit)


@intrinsic
def xor_lanes(_: Any, x: Any, index: Any) -> Any:
    """Lane `l` of the result is lane `l ⊕ (index mod 4)`, without a branch."""

    def emit(builder: Any, value: Any, at: Any) -> Any:
        indices = _splat(builder, at)
        for bit in (1, 2):
            chosen = builder.and_(indices, ir.Constant(indices.type, [bit] * LANES))
            is_set = builder.icmp_unsigned("!=", chosen, ir.Constant(indices.type, None))
            value = builder.select(is_set, _shuffle(builder, value, [lane ^ bit for lane in range(LANES)]), value)
        return value

    return _typed(vector(vector, types.int64), emit)


@intrinsic
def flush(_: Any, x: Any) -> Any:
    """Zero the negligible lanes before their products become denormal, which some CPUs are slow at."""

    def emit(builder: Any, value: Any) -> Any:
        size = _call(builder, "llvm.fabs.v4f64", _DOUBLES, value)
        is_tiny = builder.fcmp_ordered("<", size, ir.Constant(_DOUBLES, [NEGLIGIBLE] * LANES))
        return builder.select(is_tiny, ir.Constant(_DOUBLES, None), value)

    return _typed(vector(vector), emit)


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
