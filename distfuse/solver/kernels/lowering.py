"""Compiling the functions of `vectors`, and arithmetic on their results, to LLVM vector instructions.

Importing this module registers them with numba, through its low-level extension API.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import TypingError, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from distfuse.solver.kernels.vectors import (
    double,
    exp,
    following,
    greater,
    largest,
    lesser,
    preceding,
    prefetch,
    quotient,
    single,
    span,
    total,
    zeros,
)

_WIDEST_PIECE = 8  # LLVM takes a vector of 24 apart lane by lane, so it is given three of 8


class _Span(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"span({width})")


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        self.piece = math.gcd(width, _WIDEST_PIECE)
        super().__init__(f"vector({dtype}, {width})")


@register_model(_Span)
class _SpanModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Span) -> None:
        super().__init__(manager, kind, cgutils.intp_t)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        piece = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.piece)
        super().__init__(manager, kind, ir.ArrayType(piece, kind.width // kind.piece))


def _compiles(function: Any, result: Callable[..., Any], *overloads: tuple[Any, ...]) -> Callable[..., None]:
    """Teach numba a function: the type of its `result`, for these classes of arguments, and the code to emit."""

    def typer(*given: Any) -> Any:
        fits = any(len(given) == len(classes) and all(map(isinstance, given, classes)) for classes in overloads)
        return result(*given) if fits else None

    # numba reads the parameters of a typer, and takes no *arguments.
    by_count: Any = {1: lambda a: typer(a), 2: lambda a, b: typer(a, b), 3: lambda a, b, c: typer(a, b, c)}
    type_callable(function)(lambda _: by_count[len(overloads[0])])

    def register(emit: Callable[..., Any]) -> None:
        for classes in overloads:
            lower_builtin(function, *classes)(emit)

    return register


def _shuffled(builder: Any, piece: Any, lanes: Iterable[int]) -> Any:
    order = list(lanes)
    return builder.shuffle_vector(piece, piece, ir.VectorType(cgutils.int32_t, len(order))(order))


def _pieces(context: Any, builder: Any, value: Any, given: Any, wanted: _Vector) -> list[Any]:
    """Return the pieces of `value` in the wanted precision. A number fills every lane."""
    target = context.get_value_type(wanted)
    if not isinstance(given, _Vector):
        number = context.cast(builder, value, given, wanted.dtype)
        first = builder.insert_element(target.element(None), number, cgutils.int32_t(0))
        return [_shuffled(builder, first, [0] * wanted.piece)] * target.count
    if isinstance(given.dtype, types.Integer):
        convert = builder.sitofp if given.dtype in types.signed_domain else builder.uitofp
    else:
        convert = builder.fpext if wanted.dtype == types.float64 else builder.fptrunc
    return [convert(piece, target.element) for piece in cgutils.unpack_tuple(builder, value)]


def _contiguous(row: Any) -> Any:
    """The row's type of number. A vector is loaded from consecutive addresses, so other layouts are refused."""
    if row.ndim != 1 or row.layout != "C":
        raise TypingError(f"A span needs one row of a C-ordered array, and was given {row}. Use np.ascontiguousarray.")
    return row.dtype


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the address of each piece of `row[span]`, which are the first two `values`."""
    row, where = signature.args[:2]
    first = builder.gep(context.make_array(row)(context, builder, values[0]).data, [values[1]])
    vector = context.get_value_type(_Vector(row.dtype, where.width))
    first = builder.bitcast(first, vector.element.as_pointer())
    return [builder.gep(first, [cgutils.intp_t(piece)]) for piece in range(vector.count)]


@_compiles(span, lambda _, width: _Span(width.literal_value), (types.Integer, types.IntegerLiteral))
def _emit_span(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.add("optsize")  # the loops that are left are too short to unroll or vectorise
    return context.cast(builder, values[0], signature.args[0], types.intp)


@_compiles(operator.getitem, lambda row, where: _Vector(_contiguous(row), where.width), (types.Array, _Span))
def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    addresses = _addresses(context, builder, signature, values)
    return cgutils.pack_array(builder, [builder.load(address, align=1) for address in addresses])


@_compiles(operator.setitem, lambda row, *_: _contiguous(row) and types.none, (types.Array, _Span, _Vector))
def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row, where, given = signature.args
    pieces = _pieces(context, builder, values[2], given, _Vector(row.dtype, where.width))
    for piece, address in zip(pieces, _addresses(context, builder, signature, values), strict=True):
        builder.store(piece, address, align=1)
    return context.get_dummy_value()


@_compiles(zeros, lambda where: _Vector(types.float64, where.width), (_Span,))
def _emit_zeros(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.get_value_type(signature.return_type)(None)


@_compiles(prefetch, lambda _: types.none, (types.Array,))
def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = cgutils.voidptr_t
    flag = cgutils.int32_t
    hint_type = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], hint_type)
    row = context.make_array(signature.args[0])(context, builder, values[0])
    first = builder.bitcast(row.data, pointer)
    builder.call(hint, [first, flag(1), flag(3), flag(1)])  # for writing, into every level, as data
    return context.get_dummy_value()


def _widest(*given: Any) -> _Vector:
    """Return the type of an operation's result. As in numpy, a Python number does not widen single precision."""
    vectors = [kind for kind in given if isinstance(kind, _Vector)]
    [width] = {kind.width for kind in vectors}
    is_single = all(kind.dtype == types.float32 for kind in vectors)
    return _Vector(types.float32 if is_single else types.float64, width)


def _lane_by_lane(function: Any, emit: Callable[..., Any], overloads: Any, result: Any = _widest) -> None:
    @_compiles(function, result, *overloads)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [_pieces(context, builder, value, given, signature.return_type) for value, given in pairs]
        return cgutils.pack_array(builder, [emit(builder, *pieces) for pieces in zip(*operands, strict=True)])


def _for_numbers(function: Any, emit: Callable[..., Any]) -> None:
    @_compiles(function, lambda first, _: first, (types.Float, types.Float))
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *values)


def _across_lanes(function: Any, emit: Callable[..., Any]) -> None:
    @_compiles(function, lambda vector: vector.dtype, (_Vector,))
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = functools.reduce(functools.partial(emit, builder), cgutils.unpack_tuple(builder, values[0]))
        while half := left.type.count // 2:
            lower = _shuffled(builder, left, range(half))
            upper = _shuffled(builder, left, range(half, 2 * half))
            left = emit(builder, lower, upper)
        return builder.extract_element(left, cgutils.int32_t(0))


def _rotation(function: Any, lanes: int) -> None:
    @_compiles(function, lambda vector: vector, (_Vector,))
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pieces = cgutils.unpack_tuple(builder, values[0])
        ring = pieces * 3  # so that an index may pass either end
        width = signature.return_type.piece
        whole, rest = divmod(lanes, width)
        order = ir.VectorType(cgutils.int32_t, width)(list(range(rest, rest + width)))
        moved = [builder.shuffle_vector(ring[at + whole], ring[at + whole + 1], order) for at in range(len(pieces))]
        return cgutils.pack_array(builder, moved)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _quotient(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, b.type(None)), builder.fdiv(a, b), b.type(None))


def _exp(builder: Any, a: Any) -> Any:
    """2 ** (a / log 2): the whole part of that power is written as a float's exponent, and the rest is a series."""

    def every(number: float, kind: Any = a.type) -> Any:
        return kind([number] * a.type.count)

    power = builder.fmul(a, every(1 / math.log(2)))
    # These limits give exactly 0 and infinity. A NaN passes both.
    power = _greater(builder, every(-1023), power)
    power = _lesser(builder, every(1024), power)
    rounding_type = ir.FunctionType(a.type, [a.type])
    rounding = cgutils.get_or_insert_function(builder.module, rounding_type, f"llvm.rint.v{a.type.count}f64")
    whole = builder.call(rounding, [power])
    rest = builder.fsub(power, whole)
    series = every(0)
    for order in range(12, -1, -1):
        coefficient = math.log(2) ** order / math.factorial(order)
        series = builder.fadd(builder.fmul(series, rest), every(coefficient))
    bits = ir.VectorType(ir.IntType(64), a.type.count)
    exponent = builder.bitcast(builder.fadd(whole, every(2.0**52 + 1023)), bits)
    power_of_two = builder.bitcast(builder.shl(exponent, every(52, bits)), a.type)
    return builder.fmul(series, power_of_two)


_UNARY = [(_Vector,)]
_BINARY = [(_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)]
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _in_place in ("", "i"):
        _lane_by_lane(getattr(operator, _in_place + _name), getattr(ir.IRBuilder, _instruction), _BINARY)
for _function, _emit in {greater: _greater, lesser: _lesser}.items():
    _lane_by_lane(_function, _emit, _BINARY)
    _for_numbers(_function, _emit)
_lane_by_lane(quotient, _quotient, _BINARY)
_lane_by_lane(abs, lambda builder, a: _greater(builder, a, builder.fneg(a)), _UNARY)
_lane_by_lane(exp, _exp, _UNARY, lambda given: _Vector(types.float64, given.width))
_lane_by_lane(single, lambda _, a: a, _UNARY, lambda given: _Vector(types.float32, given.width))
_lane_by_lane(double, lambda _, a: a, _UNARY, lambda given: _Vector(types.float64, given.width))
_across_lanes(total, ir.IRBuilder.fadd)
_across_lanes(largest, _greater)
_rotation(following, 1)
_rotation(preceding, -1)
