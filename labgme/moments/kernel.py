"""The compiled loop that sums moments: products in float32 vectors, totals in float64.

The three inner loops are written as LLVM vector code, because numba's own vectoriser cannot keep twelve running
sums in registers from one strip of shots to the next. LLVM maps the vectors onto whatever the processor has. They
share this file with their caller because numba's cache notices changes to that file only.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from labgme._types import Floats, Ints, compiled
from labgme.moments.program import LOAD, MULTIPLY, TILE_COLUMNS, TILE_ROWS

_LANES = 8  # float32 numbers in a vector of 256 bits
_STRIP = 256  # shots per pass: the rows of one cell stay in the first-level cache
_PITCH = _STRIP + 16  # rows a power of two apart would share cache sets
_FLUSH = 32 * _STRIP  # shots between moves of the sums from float32 to float64, which keep rounding small
_PRODUCTS = TILE_ROWS * TILE_COLUMNS
_KEPT = 2 * _LANES  # running sums per tile: one per product, not per lane, so that all fit the second-level cache
#: Which lanes of two vectors are added at each level. Only the last level crosses a vector's halves, which is slow.
_WITHIN_HALVES = ([0, 2, 8, 10, 4, 6, 12, 14], [1, 3, 9, 11, 5, 7, 13, 15])
_FOLDS = (_WITHIN_HALVES, _WITHIN_HALVES, ([0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]))
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)


class _Code:
    """Helpers for emitting vector code over flat arrays."""

    def __init__(self, context: Any, builder: Any, signature: Any) -> None:
        self.context, self.builder, self.kinds = context, builder, signature.args

    def data(self, position: int, array: Any) -> Any:
        return self.context.make_array(self.kinds[position])(self.context, self.builder, array).data

    def whole(self, number: int) -> Any:
        return self.context.get_constant(types.int64, number)

    def vectors(self, data: Any, index: Any, size: int) -> Any:
        """A pointer to the vectors that start at `data[index * size]`."""
        start = self.builder.gep(data, [self.builder.mul(index, self.whole(size))])
        return self.builder.bitcast(start, _VECTOR.as_pointer())

    def read(self, vectors: Any, index: Any) -> Any:
        return self.builder.load(self.builder.gep(vectors, [index]), align=4)

    def write(self, vectors: Any, index: Any, value: Any) -> None:
        self.builder.store(value, self.builder.gep(vectors, [index]), align=4)

    def shuffle(self, a: Any, b: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))

    def spread(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, _LANES), None)
        return self.shuffle(self.builder.insert_element(empty, scalar, ir.IntType(32)(0)), empty, [0] * _LANES)

    def add_product(self, total: Any, a: Any, b: Any) -> Any:
        return self.builder.fadd(total, self.builder.fmul(a, b, flags=["contract"]), flags=["contract"])

    def totals(self, vectors: list[Any]) -> Any:
        """One vector with the sum of each of up to `_LANES` vectors."""
        vectors = vectors + [ir.Constant(_VECTOR, None)] * (_LANES - len(vectors))
        for even, odd in _FOLDS:
            pairs = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [self.builder.fadd(self.shuffle(a, b, even), self.shuffle(a, b, odd)) for a, b in pairs]
        return vectors[0]

    def step_rows(self, scratch: Any, step: Any, count: int) -> list[Any]:
        """The scratch rows whose slots a step lists."""
        slots = (self.builder.load(self.builder.gep(step, [self.whole(2 + at)])) for at in range(count))
        return [self.vectors(scratch, slot, _PITCH) for slot in slots]


def _vector_code(typer: Callable[..., Any]) -> Callable[..., None]:
    return cast(Callable[..., None], intrinsic(typer))


@_vector_code
def _load(_: Any, scratch: Any, step: Any, count: Any, raw: Any, at: Any, stride: Any, units: Any) -> Any:
    """Centre and scale `count` vectors of one mode's shots, from `raw[at]` on, into its rows x, y and n."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Code(context, builder, signature)
        rows = code.step_rows(code.data(0, arguments[0]), code.data(1, arguments[1]), 3)
        first, units = builder.gep(code.data(3, arguments[3]), [arguments[4]]), code.data(6, arguments[6])
        *centre, factor = (code.spread(builder.load(builder.gep(units, [code.whole(i)]))) for i in range(3))
        pair = ir.VectorType(factor.type.element, 2).as_pointer()
        with cgutils.for_range(builder, arguments[2]) as loop:
            shots = [builder.add(builder.mul(loop.index, code.whole(_LANES)), code.whole(i)) for i in range(_LANES)]
            places = [builder.bitcast(builder.gep(first, [builder.mul(shot, arguments[5])]), pair) for shot in shots]
            parts = [builder.load(place, align=4) for place in places]
            while len(parts) > 2:
                lanes = list(range(2 * parts[0].type.count))
                parts = [code.shuffle(a, b, lanes) for a, b in zip(parts[::2], parts[1::2], strict=True)]
            x, y = (code.shuffle(parts[0], parts[1], list(range(part, 2 * _LANES, 2))) for part in (0, 1))
            x, y = (builder.fmul(builder.fsub(v, c), factor) for v, c in zip((x, y), centre, strict=True))
            if x.type != _VECTOR:
                x, y = builder.fptrunc(x, _VECTOR), builder.fptrunc(y, _VECTOR)
            for row, value in zip(rows, (x, y, code.add_product(builder.fmul(x, x), y, y)), strict=True):
                code.write(row, loop.index, value)

    return types.void(scratch, step, count, raw, at, stride, units), emit


@_vector_code
def _multiply(_: Any, scratch: Any, step: Any, count: Any) -> Any:
    """Set the step's first row to the product of the other two."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Code(context, builder, signature)
        out, a, b = code.step_rows(code.data(0, arguments[0]), code.data(1, arguments[1]), 3)
        with cgutils.for_range(builder, arguments[2]) as loop:
            code.write(out, loop.index, builder.fmul(code.read(a, loop.index), code.read(b, loop.index)))

    return types.void(scratch, step, count), emit


@_vector_code
def _tile(_: Any, scratch: Any, step: Any, count: Any, running: Any, number: Any) -> Any:
    """Add the products of the step's left rows with its right rows to the tile's running sums."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Code(context, builder, signature)
        rows = code.step_rows(code.data(0, arguments[0]), code.data(1, arguments[1]), TILE_ROWS + TILE_COLUMNS)
        kept = code.vectors(code.data(3, arguments[3]), arguments[4], _KEPT)
        sums = [cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None)) for _ in range(_PRODUCTS)]
        with cgutils.for_range(builder, arguments[2]) as loop:
            left = [code.read(row, loop.index) for row in rows[:TILE_ROWS]]
            for j, row in enumerate(rows[TILE_ROWS:]):
                right = code.read(row, loop.index)
                for total, value in zip(sums[j::TILE_COLUMNS], left, strict=True):
                    builder.store(code.add_product(builder.load(total), value, right), total)
        for half, first in enumerate(range(0, _PRODUCTS, _LANES)):
            totals = code.totals([builder.load(total) for total in sums[first : first + _LANES]])
            code.write(kept, code.whole(half), builder.fadd(code.read(kept, code.whole(half)), totals))

    return types.void(scratch, step, count, running, number), emit


@compiled()
def _aligned_zeros(size: int) -> NDArray[np.float32]:
    area = np.zeros(size + 16, np.float32)
    skip = -np.int64(area.ctypes.data) % 64 // 4
    return area[skip : skip + size]


@compiled()
def _flush(running: NDArray[np.float32], columns: Ints, totals: Floats) -> None:
    for tile in range(len(columns)):
        for at in range(_PRODUCTS):
            if columns[tile, at] >= 0:
                totals[columns[tile, at]] += running[tile * _KEPT + at]
            running[tile * _KEPT + at] = 0


@compiled()
def sum_moments(
    raw: NDArray[Any], edges: Ints, units: NDArray[Any], steps: Ints, columns: Ints, slots: int, out: Floats
) -> None:
    """Add the moments of shots `edges[g]` to `edges[g + 1]` to `out[g]`.

    `raw` is the flat real view of a block. `units[mode]` holds the centre's x and y and the inverse scale, in the
    same precision.
    """
    stride = 2 * len(units)
    scratch, running = _aligned_zeros(slots * _PITCH), _aligned_zeros(len(columns) * _KEPT)
    scratch[:_STRIP] = 1
    for group in range(len(out)):
        first, end = edges[group], edges[group + 1]
        out[group, 0] += end - first
        for start in range(first, end, _STRIP):
            shots = min(_STRIP, end - start)
            full, count = shots // _LANES, (shots + _LANES - 1) // _LANES
            for at in range(len(steps)):
                step = steps[at]
                if step[0] == LOAD:
                    unit, origin = units[step[1]], start * stride + 2 * step[1]
                    _load(scratch, step, full, raw, origin, stride, unit)
                    # A last, partial vector is padded with zeros, which add nothing to any product.
                    for shot in range(full * _LANES, count * _LANES):
                        x = y = np.float32(0)
                        if shot < shots:
                            x = np.float32((raw[origin + shot * stride] - unit[0]) * unit[2])
                            y = np.float32((raw[origin + shot * stride + 1] - unit[1]) * unit[2])
                        scratch[step[2] * _PITCH + shot] = x
                        scratch[step[3] * _PITCH + shot] = y
                        scratch[step[4] * _PITCH + shot] = x * x + y * y
                elif step[0] == MULTIPLY:
                    _multiply(scratch, step, count)
                else:
                    _tile(scratch, step, count, running, step[1])
            if start + shots == end or (start + shots - first) % _FLUSH == 0:
                _flush(running, columns, out[group])
