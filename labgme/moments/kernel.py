"""The compiled loop that sums moments: products in float32 vectors, totals in float64.

The three inner loops are written as LLVM vector code, because numba's own vectoriser cannot keep twelve running
sums in registers from one strip of shots to the next. LLVM maps the vectors onto whatever the processor has. They
share this file with their caller because numba's cache notices changes to that file only.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic
from numpy.typing import NDArray

from labgme._types import Floats, Ints, compiled
from labgme.moments.program import LOAD, MULTIPLY, TILE_COLUMNS, TILE_ROWS, KernelSteps

_FEATURES: str = cast(Any, config).CPU_FEATURES or codegen.get_host_cpu_features()
#: The float32 numbers in a vector. A tile's running sums fit the registers only if each is one register wide.
_LANES = 16 if "+avx512f" in _FEATURES else 8
STRIP = 256  # shots per pass: the rows of one cell stay in the first-level cache
_PITCH = STRIP + 16  # rows a power of two apart would share cache sets
_FLUSH = 32 * STRIP  # shots between moves of the sums from float32 to float64, which keep rounding small
_PRODUCTS = TILE_ROWS * TILE_COLUMNS
_KEPT = 16  # running sums per tile: one per product, not per lane, so that all fit the second-level cache
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_CACHE_LINE = 64  # bytes
_QUARTET = 4  # lanes within which a processor shuffles fastest


class Peaks(NamedTuple):
    """A bound on each mode's n in small sets of shots. It spares the search for glitches most of the shots.

    `power` is shaped (groups, strips, modes, lanes). Group g is cut into strips from shot `edges[g]` on, and the shots
    of a strip are dealt to the lanes in turn.
    """

    edges: Ints
    power: NDArray[np.float32]

    @classmethod
    def zeros(cls, edges: Ints, modes: int) -> "Peaks":
        """Room for the groups between these edges."""
        strips = int((edges[1:] - edges[:-1]).max()) // STRIP + 1
        return cls(edges, np.zeros((len(edges) - 1, strips, modes, _LANES), np.float32))


def sum_moments(
    raw: NDArray[Any], units: NDArray[Any], program: KernelSteps, groups: slice, peaks: Peaks, out: Floats
) -> None:
    """For some groups g: add the moments of shots `peaks.edges[g]` up to the next edge to `out[g]`, and note the peaks.

    `raw` is the flat real view of a block. `units[mode]` holds the centre's x and y and the inverse scale, in the
    same precision.
    """
    area = np.zeros(program.slots * _PITCH + (len(program.columns) + 1) * _KEPT, np.float32)
    area = area[-area.ctypes.data % _CACHE_LINE // area.itemsize :]  # A vector should not straddle two cache lines.
    scratch, running = area[: program.slots * _PITCH], area[program.slots * _PITCH :]
    scratch[:STRIP] = 1
    edges, power = peaks.edges[groups.start :], peaks.power[groups]
    _sum_strips(raw, edges, units, program.steps, program.columns, scratch, running, power, out[groups])


def _folds() -> list[list[list[int]]]:
    """For each level of adding up lanes: the two halves into which the lanes of two joined vectors are divided.

    The first two levels stay within the quartets, and only the later ones cross them.
    """
    lanes = np.arange(2 * _LANES).reshape(2, -1, _QUARTET)  # shaped (vectors, quartets, lanes)
    within = [lanes[:, :, half::2].transpose(1, 0, 2).ravel().tolist() for half in (0, 1)]
    across = [lanes[:, half::2].ravel().tolist() for half in (0, 1)]
    return [within, within] + [across] * ((_LANES // _QUARTET).bit_length() - 1)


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
        for even, odd in _folds():
            pairs = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [self.builder.fadd(self.shuffle(a, b, even), self.shuffle(a, b, odd)) for a, b in pairs]
        return vectors[0]

    def prefetch(self, data: Any, index: Any) -> None:
        """Start to fetch `data[index]` into the second-level cache. An index beyond the array does no harm."""
        byte, whole = self.builder.bitcast(self.builder.gep(data, [index]), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte.type, whole, whole, whole])
        function = self.builder.module.declare_intrinsic("llvm.prefetch", [byte.type], kind)
        for_reading, second_level, is_data = whole(0), whole(2), whole(1)
        self.builder.call(function, [byte, for_reading, second_level, is_data])

    def step_rows(self, scratch: Any, step: Any, count: int) -> list[Any]:
        """The scratch rows whose slots a step lists."""
        slots = (self.builder.load(self.builder.gep(step, [self.whole(2 + at)])) for at in range(count))
        return [self.vectors(scratch, slot, _PITCH) for slot in slots]


def _vector_code(typer: Callable[..., Any]) -> Callable[..., None]:
    return cast(Callable[..., None], intrinsic(typer))


@_vector_code
def _load(_: Any, scratch: Any, step: Any, count: Any, raw: Any, at: Any, stride: Any, units: Any, peak: Any) -> Any:
    """Centre and scale `count` vectors of one mode's shots, from `raw[at]` on, into its rows x, y and n.

    `peak` gets the greatest n of each lane.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Code(context, builder, signature)
        rows = code.step_rows(code.data(0, arguments[0]), code.data(1, arguments[1]), 3)
        first, units = builder.gep(code.data(3, arguments[3]), [arguments[4]]), code.data(6, arguments[6])
        *centre, factor = (code.spread(builder.load(builder.gep(units, [code.whole(i)]))) for i in range(3))
        pair = ir.VectorType(factor.type.element, 2).as_pointer()
        greatest = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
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
            n, before = code.add_product(builder.fmul(x, x), y, y), builder.load(greatest)
            for row, value in zip(rows, (x, y, n), strict=True):
                code.write(row, loop.index, value)
            builder.store(builder.select(builder.fcmp_ordered(">", n, before), n, before), greatest)
        code.write(code.vectors(code.data(7, arguments[7]), code.whole(0), 1), code.whole(0), builder.load(greatest))

    return types.void(scratch, step, count, raw, at, stride, units, peak), emit


@_vector_code
def _prefetch(_: Any, raw: Any, at: Any) -> Any:
    """Have the cache line of `raw[at]` fetched while other work goes on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Code(context, builder, signature)
        code.prefetch(code.data(0, arguments[0]), arguments[1])

    return types.void(raw, at), emit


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
def _sum_strips(
    raw: NDArray[Any],
    edges: Ints,
    units: NDArray[Any],
    steps: Ints,
    columns: Ints,
    scratch: NDArray[np.float32],
    running: NDArray[np.float32],
    peaks: NDArray[np.float32],
    out: Floats,
) -> None:
    stride, per_line = 2 * len(units), _CACHE_LINE // raw.itemsize
    lines_per_step = STRIP * stride // per_line // len(steps) + 1
    for group in range(len(out)):
        first, end = edges[group], edges[group + 1]
        out[group, 0] += end - first
        for start in range(first, end, STRIP):
            shots = STRIP if start + STRIP < end else end - start
            full, count = shots // _LANES, (shots + _LANES - 1) // _LANES
            for at in range(len(steps)):
                # Each step fetches its share of the next strip, which a mode's scattered reads would have to wait for.
                for line in range(at * lines_per_step, (at + 1) * lines_per_step):
                    _prefetch(raw, (start + shots) * stride + line * per_line)
                step = steps[at]
                if step[0] == LOAD:
                    unit, origin = units[step[1]], start * stride + 2 * step[1]
                    peak = peaks[group, (start - first) // STRIP, step[1]]
                    _load(scratch, step, full, raw, origin, stride, unit, peak)
                    # A last, partial vector is padded with zeros, which add nothing to any product.
                    for shot in range(full * _LANES, count * _LANES):
                        x = y = np.float32(0)
                        if shot < shots:
                            x = np.float32((raw[origin + shot * stride] - unit[0]) * unit[2])
                            y = np.float32((raw[origin + shot * stride + 1] - unit[1]) * unit[2])
                        scratch[step[2] * _PITCH + shot] = x
                        scratch[step[3] * _PITCH + shot] = y
                        scratch[step[4] * _PITCH + shot] = x * x + y * y
                        peak[shot % _LANES] += x * x + y * y  # The sum is at least the greater of the two.
                elif step[0] == MULTIPLY:
                    _multiply(scratch, step, count)
                else:
                    _tile(scratch, step, count, running, step[1])
            if start + shots == end or (start + shots - first) % _FLUSH == 0:
                for tile in range(len(columns)):
                    for at in range(_PRODUCTS):
                        if columns[tile, at] >= 0:
                            out[group, columns[tile, at]] += running[tile * _KEPT + at]
                        running[tile * _KEPT + at] = 0
