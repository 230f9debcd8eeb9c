"""A few numbers that compiled code treats as one, in the processor's vector registers.

Numba vectorises only long loops, and a fit to fifty states has none. ``Lanes`` take +, −, × and /,
with each other and with plain numbers, and the functions below. They exist only in compiled code.
An array holds them along its last axis, which has length ``LANES``.
"""

import math
import operator
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ...data import Array

LANES = (
    16  # two or more registers, so that their work overlaps and a loop's bookkeeping counts less
)
_LINE = 64  # bytes in a line of the cache

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR, _BITS = ir.VectorType(_DOUBLE, LANES), ir.VectorType(ir.IntType(64), LANES)

Lanes = float  # to a type checker


class _LanesType(types.Type):
    """Numba's type of ``Lanes``."""


_TYPE = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, own: models.PrimitiveModel(manager, own, _VECTOR))


def zeros(*shape: int) -> Array:
    """An array [*shape, LANES] in which no lanes straddle two lines of the cache."""
    size = math.prod(shape) * LANES
    memory = np.zeros(size + _LINE // 8)
    start = -memory.__array_interface__["data"][0] % _LINE // 8
    return memory[start : start + size].reshape(*shape, LANES)


def packed(table: Array) -> Array:
    """A table [N, rows] as [stretches, rows, LANES], with state n in lane n % LANES of stretch
    n // LANES. The lanes that are left over hold zeros."""
    (count, rows), whole = table.shape, len(table) // LANES
    out = zeros(-(-count // LANES), rows)
    out[:whole] = table[: whole * LANES].reshape(whole, LANES, rows).transpose(0, 2, 1)
    out[whole:, :, : count % LANES] = table[whole * LANES :].T
    return out


def unpacked(array: Array, count: int) -> Array:
    """The inverse of ``packed``, for a table of ``count`` states."""
    return array.transpose(0, 2, 1).reshape(len(array) * LANES, array.shape[1])[:count]


def _operation(result: types.Type, emit: Callable[..., ir.Value], count: int) -> Callable:
    """A function of ``count`` arguments for compiled code. ``emit`` gets the builder and them,
    with each number spread over the lanes, and an array and a row as one pointer."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        given, values = list(zip(arguments, signature.args, strict=True)), []
        if isinstance(signature.args[0], types.Array):
            (array, kind), row = given.pop(0), given.pop(0)
            data = builder.bitcast(
                context.make_array(kind)(context, builder, array).data, _VECTOR.as_pointer()
            )
            values.append(builder.gep(data, [context.cast(builder, *row, types.intp)]))
        values += [_spread(context, builder, *each) for each in given]
        value = emit(builder, *values)
        return context.get_dummy_value() if result is types.void else value

    def typed(*arguments: types.Type) -> tuple | None:
        is_strided = isinstance(arguments[0], types.Array) and arguments[0].layout != "C"
        return None if is_strided else (result(*arguments), generate)

    typers = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
    )
    return intrinsic(typers[count - 1])


def _spread(context, builder, value, kind):  # type: ignore[no-untyped-def]
    """Lanes as they are, and a number in every lane."""
    if kind == _TYPE:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _call(builder: ir.IRBuilder, name: str, value: ir.Value) -> ir.Value:
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _lane_by_lane(name: str) -> Callable:
    """A function of the C library."""

    def emit(builder: ir.IRBuilder, lanes: ir.Value) -> ir.Value:
        for m in map(_INDEX, range(LANES)):
            result = _call(builder, name, builder.extract_element(lanes, m))
            lanes = builder.insert_element(lanes, result, m)
        return lanes

    return _operation(_TYPE, emit, 1)


def _total(builder: ir.IRBuilder, lanes: ir.Value) -> ir.Value:
    width = LANES
    while width := width // 2:
        turned = ir.VectorType(_INDEX, LANES)([(m + width) % LANES for m in range(LANES)])
        lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, turned))
    return builder.extract_element(lanes, _INDEX(0))


def _add(builder: ir.IRBuilder, row: ir.Value, lanes: ir.Value) -> None:
    builder.store(builder.fadd(builder.load(row, align=8), lanes, flags=["contract"]), row, align=8)


def _register(function: Callable, instruction: str) -> None:
    """Gives Lanes one of the operators."""

    def typer(left: types.Type, right: types.Type) -> types.Type | None:
        return _TYPE if _TYPE in (left, right) else None

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        pair = zip(arguments, signature.args, strict=True)
        left, right = (_spread(context, builder, *each) for each in pair)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    type_callable(function)(lambda _: typer)
    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(function, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _register(getattr(operator, _name), _instruction)
    _register(getattr(operator, f"i{_name}"), _instruction)


def _strided_places(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
    """Each lane's number and address, for a contiguous vector, a first place and a step."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    for m in range(LANES):
        place = builder.add(arguments[1], builder.mul(arguments[2], arguments[2].type(m)))
        yield _INDEX(m), builder.gep(data, [place])


def _get_strided(_, vector, first, step):  # type: ignore[no-untyped-def]
    """The lanes vector[first], vector[first + step], and so on."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        lanes = _VECTOR(ir.Undefined)
        for m, address in _strided_places(context, builder, signature, arguments):
            lanes = builder.insert_element(lanes, builder.load(address), m)
        return lanes

    return (_TYPE(vector, types.intp, types.intp), generate) if vector.layout == "C" else None


def _put_strided(_, vector, first, step, lanes):  # type: ignore[no-untyped-def]
    """The way back of ``get_strided``."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        for m, address in _strided_places(context, builder, signature, arguments):
            builder.store(builder.extract_element(arguments[3], m), address)
        return context.get_dummy_value()

    signature = types.void(vector, types.intp, types.intp, _TYPE)
    return (signature, generate) if vector.layout == "C" else None


# get(array, row), put(array, row, lanes) and add(array, row, lanes) count rows through all axes.
get = _operation(_TYPE, lambda builder, row: builder.load(row, align=8), 2)
put = _operation(types.void, lambda builder, row, lanes: builder.store(lanes, row, align=8), 3)
add = _operation(types.void, _add, 3)
get_strided: Callable = intrinsic(_get_strided)
put_strided: Callable = intrinsic(_put_strided)
spread = _operation(_TYPE, lambda builder, lanes: lanes, 1)
total = _operation(types.float64, _total, 1)
sqrt = _operation(_TYPE, lambda builder, x: _call(builder, f"llvm.sqrt.v{LANES}f64", x), 1)
log1p, expm1 = _lane_by_lane("log1p"), _lane_by_lane("expm1")
# zero_if_less(a, b, x) is zero where a < b, and x elsewhere.
zero_if_less = _operation(
    _TYPE,
    lambda builder, a, b, x: builder.select(builder.fcmp_ordered("<", a, b), _VECTOR(0.0), x),
    3,
)
# The numbers whose exponents are the last bits of these.
as_exponents = _operation(
    _TYPE,
    lambda builder, x: builder.bitcast(builder.shl(builder.bitcast(x, _BITS), _BITS(52)), _VECTOR),
    1,
)
