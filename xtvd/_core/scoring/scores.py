"""How well a method's values and intervals match the truth, cell by cell and in groups."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, ndtri

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.intervals import LEVEL

LEVELS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)  # of the central intervals
# The ends of those intervals, and enough between them to integrate the CRPS.
QUANTILES = (0.005, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.995)


@dataclass(frozen=True)
class CellScores:
    """For n cells: the `error` and `crps`, (n,), and whether each is `inside`, (levels, n)."""

    error: Floats
    crps: Floats
    inside: Bools

    @classmethod
    def of_gaussian(cls, truth: Floats, mean: Floats, sd: Floats) -> "CellScores":
        error, sd = mean.astype(float) - truth, sd.astype(float)
        with np.errstate(over="ignore"):
            z = np.abs(error) / np.maximum(sd, np.finfo(float).tiny)
            density = np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2)
        crps = np.abs(error) * erf(z / np.sqrt(2)) + sd * (density - 1 / np.sqrt(np.pi))
        return cls(error, crps, z <= ndtri((1 + np.array(LEVELS)) / 2)[:, None])

    @classmethod
    def of_quantiles(cls, truth: Floats, mean: Floats, quantiles: Floats) -> "CellScores":
        """`quantiles` is (len(QUANTILES), n). The CRPS is twice the integral of their loss."""
        levels = np.array(QUANTILES)
        edges = np.array([0, *levels, 1])
        crps = np.zeros(len(truth))
        for level, width, quantile in zip(levels, edges[2:] - edges[:-2], quantiles, strict=True):
            excess = quantile.astype(float) - truth
            crps += width * excess * ((excess > 0) - level)
        low = [int(np.abs(levels - (1 - level) / 2).argmin()) for level in LEVELS]
        inside = [(quantiles[i] <= truth) & (truth <= quantiles[-1 - i]) for i in low]
        return cls(mean.astype(float) - truth, crps, np.array(inside))

    def take(self, kept: Bools) -> "CellScores":
        return CellScores(self.error[kept], self.crps[kept], self.inside[:, kept])

    def joined(self, other: "CellScores") -> "CellScores":
        """These cells, and then the other's."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return CellScores(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def scores(self, groups: Ints, n_groups: int) -> dict[str, np.ndarray]:
        """Each score in each group; NaN in a group with no cell. A cell of group -1 is in none."""
        return {
            "rmse": np.sqrt(_means(self.error**2, groups, n_groups)),
            "mae": _means(np.abs(self.error), groups, n_groups),
            "bias": _means(self.error, groups, n_groups),
            "crps": _means(self.crps, groups, n_groups),
            "coverage": _means(self.inside[LEVELS.index(LEVEL)], groups, n_groups),
            "count": _sums(None, groups, n_groups).astype(np.int32),
        }

    def coverages(self, groups: Ints, n_groups: int) -> Floats:
        """(groups, levels)."""
        return np.stack([_means(inside, groups, n_groups) for inside in self.inside], axis=-1)


def _means(values: np.ndarray, groups: Ints, n_groups: int) -> Floats:
    counts = _sums(None, groups, n_groups)
    return _sums(values, groups, n_groups) / np.where(counts > 0, counts, np.nan)


def _sums(values: np.ndarray | None, groups: Ints, n_groups: int) -> np.ndarray:
    return np.bincount(groups + 1, values, n_groups + 1)[1:]
