"""Products of a block's mask with a dense array, at the cost of its gaps alone.

Each row of the mask is written as its difference from the nearest of three rows: an empty one, a
full one, and the row before. Scattered gaps then cost one addition each, a run of gaps costs two
whatever its length, and a blackout costs nothing. Full rows are always summed in double precision.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.compiling import compiled, intrinsic, subroutine
from xtvd._core.kernels.linalg import aligned, on_stack, prefetch
from xtvd._core.kernels.threads import over_rows

_EMPTY, _FULL, _PREVIOUS = 0, 1, 2

# The dense array is taken this many bytes of a row at a time: a sum then fits in the vector
# registers, and the columns of a whole block in the second-level cache.
_PANEL_BYTES = 256

# Where gaps are many, they are taken this many rows of a panel at a time, which the first-level
# cache holds.
_STRIP = 96

# The rows of a panel lie too far apart for the processor to foresee, so they are asked for early.
_AHEAD = 8

# The largest side of a block, so that indices fit 16 bits and panels fit the cache.
MAX_SIDE = 2048


@contextmanager
def _for_range(builder: Any, start: Any, stop: Any) -> Iterator[Any]:
    """Emit the block as the body of `for index in range(start, stop)`, and give it the index."""
    before = builder.block
    test, body, after = (builder.append_basic_block(name) for name in ("test", "body", "after"))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(start.type)
    index.add_incoming(start, before)
    builder.cbranch(builder.icmp_signed("<", index, stop), body, after)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, start.type(1)), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


@intrinsic
def _add_rows(
    typing: Any, panel: Any, index: Any, start: Any, stop: Any, sign: Any, out: Any, n: Any
) -> Any:
    """out[n] += sign · Σ panel[index[start:stop]]; numba alone would keep the sum in memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = 8 * _PANEL_BYTES // panel.dtype.bitwidth
        vector = ir.VectorType(context.get_value_type(panel.dtype), width)
        rows, indices, target = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (0, 1, 5)
        )
        rows, target = (builder.bitcast(p, vector.as_pointer()) for p in (rows, target))
        target = builder.gep(target, [arguments[6]])
        total = on_stack(builder, vector([0.0] * width))
        first, last = arguments[2:4]
        with _for_range(builder, first, last) as i:
            row = builder.zext(builder.load(builder.gep(indices, [i])), first.type)
            term = builder.load(builder.gep(rows, [row]), align=4)
            builder.store(builder.fadd(builder.load(total), term), total)
        before, change = builder.load(target, align=4), builder.load(total)
        added, taken = builder.fadd(before, change), builder.fsub(before, change)
        builder.store(builder.select(arguments[4], added, taken), target, align=4)
        return context.get_dummy_value()

    whole = types.intp
    return types.void(panel, index, whole, whole, types.boolean, out, whole), generate


@subroutine
def _add_listed(bounds: Ints, index: Ints, panel: Floats, out: Floats) -> None:
    at = 0
    while at + 1 < len(bounds):
        for n in range(len(out)):
            if bounds[at] < bounds[at + 1]:
                _add_rows(panel, index, bounds[at], bounds[at + 1], True, out, n)
            if bounds[at + 1] < bounds[at + 2]:
                _add_rows(panel, index, bounds[at + 1], bounds[at + 2], False, out, n)
            at += 2


@subroutine
def _load(base: Ints, dense: Floats, at: int, panel: Floats, full: Floats, carried: Floats) -> None:
    """Fill `panel` from the columns from `at` on, and `full` with what a full row would sum."""
    width = np.uint64(len(full))
    for n in range(len(dense) - 1, -1, -1):
        prefetch(dense, max(n - _AHEAD, 0), at, len(full))
        # A difference at one row also holds for the rows that are written against it.
        to_full, onwards = 1.0 * (base[n] == _FULL), 1.0 * (base[n] == _PREVIOUS)
        for j in range(width):
            value = dense[n, np.uint64(at) + j] + carried[j]
            panel[n, j] = value
            full[j] += to_full * value
            carried[j] = onwards * value


@subroutine
def _store(base: Ints, sums: Floats, full: Floats, out: Floats, at: int, before: Floats) -> None:
    """Add each row's `sums` and its base to the columns from `at` on, and clear the sums."""
    width = np.uint64(len(full))
    for n in range(len(out)):
        prefetch(out, min(n + _AHEAD, len(out) - 1), at, len(full))
        of_full, of_previous = 1.0 * (base[n] == _FULL), 1.0 * (base[n] == _PREVIOUS)
        for j in range(width):
            value = sums[n, j] + of_full * full[j] + of_previous * before[j]
            out[n, np.uint64(at) + j] += value
            before[j], sums[n, j] = value, 0


@compiled
def _product(
    bases: tuple[Ints, Ints],
    lists: tuple[Ints, Ints],
    dense: Floats,
    out: Floats,
    columns: tuple[int, int],
    panel: Floats,
    sums: Floats,
) -> None:
    """`bases` are of the rows of `dense` and of `out`, and so are the zeros `panel` and `sums`."""
    width = panel.shape[1]
    for at in range(columns[0], columns[1], width):
        rows = np.zeros((3, min(width, columns[1] - at)))
        _load(bases[0], dense, at, panel, rows[0], rows[1])
        _add_listed(lists[0], lists[1], panel, sums)
        _store(bases[1], sums, rows[0], out, at, rows[2])


@compiled
def _list(difference: Ints, strip: int, bounds: Ints, index: Ints) -> None:
    at, count = 0, 0
    for start in range(0, difference.shape[1], strip):
        for row in difference:
            for sign in (1, -1):
                for column in range(start, min(start + strip, len(row))):
                    index[count] = column
                    count += row[column] == sign
                at += 1
                bounds[at] = count


def _listed(difference: Ints) -> tuple[Ints, Ints]:
    """For each strip of columns and each row: the columns that hold +1, then those that hold -1."""
    (n_rows, n_columns), count = difference.shape, np.count_nonzero(difference)
    strip = _STRIP if count * _STRIP > 6 * difference.size else n_columns
    bounds = np.zeros(1 + 2 * n_rows * -(-n_columns // strip), np.int32)
    index = np.empty(count + 1, np.uint16)
    _list(np.ascontiguousarray(difference), strip, bounds, index)
    return bounds, index


@dataclass(frozen=True)
class Pattern:
    """Which cells of a block were observed."""

    base: Ints
    by_row: tuple[Ints, Ints]
    by_column: tuple[Ints, Ints]

    @classmethod
    def of(cls, observed: Bools) -> "Pattern":
        """The pattern of a mask with sides of at most `MAX_SIDE`."""
        mask = np.ascontiguousarray(observed).view(np.int8)
        change = np.diff(mask, axis=0, prepend=np.zeros_like(mask[:1]))
        present = np.count_nonzero(mask, axis=1)
        costs = [present, mask.shape[1] - present, np.count_nonzero(change, axis=1)]
        base = np.argmin(costs, axis=0).astype(np.int8)
        difference = np.where((base == _PREVIOUS)[:, None], change, mask - base[:, None])
        return cls(base, _listed(difference), _listed(difference.T))

    def add_times(self, dense: Floats, out: Floats, single: bool = False) -> None:
        """out += mask @ dense. If `single`, many differences may be summed in single precision."""
        bases = np.full(len(dense), _FULL, np.int8), self.base
        _add_product(bases, self.by_row, dense, out, single)

    def add_transposed_times(self, dense: Floats, out: Floats, single: bool = False) -> None:
        """out += maskᵀ @ dense."""
        bases = self.base, np.full(len(out), _FULL, np.int8)
        _add_product(bases, self.by_column, dense, out, single)


def _add_product(
    bases: tuple[Ints, Ints], lists: tuple[Ints, Ints], dense: Floats, out: Floats, single: bool
) -> None:
    count, sides = len(lists[1]), len(dense) + len(out)
    kind = np.dtype(np.float32 if single and count > 20 * sides else np.float64)
    width, n_columns = _PANEL_BYTES // kind.itemsize, dense.shape[1]

    def add(panels: slice) -> None:
        columns = panels.start * width, min(panels.stop * width, n_columns)
        panel, sums = aligned((len(dense), width), kind), aligned((len(out), width), kind)
        _product(bases, lists, dense, out, columns, panel, sums)

    over_rows(add, -(-n_columns // width), width * (2 * count + 20 * sides))
