"""From the draws of the monthly offsets to the adjustment of every step, at M sites."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.breaks.segments import Segments
from xtvd._core.offsets.monthly import Months

# A month is left as it is if under the first share of the draws adjust it, and gets all of their
# mean above the second. So a sound record is not touched for the faint chance of a break.
_DOUBTED, _BELIEVED = 0.25, 0.5


@dataclass(frozen=True)
class MeanOffsets:
    """The offsets that are taken off, (3, T, M), as in `Segments.paths`; and their sd, (T, M)."""

    paths: Floats
    sd: Floats

    @classmethod
    def of(cls, draws: Segments, n_draws: int, waves: Floats, n_sites: int) -> "MeanOffsets":
        """From the first `n_draws`. `waves`, (T, 2), is each month's annual cosine and sine."""
        months, shape = np.arange(len(waves)), (len(waves), n_sites)
        mean, squares, share = np.zeros((3, *shape)), np.zeros(shape), np.zeros(shape)
        for draw in range(n_draws):
            paths = draws.of_draw(draw).paths(months, n_sites)
            mean += paths / n_draws
            squares += _total(paths, waves) ** 2 / n_draws
            share += (paths[0] != 0) / n_draws
        taken = mean * np.clip((share - _DOUBTED) / (_BELIEVED - _DOUBTED), 0, 1)
        own = _total(taken, waves)
        variance = np.maximum(squares - 2 * own * _total(mean, waves) + own**2, 0)
        return cls(taken.astype(np.float32), np.sqrt(variance).astype(np.float32))


def annual_waves(months: Floats | Ints, a_year: int) -> Floats:
    """The cosine and the sine, (n, 2), at times that are counted in months.

    Under three steps a year show no wave.
    """
    angles = 2 * np.pi * months / a_year
    return np.column_stack([np.cos(angles), np.sin(angles)]) * (a_year > 2)


@dataclass(frozen=True)
class StepPlaces:
    """Where a record's N steps lie among its months, and the K steps of documented changes.

    An offset passes evenly from the middle of one month to that of the next, since a break is dated
    only to a month. At a documented change it jumps.
    """

    months: Months
    times: Floats  # (N,): in months from the middle of the first one
    known_steps: Ints
    known_sites: Ints

    @classmethod
    def of(cls, ticks: Floats, months: Months, steps: Ints, sites: Ints) -> "StepPlaces":
        """With documented changes before these `steps` at these `sites`."""
        middles = (ticks + 0.5) / months.length - months.first - 0.5
        times = months.of_step.astype(float) if months.length < 2 else middles
        return cls(months, times, steps, sites)

    @property
    def known_months(self) -> tuple[Ints, Ints]:
        """The last whole month before each documented change and the first after it, each (K,)."""
        own, last = self.months.of_step[self.known_steps], self.months.size - 1
        return np.maximum(own - 1, 0), np.minimum(own + (self.months.length >= 2), last)

    def known(self, n_sites: int) -> tuple[Bools, Bools]:
        """The months that follow a documented change, and those that one divides; each (T, M)."""
        follows, divided = np.zeros((2, self.months.size, n_sites), bool)
        after, own = self.known_months[1], self.months.of_step[self.known_steps]
        follows[after, self.known_sites], divided[own, self.known_sites] = True, own < after
        return follows, divided

    def first_steps(self, months: Ints, sites: Ints) -> Ints:
        """The first step after a break at the start of each of these months and sites."""
        keys = zip(self.known_months[1], self.known_sites, strict=True)
        documented = dict(zip(keys, self.known_steps, strict=True))
        found = zip(months, sites, np.searchsorted(self.months.of_step, months), strict=True)
        return np.array([documented.get((m, s), step) for m, s, step in found], int)

    def mean(self, offsets: MeanOffsets, steps: slice) -> tuple[Floats, Floats]:
        """The offset at some steps, and its sd, each (n, M)."""
        *months, share = self._between(steps, offsets.sd.shape[1])
        early, late = (self._at(offsets.paths, own, steps) for own in months)
        early_sd, late_sd = (np.take_along_axis(offsets.sd, own, axis=0) for own in months)
        variance = (1 - share) * (early_sd**2 + share * (late - early) ** 2) + share * late_sd**2
        return early + share * (late - early), np.sqrt(variance)

    def drawn(self, draw: Segments, moments: Floats, steps: slice) -> Floats:
        """One draw's offset at some steps, (n, M).

        A site's breaks fall at its one of the `moments`, (M,): a share of the way between months.
        """
        before, after, share = self._between(steps, len(moments))
        paths = draw.paths(np.arange(first := before.min(), after.max() + 1), len(moments))
        return self._at(paths, np.where(share > moments, after, before) - first, steps)

    def _between(self, steps: slice, n_sites: int) -> tuple[Ints, Ints, Floats]:
        """The months on either side of each cell, and how far it is on the way; each (n, M)."""
        own = np.clip(self.times[steps], 0, self.months.size - 1)
        before = np.repeat(own.astype(np.int32)[:, None], n_sites, axis=1)
        share = np.repeat((own % 1).astype(np.float32)[:, None], n_sites, axis=1)
        known = self.known_steps, self.known_sites, *self.known_months
        for step, site, early, late in zip(*known, strict=True):
            rows = np.arange(*np.searchsorted(own, [early, late]))
            before[rows, site] = np.where(rows + steps.start < step, early, late)
            share[rows, site] = 0
        return before, np.minimum(before + 1, self.months.size - 1), share

    def _at(self, paths: Floats, months: Ints, steps: slice) -> Floats:
        """The offsets at these steps, by the `paths` in each cell's month."""
        waves = annual_waves(self.times[steps], self.months.a_year).astype(np.float32)
        return _total(np.take_along_axis(paths, months[None], axis=1), waves)


def _total(paths: Floats, waves: Floats) -> Floats:
    """The offsets, (n, M), that a level and two amplitudes give with (n, 2) waves."""
    return paths[0] + paths[1] * waves[:, :1] + paths[2] * waves[:, 1:]
