"""Values of 32 lanes that kernels hold in vector registers, and compute with as with numbers.

LLVM vectorizes a loop only where it sees fit, and then guards each with checks that cost more than
32 lanes of work. These operations state the vectors outright. LLVM splits them into what the
machine has: two registers of AVX-512, four of AVX2, or eight of NEON. A *quad* is a value of
four lanes, which any of them holds in one register, and an *octet* one of eight.

Lanes hold uint32, float32 or bool. Operators work lane by lane, and a number beside lanes takes
their type. Each function's body is what it means in numpy. Its compiled form follows it.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from cflat.runtime.jit import Array

LANES, OCTET, QUAD = 32, 8, 4
CACHE_LINE_BYTES = 64
Lanes = Array
Emit = Callable[..., Any]  # takes numba's context, an IR builder, the signature and the arguments

INT, FLOAT = ir.IntType(32), ir.FloatType()


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.count))


INTS, FLOATS, FLAGS = map(LanesType, (types.uint32, types.float32, types.boolean))


def aligned_rows(count: int) -> Array:
    """Return room for rows of uint32 lanes, each on whole cache lines. Unused rows cost nothing."""
    room = np.empty((count + 1) * LANES, np.uint32)
    return room[-room.ctypes.data % CACHE_LINE_BYTES // 4 :][: count * LANES].reshape(-1, LANES)


def _compiles(function: Callable[..., Any], result: Callable[..., Any]) -> Callable[[Emit], None]:
    """Give a function its compiled form. `result` maps its arguments' types to its own."""

    def register(emit: Emit) -> None:
        type_callable(function)(lambda _: result)
        lower_builtin(function, types.VarArg(types.Any))(emit)

    return register


def load(array: Array, at: int) -> Lanes:
    """Return the elements from a place on, in a contiguous array of any shape."""
    return array.reshape(-1)[at : at + LANES].copy()


@_compiles(load, lambda array, at: LanesType(array.dtype))
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _load(builder, _address(context, builder, signature, arguments), LANES)


def load_quad(array: Array, at: int) -> Lanes:
    """Do the same for four. Integers of any width become uint32."""
    return _widened(array.reshape(-1)[at : at + QUAD])


def load_octet(array: Array, at: int) -> Lanes:
    return _widened(array.reshape(-1)[at : at + OCTET])


def _widened(lanes: Lanes) -> Lanes:
    return lanes.astype(lanes.dtype if lanes.dtype.kind == "f" else np.uint32)


def _widening_load(function: Callable[[Array, int], Lanes], count: int) -> None:
    def result_of(array: Any, at: Any) -> LanesType:
        return LanesType(types.float32 if array.dtype == types.float32 else types.uint32, count)

    @_compiles(function, result_of)
    def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _load(builder, _address(context, builder, signature, arguments, count=count), count)
        return lanes if _is_float(lanes) else builder.zext(lanes, ir.VectorType(INT, count))


_widening_load(load_quad, QUAD)
_widening_load(load_octet, OCTET)


def store(array: Array, at: int, lanes: Lanes) -> None:
    array.reshape(-1)[at : at + len(lanes)] = lanes


@_compiles(store, lambda array, at, lanes: types.none)
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = arguments[2]
    address = _address(context, builder, signature, arguments, count=lanes.type.count)
    builder.store(lanes, builder.bitcast(address, lanes.type.as_pointer()), align=4)
    return context.get_dummy_value()


def gather(table: Array, at: int, index: Lanes) -> Lanes:
    """Return each lane's element of a table, counted from a place."""
    return table[at + index.astype(np.int64)]


@_compiles(gather, lambda table, at, index: LanesType(table.dtype, index.count))
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments, arguments[2])
    return _gather(builder, address, arguments[2])


def gather_near(table: Array, at: int, index: Lanes) -> Lanes:
    """Do the same where all indexes are below LANES, and the table has that many floats more."""
    return load(table, at)[index]


@_compiles(gather_near, lambda table, at, index: FLOATS)
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, index = _address(context, builder, signature, arguments), arguments[2]
    if "+avx512f" not in context.codegen().magic_tuple()[2]:
        return _gather(builder, address, index)
    half, permute = LANES // 2, "llvm.x86.avx512.vpermi2var.ps.512"
    low, high = (_load(builder, builder.gep(address, [INT(at)]), half) for at in (0, half))
    parts = (_shuffle(builder, index, index, range(at, at + half)) for at in (0, half))
    first, second = (_call(builder, permute, low.type, low, part, high) for part in parts)
    return _shuffle(builder, first, second, range(LANES))


def repeat(number: float) -> Lanes:
    return np.full(LANES, number, np.float32 if isinstance(number, float) else np.uint32)


@_compiles(repeat, lambda number: FLOATS if isinstance(number, types.Float) else INTS)
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _spread(context, builder, arguments[0], signature.args[0], signature.return_type)


def to_float(lanes: Lanes) -> Lanes:
    """Convert integers below 2**31, or flags."""
    return lanes.astype(np.float32)


@_compiles(to_float, lambda lanes: FLOATS)
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    convert = builder.uitofp if signature.args[0] == FLAGS else builder.sitofp
    return convert(arguments[0], ir.VectorType(FLOAT, LANES))


def to_int(lanes: Lanes) -> Lanes:
    """Cut the fractions off floats above -1 and below 2**31."""
    return lanes.astype(np.int32).astype(np.uint32)


@_compiles(to_int, lambda lanes: INTS)
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fptosi(arguments[0], ir.VectorType(INT, LANES))


def lane_of(lanes: Lanes, index: int) -> Any:
    return lanes[index]


@_compiles(lane_of, lambda lanes, index: lanes.dtype)
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


def as_floats(lanes: Lanes) -> Lanes:
    """Read integers' bits as those of floats."""
    return lanes.view(np.float32)


@_compiles(as_floats, lambda lanes: LanesType(types.float32, lanes.count))
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], ir.VectorType(FLOAT, signature.args[0].count))


def bits(flags: Lanes) -> int:
    """Return a bit per lane, the first lane's lowest."""
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


@_compiles(bits, lambda flags: types.int64)
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.zext(
        builder.bitcast(arguments[0], ir.IntType(signature.args[0].count)), ir.IntType(64)
    )


def total(lanes: Lanes) -> int:
    """Add up integers, whose sum must fit in 32 bits."""
    return int(lanes.sum())


def lowest(lanes: Lanes) -> int:
    return int(lanes.min())


def least_of(lanes: Lanes) -> float:
    """Take floats, none of which is NaN."""
    return float(lanes.min())


@_compiles(least_of, lambda lanes: types.float32)
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = arguments[0]
    while half := lanes.type.count // 2:
        low, high = (_shuffle(builder, lanes, lanes, range(at, at + half)) for at in (0, half))
        lanes = _choice("<")(builder, low, high)
    return builder.extract_element(lanes, INT(0))


def _reduction(function: Callable[[Lanes], int], name: str) -> None:
    @_compiles(function, lambda lanes: types.int64)
    def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = _call(builder, f"llvm.vector.reduce.{name}.v{LANES}i32", INT, arguments[0])
        return builder.zext(result, ir.IntType(64))


_reduction(total, "add")
_reduction(lowest, "umin")


def lesser(lanes: Lanes, other: Lanes | float) -> Lanes:
    return np.minimum(lanes, other)


def greater(lanes: Lanes, other: Lanes | float) -> Lanes:
    return np.maximum(lanes, other)


def _binary(function: Callable[..., Any], emit: Emit, compares: bool = False) -> None:
    """Define an operation whose left side is lanes. `emit` takes a builder and both sides."""

    def result_of(left: Any, right: Any) -> Any:
        fits = isinstance(left, LanesType) and (right == left or isinstance(right, types.Number))
        if not fits:
            return None
        return LanesType(types.boolean, left.count) if compares else left

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        right = _spread(context, builder, arguments[1], signature.args[1], signature.args[0])
        return emit(builder, arguments[0], right)

    type_callable(function)(lambda _: result_of)
    lower_builtin(function, LanesType, types.Any)(lower)


def _instruction(for_ints: str, for_floats: str = "") -> Emit:
    return lambda builder, a, b: getattr(builder, for_floats if _is_float(a) else for_ints)(a, b)


def _comparison(sign: str) -> Emit:
    return lambda builder, a, b: (builder.fcmp_ordered if _is_float(a) else builder.icmp_unsigned)(
        sign, a, b
    )


def _choice(sign: str) -> Emit:
    return lambda builder, a, b: builder.select(_comparison(sign)(builder, a, b), a, b)


def _is_float(lanes: Any) -> bool:
    return bool(lanes.type.element == FLOAT)


_binary(operator.add, _instruction("add", "fadd"))
_binary(operator.sub, _instruction("sub", "fsub"))
_binary(operator.mul, _instruction("mul", "fmul"))
_binary(operator.truediv, _instruction("", "fdiv"))
_binary(operator.and_, _instruction("and_"))
_binary(operator.or_, _instruction("or_"))
_binary(operator.xor, _instruction("xor"))
_binary(operator.lshift, _instruction("shl"))
_binary(operator.rshift, _instruction("lshr"))
_binary(operator.lt, _comparison("<"), compares=True)
_binary(operator.gt, _comparison(">"), compares=True)
_binary(operator.ge, _comparison(">="), compares=True)
_binary(lesser, _choice("<"))
_binary(greater, _choice(">"))


def _address(
    context: Any,
    builder: Any,
    signature: Any,
    arguments: Any,
    index: Any = None,
    count: int = LANES,
) -> Any:
    """Point to the place in an array that a call's first two arguments give.

    With bounds checks on, `count` elements from there must exist, or else those of an index.
    """
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    at = context.cast(builder, arguments[1], signature.args[1], types.int64)
    if context.enable_boundscheck:
        steps = [INT(0), INT(count - 1)]
        if index is not None:
            steps = [builder.extract_element(index, INT(lane)) for lane in range(index.type.count)]
        for step in steps:
            place = builder.add(at, builder.sext(step, at.type))
            cgutils.do_boundscheck(context, builder, place, array.nitems)
    return builder.gep(array.data, [at])


def _load(builder: Any, address: Any, count: int) -> Any:
    kind = ir.VectorType(address.type.pointee, count)
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=1)


def _gather(builder: Any, address: Any, index: Any) -> Any:
    lanes = ir.VectorType(address.type.pointee, index.type.count)(ir.Undefined)
    for lane in map(INT, range(index.type.count)):
        element = builder.load(builder.gep(address, [builder.extract_element(index, lane)]))
        lanes = builder.insert_element(lanes, element, lane)
    return lanes


def _spread(context: Any, builder: Any, value: Any, kind: Any, wanted: LanesType) -> Any:
    if kind == wanted:
        return value
    number = context.cast(builder, value, kind, wanted.dtype)
    first = builder.insert_element(ir.VectorType(number.type, 1)(ir.Undefined), number, INT(0))
    return _shuffle(builder, first, first, [0] * wanted.count)


def _shuffle(builder: Any, first: Any, second: Any, places: range | list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(places))(list(places)))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
