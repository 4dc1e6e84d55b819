"""Shares known totals out among the steps that they cover, for n steps at m sites.

The filled amounts are taken as independent gamma variables, with the fill's means and variances.
Given their sum, a share of it then has a beta distribution.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, gammaincinv

from xtvd._core.arrays import Bools, Floats, Ints

LONGEST_TOTAL = 366  # steps
_KEPT_SHARE = 0.9  # of a running total across a gap; a greater loss is a reset


@dataclass(frozen=True)
class Shares:
    """At some `cells`, the value is base + sign · X, for an amount X. All else is (cells,).

    `mean` and `variance` are X's before a total is known. Where one is, X is a share of `total`,
    and the whole has `whole_mean` and `whole_variance`; elsewhere `total` is NaN.
    """

    cells: Bools
    base: Floats
    sign: Floats
    mean: Floats
    variance: Floats
    total: Floats
    whole_mean: Floats
    whole_variance: Floats

    @property
    def _share(self) -> Floats:
        return np.clip(self.mean / self.whole_mean, 0, 1)

    @property
    def _concentration(self) -> Floats:
        return np.clip(self.whole_mean**2 / (self.whole_variance + 1e-300), 0.05, 1e6)

    def value(self) -> Floats:
        return self._placed(self.total * self._share, self.mean)

    def sd(self) -> Floats:
        variance = self.total**2 * self._share * (1 - self._share) / (self._concentration + 1)
        return np.sqrt(np.where(np.isnan(self.total), self.variance, variance))

    def quantile(self, level: float) -> Floats:
        share, scale = np.clip(self._share, 1e-9, 1 - 1e-9), self.variance / self.mean + 1e-300
        closed = betaincinv(self._concentration * share, self._concentration * (1 - share), level)
        shape = np.minimum(self.mean / scale, 1e8)
        free = gammaincinv(shape, np.where(self.sign > 0, level, 1 - level)) * self.mean / shape
        return self._placed(self.total * np.where(self._share == 1, 1, closed), free)

    def _placed(self, closed: Floats, free: Floats) -> Floats:
        moved = self.base + self.sign * np.where(np.isnan(self.total), free, closed)
        return np.where(self.sign > 0, moved, np.maximum(moved, np.minimum(self.base, 0)))


def under_totals(
    amounts: Floats, sd: Floats, observed: Floats, totals: Floats, days: Floats
) -> Shares:
    """The gaps among the `days` steps that end at each of the `totals`. All are (n, m).

    If the days are not given, a total covers the gap that it ends.
    """
    rows, gap = np.arange(len(amounts))[:, None], np.isnan(observed) & ~np.isnan(amounts)
    end = np.minimum(_following(totals >= 0), len(amounts) - 1)
    last_seen, stated = _at(_preceding(~np.isnan(observed)), end), _at(days, end)
    start = np.where(stated >= 1, end + 1 - np.nan_to_num(stated), last_seen + 1).astype(int)
    known = gap & (_at(totals, end) >= 0) & (rows >= start) & (start >= 0)
    known &= end - start < LONGEST_TOTAL
    start = np.clip(start, 0, len(amounts))
    mean, variance = _weights(amounts, gap), np.where(gap, sd, 0).astype(float) ** 2
    left = np.maximum(_at(totals, end) - _sums(np.nan_to_num(observed), start, end), 0)
    whole = _sums(mean, start, end), _sums(variance, start, end)
    parts = np.zeros(gap.shape), np.ones(gap.shape), mean, variance, left, *whole
    return Shares(known, *(part[known] for part in parts))


def between_readings(amounts: Floats, sd: Floats, readings: Floats, resets: Bools) -> Shares:
    """The gaps of a running total, from the `amounts` that each step adds. All are (n, m).

    At the `resets` it starts again from 0. Where the reading after a gap shows another reset, that
    is put where the amounts since then come nearest to the reading.
    """
    seen, rows = ~np.isnan(readings), np.arange(len(readings))[:, None]
    mean, variance = _weights(amounts, ~np.isnan(amounts)), np.nan_to_num(sd).astype(float) ** 2
    before, after = _preceding(seen), np.minimum(_following(seen), len(rows) - 1)
    ahead = _at(readings, after)
    # By the reading before each step, so that the reading after a gap may itself be the reset.
    earlier = np.vstack([np.full_like(before[:1], -1), before[:-1]])
    lost = (earlier >= 0) & (ahead < _KEPT_SHARE * _at(readings, earlier))
    lost &= _at(_preceding(resets), after) <= earlier
    late_enough = lost & ((_sums(mean, rows, after) <= ahead) | seen)
    resets = resets | (late_enough & ~np.vstack([late_enough[:1], (late_enough & ~seen)[:-1]]))

    restart = _preceding(resets)
    start, base = (
        np.maximum(before + 1, restart),
        np.where(restart > before, 0, _at(readings, before)),
    )
    closed = ~np.isnan(ahead) & (_at(restart, after) <= rows)
    unanchored = (before < 0) & (restart < 0)
    backward = unanchored & closed
    first, last = np.where(backward, rows + 1, start), np.where(backward, after, rows)
    base = np.where(backward, ahead, np.where(unanchored, 0, base))
    total = np.where(closed & ~backward, ahead - base, np.nan)
    own = _sums(mean, first, last), _sums(variance, first, last)
    whole = _sums(mean, start, after), _sums(variance, start, after)
    cells = ~seen & ~np.isnan(amounts)
    parts = base, np.where(backward, -1.0, 1.0), *own, total, *whole
    return Shares(cells, *(part[cells] for part in parts))


def _weights(amounts: Floats, counted: Bools) -> Floats:
    """The amounts, kept above 0 so that any total can be shared."""
    amounts = np.where(counted, np.maximum(amounts, 0), 0).astype(float)
    return amounts + counted * (1e-7 * amounts.mean(0) + 1e-30)


def _preceding(marked: Bools) -> Ints:
    """The last marked row at or before each cell, or -1."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked))[:, None], -1))


def _following(marked: Bools) -> Ints:
    """The first marked row at or after each cell, or n."""
    return len(marked) - 1 - _preceding(marked[::-1])[::-1]


def _at(values: np.ndarray, rows: Ints) -> np.ndarray:
    return np.take_along_axis(values, np.maximum(rows, 0), axis=0)


def _sums(values: Floats, first: Ints, last: Ints) -> Floats:
    """Of each column, from the row `first` to the row `last`."""
    running = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0, dtype=float)])
    first, last = np.broadcast_arrays(first, last, values)[:2]
    return _at(running, last + 1) - _at(running, first)
