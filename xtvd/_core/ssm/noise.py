"""The posterior of the noise precision τ."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.saved import saved
from xtvd._core.ssm.gamma import Gamma


@saved("Noise", groups="site")
@dataclass
class Noise:
    """q(τ): one noise precision for each group of sites, under a broad Gamma prior.

    With n values in a group, its shape is a + n/2 and its rate b + ½ Σ ⟨(y - c·z)²⟩.
    """

    groups: Ints  # (M,)
    precision: Gamma  # τ
    floor: float  # a variance that every value is taken to have

    @classmethod
    def around(cls, variance: float, groups: Ints) -> "Noise":
        """A start at one variance for all."""
        count = int(groups.max()) + 1
        # The floor keeps τ finite on exact data. Sites with their own τ need a higher one, or
        # a pair of twins would buy an endless gain in the bound with one of the states.
        floor = 1e-8 if count < len(groups) or count == 1 else 1e-3
        return cls(groups, Gamma.around(np.full(count, 1 / variance)), floor)

    @property
    def mean(self) -> Floats:
        """⟨τ⟩ for each site."""
        return self.precision.mean[self.groups]

    def update(self, counts: Floats, squares: Floats) -> None:
        """Update q(τ) from each site's count and sum of squared residuals."""
        self.precision.update(*self._pooled(counts, squares))

    def bound(self, counts: Floats, squares: Floats) -> float:
        """The terms of the data and τ."""
        return self.precision.bound(*self._pooled(counts, squares))

    def _pooled(self, counts: Floats, squares: Floats) -> tuple[Floats, Floats]:
        squares = np.maximum(squares, 0) + self.floor * counts
        pooled = np.array([np.bincount(self.groups, terms) for terms in (counts, squares)], float)
        return pooled[0], pooled[1]
