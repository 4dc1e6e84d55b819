"""Products of a block's mask with a dense array, at the cost of its gaps alone.

Each row of the mask is written as its difference from the nearest of three rows: an empty one, a
full one, and the row before. Scattered gaps then cost one addition each, a run of gaps costs two
whatever its length, and a blackout costs nothing. The sums stay exact in double precision.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.linalg import compiled, intrinsic
from xtvd._core.threads import over_rows

_EMPTY, _FULL, _PREVIOUS = 0, 1, 2

# The dense array is taken this many columns at a time: a sum then fits in the vector registers,
# and the columns of a whole block in the second-level cache.
_PANEL = 32

# Where gaps are many, they are taken this many rows of a panel at a time, which the first-level
# cache holds.
_STRIP = 112

# The largest side of a block, so that indices fit 16 bits and panels fit the cache.
MAX_SIDE = 2048


@intrinsic
def _add_rows(
    typing: Any, panel: Any, index: Any, start: Any, stop: Any, sign: Any, out: Any, n: Any
) -> Any:
    """out[n] += sign · Σ panel[index[start:stop]]; numba alone would keep the sum in memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _PANEL)
        rows, indices, target = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (0, 1, 5)
        )
        rows, target = (builder.bitcast(p, vector.as_pointer()) for p in (rows, target))
        target = builder.gep(target, [arguments[6]])
        total = cgutils.alloca_once_value(builder, vector([0.0] * _PANEL))
        first, last = arguments[2:4]
        with cgutils.for_range_slice(builder, first, last, first.type(1)) as (i, _):
            row = builder.zext(builder.load(builder.gep(indices, [i])), first.type)
            term = builder.load(builder.gep(rows, [row]), align=8)
            builder.store(builder.fadd(builder.load(total), term), total)
        before, change = builder.load(target, align=8), builder.load(total)
        added, taken = builder.fadd(before, change), builder.fsub(before, change)
        builder.store(builder.select(arguments[4], added, taken), target, align=8)
        return context.get_dummy_value()

    whole = types.intp
    return types.void(panel, index, whole, whole, types.boolean, out, whole), generate


@compiled
def _new_panel(rows: int) -> Floats:
    """Zeros that start on a cache line, so that no load straddles two."""
    raw = np.zeros(rows * _PANEL + 8)
    skip = (-np.int64(raw.ctypes.data) % 64) // 8
    return raw[skip : skip + rows * _PANEL].reshape((rows, _PANEL))


@compiled
def _add_listed(bounds: Ints, index: Ints, panel: Floats, out: Floats) -> None:
    at = 0
    while at + 1 < len(bounds):
        for n in range(len(out)):
            if bounds[at] < bounds[at + 1]:
                _add_rows(panel, index, bounds[at], bounds[at + 1], True, out, n)
            if bounds[at + 1] < bounds[at + 2]:
                _add_rows(panel, index, bounds[at + 1], bounds[at + 2], False, out, n)
            at += 2


@compiled
def _times(
    base: Ints, bounds: Ints, index: Ints, dense: Floats, out: Floats, first: int, last: int
) -> None:
    panel, sums, full = _new_panel(len(dense)), _new_panel(len(out)), np.empty(_PANEL)
    for start in range(first * _PANEL, last * _PANEL, _PANEL):
        at, width = np.uint64(start), np.uint64(min(_PANEL, dense.shape[1] - start))
        for m in range(len(dense)):
            for j in range(width):
                panel[m, j] = dense[m, at + j]
        full[:] = 0.0
        for m in range(len(dense)):
            for k in range(_PANEL):
                full[k] += panel[m, k]
        for n in range(len(out)):
            for k in range(_PANEL):
                sums[n, k] = full[k] if base[n] == _FULL else 0.0
        _add_listed(bounds, index, panel, sums)
        for n in range(len(out)):
            if base[n] == _PREVIOUS:
                for k in range(_PANEL):
                    sums[n, k] += sums[n - 1, k]
        for n in range(len(out)):
            for j in range(width):
                out[n, at + j] += sums[n, j]


@compiled
def _transposed_times(
    base: Ints, bounds: Ints, index: Ints, dense: Floats, out: Floats, first: int, last: int
) -> None:
    panel, sums, full = _new_panel(len(dense)), _new_panel(len(out)), np.empty(_PANEL)
    for start in range(first * _PANEL, last * _PANEL, _PANEL):
        at, width = np.uint64(start), np.uint64(min(_PANEL, dense.shape[1] - start))
        for n in range(len(dense)):
            for j in range(width):
                panel[n, j] = dense[n, at + j]
        # A difference at one row also holds for the rows that are written against it.
        full[:] = 0.0
        for n in range(len(dense) - 1, -1, -1):
            if base[n] == _PREVIOUS:
                for k in range(_PANEL):
                    panel[n - 1, k] += panel[n, k]
            elif base[n] == _FULL:
                for k in range(_PANEL):
                    full[k] += panel[n, k]
        for m in range(len(out)):
            for k in range(_PANEL):
                sums[m, k] = full[k]
        _add_listed(bounds, index, panel, sums)
        for m in range(len(out)):
            for j in range(width):
                out[m, at + j] += sums[m, j]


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

    def add_times(self, dense: Floats, out: Floats) -> None:
        """out += mask @ dense."""
        self._run(_times, self.by_row, dense, out)

    def add_transposed_times(self, dense: Floats, out: Floats) -> None:
        """out += maskᵀ @ dense."""
        self._run(_transposed_times, self.by_column, dense, out)

    def _run(self, kernel: Any, lists: tuple[Ints, Ints], dense: Floats, out: Floats) -> None:
        over_rows(
            lambda panels: kernel(self.base, *lists, dense, out, panels.start, panels.stop),
            -(-dense.shape[1] // _PANEL),
            _PANEL * (2 * len(lists[1]) + 20 * (len(dense) + len(out))),
        )
