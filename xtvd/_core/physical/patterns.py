"""What only the order of a site's values shows: repeats, regular spacing, and steady growth."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.records.record import Record

_BAND_CELLS = 2**24
# A run of equal values is stuck if it is this unlikely. Weather persists for longer than a constant
# chance of a repeat would say, so the square root of that chance is used.
_UNLIKELY, _SHORTEST_RUN, _PRIOR_RUNS = 1e-7, 6, 10
_FEWEST_READINGS, _WIDEST_SPACING = 12, 288  # of a gauge that reports at a longer step
RESET_SHARE = 0.5  # of a running total, under which its next value shows a reset


@dataclass(frozen=True)
class Patterns:
    """Of one variable at M sites. A stretch is a row: its site, its first step and its last."""

    stuck: Ints  # (K, 3): stretches that repeat the value before them
    coarse: Ints  # (K, 3): stretches in which an amount is summed over several steps at a time
    by_season: Ints  # (seasons, M): the number of values
    rises: int
    falls: int  # those that are no reset
    kept_share: float  # of the values above 0, those that the next one reaches

    @classmethod
    def of(cls, record: Record, seasons: Ints, may_rest: tuple[float, float]) -> "Patterns":
        """`seasons`, (N,), counts from 0. Values at or beyond `may_rest` are never stuck."""
        n_sites = record.shape[1]
        by_season, continued = np.zeros((seasons.max() + 1, n_sites), int), np.zeros((2, n_sites))
        runs, spaced, rises, falls, plain = [], [], 0, 0, np.zeros(2)
        kept = positive = 0
        for site, steps, values in _series(record):
            positive += int(np.sum(values[:-1] > 0))
            kept += int(np.sum((values[:-1] > 0) & (values[1:] >= values[:-1])))
            by_season[:, site] = np.bincount(seasons[steps], minlength=len(by_season))
            rises += int(np.sum(values[1:] > values[:-1]))
            falls += int(
                np.sum((values[1:] < values[:-1]) & (values[1:] > RESET_SHARE * values[:-1]))
            )
            first, length = _runs(values)
            free = (values[first] > may_rest[0]) & (values[first] < may_rest[1])
            continued[:, site] = np.sum(length[free] > 1), free.sum()
            long = free & (length >= _SHORTEST_RUN)
            runs += [
                (site, steps[at + 1], steps[at + count - 1], count)
                for at, count in zip(first[long], length[long], strict=True)
            ]
            spacing = np.diff(steps)
            plain += values[1:].sum(where=spacing == 1), np.sum(spacing == 1)
            first, length = _runs(spacing)
            even = (length >= _FEWEST_READINGS) & (spacing[first] > 1)
            even &= spacing[first] <= _WIDEST_SPACING
            for at, count in zip(first[even], length[even], strict=True):
                start, mean = (
                    max(steps[at] - spacing[at] + 1, 0),
                    values[at : at + count + 1].mean(),
                )
                start = steps[at] + 1 if at and start <= steps[at - 1] else start
                spaced.append((site, start, steps[at + count], spacing[at], mean))
        stuck = _unlikely(np.array(runs, int).reshape(-1, 4), *continued)
        coarse = _summed(np.array(spaced).reshape(-1, 5), plain[0] / max(plain[1], 1))
        return cls(stuck, coarse, by_season, rises, falls, kept / max(positive, 1))

    @property
    def accumulates(self) -> bool:
        """Whether the values grow, and hardly ever fall but to start again."""
        # Showers too end in a fall to 0, but at least half of their values are followed by a fall.
        return self.rises >= 10 and self.falls <= 0.03 * self.rises and self.kept_share >= 2 / 3


def _series(record: Record) -> Iterator[tuple[int, Ints, Floats]]:
    """Each site that has values, with their steps."""
    n_steps, n_sites = record.shape
    for band in spans(n_sites, _BAND_CELLS // n_steps):
        for site, column in enumerate(record.read(slice(0, n_steps), band).T.copy(), band.start):
            if len(steps := np.flatnonzero(~np.isnan(column))):
                yield site, steps, column[steps]


def _runs(values: np.ndarray) -> tuple[Ints, Ints]:
    """Where each run of equal values starts, and its length."""
    first = np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])
    return first, np.diff(first, append=len(values))


def _unlikely(runs: Ints, continued: Floats, counts: Floats) -> Ints:
    """Those of the runs, (K, 4), that are too long for how often their sites repeat a value."""
    usual = (continued.sum() + 1) / (counts.sum() + 2)
    chance = (continued + _PRIOR_RUNS * usual) / (counts + _PRIOR_RUNS)
    log_chance = runs[:, 3] * np.log(chance[runs[:, 0]])
    # No weather holds half of a network still up to one and the same step, but a server does.
    together = np.bincount(runs[:, 2])[runs[:, 2]] >= max(np.count_nonzero(counts) / 2, 3)
    return runs[log_chance * np.where(together, 2, 0.5) < np.log(_UNLIKELY), :3]


def _summed(spaced: Floats, usual: float) -> Ints:
    """The evenly spaced stretches, (K, 5), at the sites where they hold more than a step would."""
    site, first, last, spacing, mean = spaced.T
    site, weight = site.astype(int), last - first
    excess = np.bincount(site, weight * (mean - usual * np.sqrt(spacing)))
    return spaced[excess[site] >= 0, :3].astype(int)
