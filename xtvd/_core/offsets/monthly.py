"""A record's monthly mean anomalies, on which the offsets are learnt."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.network import NetworkRecord
from xtvd._core.offsets.regression import design


def months_of(ticks: Floats, month_length: float) -> Ints:
    """The number of each step's month. Months here are equal twelfths of a year, from the epoch."""
    return np.floor(ticks / month_length + 1e-6).astype(int)


def change_correlations(changes: Floats, known: Floats, rows: slice) -> tuple[Floats, Floats]:
    """The correlations of some `rows` of (M, T) changes with all of them, and their overlaps.

    `known` is 1 where a change is, and both are 0 elsewhere. Offsets hardly affect such changes.
    """
    squares = (changes[rows] ** 2 @ known.T) * (known[rows] @ changes.T**2)
    correlation = changes[rows] @ changes.T / np.sqrt(squares + 1e-30)
    return np.clip(correlation, -0.999, 0.999), known[rows] @ known.T


@dataclass(frozen=True)
class Months:
    """The T months of a record of N steps, for summing it by month, one block at a time."""

    length: float  # in steps
    first: int  # the first one's number, as `months_of` counts them
    of_step: Ints  # (N,): counted from the first
    a_year: int = 12  # fewer for a record of longer steps, each of which then stands for a month

    @classmethod
    def of(cls, ticks: Floats, length: float, a_year: int = 12) -> "Months":
        months = months_of(ticks, length)
        return cls(length, int(months[0]), months - months[0], a_year)

    @property
    def size(self) -> int:
        return int(self.of_step[-1]) + 1

    def add(self, sums: Floats, steps: slice, values: Floats | Bools) -> None:
        """Add the (n, M) values of some steps to the (T, M) sums of their months."""
        present, starts = np.unique(self.of_step[steps], return_index=True)
        sums[present] += np.add.reduceat(values, starts, dtype=np.float64)

    def means(self, sums: Floats) -> Floats:
        """The (M, T) means of (T, M) sums over all the steps."""
        return sums.T / np.bincount(self.of_step)

    def coverage(self, counts: Floats) -> Floats:
        """The (M, T) shares of a whole month, of which the record may hold only a part."""
        return counts.T / np.maximum(np.bincount(self.of_step), int(self.length))


@dataclass(frozen=True)
class MonthlyMeans:
    """One variable's anomalies at M sites in T months, with the model's signal in the gaps."""

    month_length: float  # in steps
    first: int  # the first month's number, as `months_of` counts them
    climate: Floats  # (M, P): on the regressors; the anomalies are the rest
    anomalies: Floats  # (M, T)
    coverage: Floats  # (M, T): the share of each month that was observed

    @classmethod
    def of(cls, network: NetworkRecord, month_length: float) -> "MonthlyMeans":
        """In the network's standardised units."""
        months = Months.of(network.regressors.ticks, month_length)
        sums, seen = np.zeros((2, months.size, network.record.shape[1]))
        for steps in network.blocks():
            values = network.values(steps)
            months.add(sums, steps, network.weather(values, steps))
            months.add(seen, steps, ~np.isnan(values))
        anomalies, coverage = months.means(sums), months.coverage(seen)
        return cls(month_length, months.first, network.climate, anomalies, coverage)

    @property
    def usable(self) -> Floats:
        """The coverage, but 0 for a month that is more estimate than observation."""
        return np.where(self.coverage > 0.5, self.coverage, 0)

    def regressors(self, neighbours: Ints) -> Floats:
        """The `design` of sites with these (S, K) neighbours, (S, T, K + 1)."""
        return design(self.anomalies[neighbours].mT, self.coverage[neighbours].mT)
