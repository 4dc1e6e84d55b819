"""The whole years that a validation hides, and the annual means that it scores."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.records.withholding import uniform
from xtvd._core.scoring.mask import KINDS, MOST_SCORED, WithheldValues

_WELL_OBSERVED = 0.9  # the share of a year's steps
_HIDDEN, _FEWEST_HIDDEN = 0.1, 8  # of the well-observed station-years: a share, and a number


@dataclass(frozen=True, eq=False)
class Years:
    """The Y calendar years that a record of N steps touches.

    Attributes
    ----------
    of_step : ndarray, shape (N,)
        The year that each step lies in, counted from 0.
    weights : ndarray, shape (N,)
        Each step's weight in an annual mean.
    sizes : ndarray, shape (Y,)
        The steps that each year has, with those that lie beyond the record.
    spanned : ndarray, shape (Y,)
        False for a year that the record holds only a part of.
    """

    of_step: Ints
    weights: Floats
    sizes: Ints
    spanned: Bools

    def counts(self, block: Floats, steps: slice, sites: slice) -> tuple[Ints, slice, Ints]:
        """The years and sites of a block, and its number of values in each pair of them."""
        years, starts = np.unique(self.of_step[steps], return_index=True)
        return years, sites, np.add.reduceat(~np.isnan(block), starts, dtype=np.int32)


@dataclass(frozen=True, eq=False)
class YearMask:
    """The station-years to hide: `hidden` is (Y, M)."""

    years: Years
    hidden: Bools

    @classmethod
    def draw(cls, years: Years, counts: Ints, seed: int, one_in: int) -> "YearMask":
        """Some of the well-observed years, given the (Y, M) `counts` of values. There may be none.

        A site loses at most `one_in` so many of its years' worth of values, so that it can still be
        fitted. A year loses at most half of its well-observed sites, rounded up.
        """
        shares = counts / years.sizes[:, None]
        full = (shares >= _WELL_OBSERVED) & years.spanned[:, None]
        site_quota, year_quota = np.rint(shares.sum(axis=0)) // one_in, (full.sum(axis=1) + 1) // 2
        year, site = np.nonzero(full & (site_quota > 0))
        wanted = max(round(_HIDDEN * len(year)), _FEWEST_HIDDEN)
        wanted = min(wanted, max(MOST_SCORED // int(years.sizes.max()), 1))
        hidden = np.zeros(counts.shape, bool)
        # The lots go by position alone, so variables that are observed alike lose the same years.
        # No `ValidationMask` hashes with a negative multiple of three.
        for k in np.argsort(uniform(-3 * (seed + 1), year, site), kind="stable"):
            if site_quota[site[k]] and year_quota[year[k]]:
                hidden[year[k], site[k]] = True
                site_quota[site[k]] -= 1
                year_quota[year[k]] -= 1
                if not (wanted := wanted - 1):
                    break
        return cls(years, hidden)

    def hide(self, block: Floats, steps: slice, sites: slice) -> Floats:
        """A copy of a block without the hidden years."""
        return np.where(self._covers(steps, sites), block.dtype.type(np.nan), block)

    def cells(self, block: Floats, steps: slice, sites: slice) -> WithheldValues:
        """The observed cells of a block that are hidden."""
        at = np.nonzero(self._covers(steps, sites) & ~np.isnan(block))
        rows, columns = at[0] + steps.start, at[1] + sites.start
        kinds = np.full(len(rows), KINDS.index("years"), np.int8)
        return WithheldValues(rows.astype(np.int32), columns.astype(np.int32), kinds, block[at])

    def _covers(self, steps: slice, sites: slice) -> Bools:
        return self.hidden[self.years.of_step[steps], sites]


@dataclass(frozen=True, eq=False)
class StationYears:
    """Groups n withheld cells by site and year: each one's `index` and `weight`, both (n,)."""

    index: Ints
    weight: Floats

    @classmethod
    def of(cls, cells: WithheldValues, years: Years) -> "StationYears":
        keys = cells.sites.astype(np.int64) * len(years.sizes) + years.of_step[cells.steps]
        index, weights = np.unique(keys, return_inverse=True)[1], years.weights[cells.steps]
        return cls(index, weights / np.bincount(index, weights)[index])

    def means(self, values: Floats) -> Floats:
        """The annual means of (n,) values at the cells."""
        return np.bincount(self.index, self.weight * values).astype(float)
