"""One variable's record beside what the fitted regions say of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.outliers.weights import Outliers
from xtvd._core.preprocess.regressors import Regressors, outer_products
from xtvd._core.records.record import Record

_BLOCK_CELLS = 2**21


@dataclass(frozen=True)
class RegionSignal:
    """The little of a fitted region that the spatial stage reads: its signal is ⟨z⟩ ⟨c⟩ᵀ."""

    columns: Ints
    share: Floats
    states: Floats  # (N, E): ⟨z⟩
    loadings: Floats  # (columns, E): ⟨c⟩
    outliers: Outliers | None


@dataclass(frozen=True)
class NetworkRecord:
    """One variable over the whole network of M sites, beside the regions' signals for it.

    `record` holds the group's columns from `first` on, each centred on its own mean. Adding
    `shift`, (M,), centres them all on one origin, so that the levels of different sites can be
    compared.
    """

    record: Record
    regions: Sequence[RegionSignal]
    first: int
    shift: Floats
    regressors: Regressors
    transformed: bool = False  # whether the values were transformed or bounded

    @cached_property
    def climate(self) -> Floats:
        """Each site's coefficients on the regressors, (M, P), with the part that the states carry.

        Unlike a regression of the values, it does not depend on when a site happened to report.
        """
        known = self.regressors.matrix
        climate = np.zeros((len(self.shift), known.shape[1]))
        for sites, states, loadings in self._parts():
            climate[sites] += loadings @ np.linalg.lstsq(known, states, rcond=1e-6)[0].T
        climate[:, 0] += self.shift
        return climate

    @cached_property
    def coverage(self) -> tuple[Floats, Floats, Floats]:
        """The number of values at each step and at each site, and each site's effective count.

        That is the number of evenly spread values that would tell its season as well. Ten summers
        count for less than one year.
        """
        (n_steps, n_sites), regressors = self.record.shape, self.regressors
        known = np.column_stack([np.ones(n_steps), regressors.waves])
        size, pairs = known.shape[1], outer_products(known)
        by_step, gram = np.zeros(n_steps), np.zeros((n_sites, size * size))
        for steps in self.blocks():
            observed = ~np.isnan(self.record.rows(steps))
            by_step[steps] = observed.sum(1)
            gram += observed.T @ pairs[steps]
        inverse = np.linalg.inv(gram.reshape(-1, size, size) + 1e-3 * np.eye(size))
        return by_step, gram[:, 0], size / (inverse.reshape(n_sites, -1) @ pairs.mean(0))

    def values(self, steps: slice) -> Floats:
        """The values, with their `shift` and without the suspects of a robust fit."""
        values = self.record.rows(steps) + self.shift.astype(np.float32)
        values[suspects_of(self.regions, steps, self.first, values.shape[1])] = np.nan
        return values

    def columns(self, steps: slice, sites: Ints) -> Floats:
        """The `values` of a few sites over many steps."""
        blocks = [slice(max(b.start, steps.start), min(b.stop, steps.stop)) for b in self.blocks()]
        return np.vstack([self.values(b)[:, sites] for b in blocks if b.start < b.stop])

    def evidence(self, sites: Ints) -> Iterator[tuple[Regressors, Floats, Floats]]:
        """The record in blocks, each with its regressors, its weather and these sites' values."""
        for steps in self.blocks():
            values = self.values(steps)
            yield self.regressors[steps], self.weather(values, steps), values[:, sites]

    def blocks(self) -> list[slice]:
        return spans(self.record.shape[0], _BLOCK_CELLS // self.record.shape[1])

    def weather(self, values: Floats, steps: slice | Ints) -> Floats:
        """The `values` of some steps less their climate, with the model's signal in the gaps."""
        climate = self.regressors.matrix[steps] @ self.climate.T
        return np.where(np.isnan(values), self.signal(steps), values) - climate

    def signal(self, steps: slice | Ints) -> Floats:
        """The model's signal at some steps, with the `shift`."""
        signal = np.tile(self.shift, (len(self.regressors.ticks[steps]), 1))
        for sites, states, loadings in self._parts():
            signal[:, sites] += states[steps] @ loadings.T
        return signal

    def _parts(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Each region's sites, its ⟨z⟩, and its share of their loadings."""
        for region in self.regions:
            sites = region.columns - self.first
            own = (sites >= 0) & (sites < len(self.shift))
            yield sites[own], region.states, region.share[own, None] * region.loadings[own]


def suspects_of(
    regions: Sequence[RegionSignal], steps: slice, first: int, n_sites: int
) -> tuple[Ints, Ints]:
    """The rows and sites that a robust fit rejected, in these `steps` and columns from `first`.

    Where regions overlap, those that reject a value must have over half of the site's shares.
    """
    votes = np.zeros((steps.stop - steps.start, n_sites) if regions[0].outliers else (0, 0), "f4")
    for region in regions:
        if region.outliers is not None:
            rows, members = region.outliers.within(steps).suspects
            sites = region.columns[members] - first
            own = (sites >= 0) & (sites < n_sites)
            votes[rows[own], sites[own]] += region.share[members[own]]
    rows, sites = np.nonzero(votes > 0.5)
    return rows, sites
