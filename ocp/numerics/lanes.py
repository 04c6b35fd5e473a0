"""Eight doubles as one value in compiled code.

Numba's own vectoriser does not reach the short, indirect loops of a sparse product. LLVM maps these
vectors to whatever registers the processor has. Arrays are read as flat, and nothing is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH, TILE = 8, 4
_REAL = ir.DoubleType()
_VECTOR = ir.VectorType(_REAL, WIDTH)


class Lanes(types.Type):
    pass


lanes = Lanes("lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(
    context: Any, builder: Any, signature: Any, arguments: Any, kind: Any = _VECTOR
) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def _keep_rolled(builder: Any) -> None:
    """LLVM unrolls no loop that holds a call, even this empty one. Loops over lanes are short, and
    would spend their time on the remainders."""
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _keep_rolled(builder)
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return lanes(array, offset), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, offset, lanes), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, arguments[0])

    return lanes(types.float64), generate


@intrinsic
def repeat(_: Any, array: Any, offset: Any) -> Any:
    """One entry of an array in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, _REAL)
        return _spread(builder, builder.load(address))

    return lanes(array, offset), generate


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return lanes(lanes, lanes), lambda context, builder, signature, pair: builder.fadd(*pair)


@intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a · b."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[1], arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return lanes(lanes, lanes, lanes), generate


@intrinsic
def across(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, width = arguments[0], WIDTH
        while width := width // 2:
            order = ir.VectorType(cgutils.int32_t, WIDTH)([i ^ width for i in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, order))
        return builder.extract_element(vector, cgutils.int32_t(0))

    return types.float64(lanes), generate


@intrinsic
def transpose(_: Any, array: Any, source: Any, stride: Any, target: Any, target_stride: Any) -> Any:
    """Copy the transpose of a TILE × TILE block, whose rows are a stride apart, within an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        row, order = (ir.VectorType(kind, TILE) for kind in (_REAL, cgutils.int32_t))

        def places(first: Any, step: Any) -> list[Any]:
            offsets = (builder.add(first, builder.mul(step, step.type(i))) for i in range(TILE))
            return [builder.bitcast(builder.gep(data, [at]), row.as_pointer()) for at in offsets]

        _keep_rolled(builder)
        rows = [builder.load(place, align=8) for place in places(*arguments[1:3])]
        for bit, picks in (1, ([0, 4, 2, 6], [1, 5, 3, 7])), (2, ([0, 1, 4, 5], [2, 3, 6, 7])):
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], order(picks[i & bit > 0]))
                for i in range(TILE)
            ]
        for value, place in zip(rows, places(*arguments[3:]), strict=True):
            builder.store(value, place, align=8)
        return context.get_dummy_value()

    return types.void(array, *[types.intp] * 4), generate


def padded(count: int) -> int:
    """The count, rounded up to a multiple of WIDTH."""
    return -(-count // WIDTH) * WIDTH
