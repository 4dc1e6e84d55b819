"""What a fill has to beat: each site's climatology, and linear interpolation in time."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.saved import saved

_RIDGE = 1.0  # in values: how firmly a site's seasons are held to the network's
_PRIOR_CELLS = 20  # how firmly a site's errors are held to the network's


def climate_sums(block: Floats, waves: Floats) -> Floats:
    """The normal equations of each column on the (n, P) `waves`, side by side: (m, P, P + 1)."""
    observed, size = ~np.isnan(block), waves.shape[1]
    outer = (waves[:, :, None] * waves[:, None, :]).reshape(len(waves), size**2)
    gram = (observed.T.astype(float) @ outer).reshape(block.shape[1], size, size)
    moments = np.where(observed, block, 0).T.astype(float) @ waves
    return np.concatenate([gram, moments[..., None]], axis=-1)


def climate_coefficients(sums: Floats) -> Floats:
    """(M, P), NaN for a site with no value. The first wave is the constant."""
    counts = sums[:, 0, 0]
    coefficients = np.full(sums.shape[:2], np.nan)
    if not counts.any():
        return coefficients
    gram, moments = sums[counts > 0, :, :-1], sums[counts > 0, :, -1:]
    ridge = np.diag([0.0] + [_RIDGE] * (sums.shape[1] - 1))
    alone = np.linalg.solve(gram + ridge, moments)
    usual = np.average(alone, axis=0, weights=counts[counts > 0])
    coefficients[counts > 0] = np.linalg.solve(gram + ridge, moments + ridge @ usual)[..., 0]
    return coefficients


def climate_at(coefficients: Floats, waves: Floats, steps: Ints, sites: Ints) -> Floats:
    """The climatology at some cells, from its (M, P) coefficients and the (N, P) waves."""
    climate = np.zeros(len(steps))
    for wave, coefficient in zip(waves.T, coefficients.T, strict=True):
        climate += wave[steps] * coefficient[sites]
    return climate


def anchors(block: Floats, rows: Ints, columns: Ints) -> tuple[Ints, Ints, Floats]:
    """The row, column and value of each observation that may be nearest to one of these gaps.

    Each column's first and last are among them, since cells of other blocks may need those.
    """
    height, width = block.shape
    observed = np.flatnonzero(~np.isnan(block.T))
    starts = np.concatenate([columns.astype(int) * height + rows, np.arange(width + 1) * height])
    after = np.searchsorted(observed, starts)
    needed = np.zeros(len(observed) + 1, bool)
    needed[after] = needed[after - 1] = True
    found_columns, found_rows = np.divmod(observed[needed[:-1]], height)
    return found_rows, found_columns, block[found_rows, found_columns]


@dataclass(frozen=True)
class Brackets:
    """The observations on either side of some missing cells, each field (n,).

    `back` and `ahead` count the steps to them, or to just outside the record where there is
    none; `before` or `after` is then NaN.
    """

    back: Ints
    ahead: Ints
    before: Floats
    after: Floats

    @classmethod
    def of(
        cls, steps: Ints, sites: Ints, found: tuple[Ints, Ints, Floats], n_steps: int
    ) -> "Brackets":
        """For the cells at `steps` and `sites`, from the `anchors` `found` in all the blocks."""
        rows, columns, values = found
        keys = columns.astype(int) * n_steps + rows
        order = np.argsort(keys)
        following = np.searchsorted(keys[order], sites.astype(int) * n_steps + steps)
        # A last anchor at no site stands for "none", at both ends.
        rows, columns = np.append(rows[order], 0), np.append(columns[order], -1)
        values = np.append(values[order].astype(float), np.nan)
        sides = []
        for index, outside in ((following - 1, -1), (following, n_steps)):
            own = columns[index] == sites
            distance = np.abs(np.where(own, rows[index], outside) - steps)
            sides.append((distance, np.where(own, values[index], np.nan)))
        (back, before), (ahead, after) = sides
        return cls(back, ahead, before, after)

    @property
    def lengths(self) -> Ints:
        """Of the gap that each cell lies in."""
        return self.back + self.ahead - 1

    @property
    def interpolated(self) -> Floats:
        """The straight line across the gap; at an end of the record, the nearest value."""
        line = self.before + (self.after - self.before) * self.back / (self.back + self.ahead)
        return np.where(np.isnan(line), np.fmax(self.before, self.after), line)

    @property
    def remoteness(self) -> Floats:
        """The variance that interpolation would leave in a random walk of unit steps."""
        closeness = ~np.isnan(self.before) / self.back + ~np.isnan(self.after) / self.ahead
        return 1 / np.where(closeness > 0, closeness, np.nan)


@saved("Spread", octaves="bin", variances="bin", factors="site")
@dataclass(frozen=True)
class Spread:
    """A simple fill's error variance: a curve over `Brackets.remoteness`, times a site's factor.

    The curve runs through `variances` at `octaves`, which are base-2 logarithms of the remoteness.
    """

    octaves: Floats
    variances: Floats
    factors: Floats

    @classmethod
    def fit(
        cls, errors: Floats, remoteness: Floats, sites: Ints, n_sites: int, fallback: float
    ) -> "Spread":
        """From errors on other cells than those it is for. `fallback` is the sd without any."""
        known = np.isfinite(errors)
        if not known.any():
            return cls(np.zeros(1), np.array([fallback**2]), np.ones(n_sites))
        squares, octaves, sites = errors[known] ** 2, np.log2(remoteness[known]), sites[known]
        _, bins, counts = np.unique(np.rint(2 * octaves), return_inverse=True, return_counts=True)
        # One cell of the overall variance keeps a thin bin from claiming to be exact.
        variances = (np.bincount(bins, squares) + squares.mean()) / (counts + 1)
        ratios = squares / np.where(variances > 0, variances, 1)[bins]
        summed, seen = (np.bincount(sites, weights, n_sites) for weights in (ratios, None))
        factors = (summed + _PRIOR_CELLS) / (seen + _PRIOR_CELLS)
        return cls(np.bincount(bins, octaves) / counts, variances, factors)

    def sd(self, remoteness: Floats, sites: Ints) -> Floats:
        variances = np.interp(np.log2(remoteness), self.octaves, self.variances)
        return np.sqrt(variances * self.factors[sites])
