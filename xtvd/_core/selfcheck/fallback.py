"""Mixes the simple fills into the model's, in the kinds of gap where withheld cells favour them.

All of it is in the data's own units. The three methods are averaged quantile by quantile, so the
value, the sd, the quantiles and the members of a cell stay consistent with each other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import ndtr

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.preprocess.transform import Transform
from xtvd._core.records.windows import HALO
from xtvd._core.saved import saved
from xtvd._core.selfcheck.baselines import Brackets, Spread, anchors, climate_at

METHODS = MODEL, CLIMATOLOGY, INTERPOLATION = range(3)

LONGEST_SHORT_GAP = 8  # steps


class GapKind(IntEnum):
    """The kinds of gap that each get their own mix."""

    SHORT = 0  # while neighbours report
    SHORT_ALONE = 1  # in a blackout, or at a lone site
    LONG = 2
    # Longer than any that was withheld, and than a window reads ahead: it is never interpolated.
    VERY_LONG = 3


def _gaps_named(used: Bools) -> str:
    """The kinds of gap that are `used`, in words."""
    short, alone, long, very_long = used
    if used.all():
        return "all gaps"
    if short and alone and long:
        return f"gaps of under {HALO} steps"
    when = "" if short and alone else " while neighbours report" if short else " with no neighbour"
    longer = f"over {LONGEST_SHORT_GAP}" if very_long else f"{LONGEST_SHORT_GAP + 1} to {HALO - 1}"
    names = [f"gaps of up to {LONGEST_SHORT_GAP} steps{when}"] if short or alone else []
    if long or very_long:
        names.append(f"gaps of {longer if long else f'over {HALO - 1}'} steps")
    return " and ".join(names)


def gap_kinds(lengths: Ints, alone: Bools) -> Ints:
    """The `GapKind` of cells, from their gaps' lengths and whether no neighbour reports."""
    tests = [lengths >= HALO, lengths > LONGEST_SHORT_GAP, alone]
    return np.select(tests, [GapKind.VERY_LONG, GapKind.LONG, GapKind.SHORT_ALONE], GapKind.SHORT)


@saved("Fallback", shares="gap_kind method", climate="site wave")
@dataclass(frozen=True)
class Fallback:
    """Which simple fill takes what share of each kind of gap, for one variable at M sites."""

    shares: Floats  # (GapKind, METHODS): each row sums to 1
    climate: Floats  # (M, P): on the level and the waves of the seasons
    spreads: tuple[Spread, Spread]  # of the climatology and of interpolation

    @property
    def replaces_model(self) -> bool:
        """Whether some kind of gap is filled without the model."""
        return bool((self.shares[:, MODEL] == 0).any())

    def describe(self) -> str:
        """Which simple fill is used where."""
        parts = []
        for method, name in ((INTERPOLATION, "interpolation"), (CLIMATOLOGY, "climatology")):
            shares = self.shares[:, method]
            for verb, used in (("fills", shares == 1), ("is averaged in for", shares % 1 > 0)):
                if used.any():
                    parts.append(f"{name} {verb} {_gaps_named(used)}")
        return "; ".join(parts)

    def at(
        self, values: Floats, waves: Floats, steps: Ints, sites: Ints, alone: Bools
    ) -> "BaselineMixture":
        """The mix for some cells, which are missing from the (n, M) `values` on the (n, P) `waves`.

        The values must reach `HALO` steps past the cells, or to the end of the record.
        """
        around = Brackets.of(steps, sites, anchors(values, steps, sites), len(values))
        kinds = gap_kinds(around.lengths, alone)
        # In a very long gap, a window need not see where the nearest observation is.
        remoteness = np.where(kinds == GapKind.VERY_LONG, HALO, around.remoteness)
        means = np.stack([climate_at(self.climate, waves, steps, sites), around.interpolated])
        sds = np.stack([spread.sd(remoteness, sites) for spread in self.spreads])
        shares = self.shares[kinds].T
        # A site with no value has no baseline.
        shares[1:][np.isnan(means + sds)] = 0
        shares[MODEL] = np.maximum(1 - shares[1:].sum(0), 0)
        return BaselineMixture(shares, np.nan_to_num(means), np.nan_to_num(sds))


@dataclass(frozen=True)
class BaselineMixture:
    """The methods' `shares` at n cells, (3, n), and the two baselines' means and sds, (2, n)."""

    shares: Floats
    means: Floats
    sds: Floats

    def moments(self, transform: Transform, value: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The mixed value and sd, given the model's."""
        means = np.clip(self.means, transform.lower, transform.upper)
        return np.clip(self._mixed(value, *means), transform.lower, transform.upper), self._mixed(
            sd, *self.sds
        )

    def values_at(self, transform: Transform, own: Floats, deviates: Floats) -> Floats:
        """The mixed quantiles at standard normal `deviates`, given the model's `own` there."""
        simple = (
            _within_bounds(transform, *pair)(deviates)
            for pair in zip(self.means, self.sds, strict=True)
        )
        return np.clip(self._mixed(own, *simple), transform.lower, transform.upper)

    def _mixed(self, *parts: Floats) -> Floats:
        # A method with no share is left out, since its values may be infinite.
        terms = (np.where(w > 0, w * part, 0) for w, part in zip(self.shares, parts, strict=True))
        return sum(terms, np.zeros(()))


def _within_bounds(transform: Transform, mean: Floats, sd: Floats) -> Callable[[Floats], Floats]:
    """The quantile function of a Gaussian that has this mean and sd once it is clipped.

    Clipping a Gaussian about the mean itself would add rain to every dry spell. Only the nearer
    bound is allowed for.
    """
    mean = np.clip(mean, transform.lower, transform.upper)
    # Of max(t + z, 0) for a standard normal z.
    t = np.linspace(-5, 8, 1301)
    density = np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
    first = t * ndtr(t) + density
    spread = np.sqrt((1 + t**2) * ndtr(t) + t * density - first**2)
    above, below = mean - transform.lower, transform.upper - mean
    room = np.minimum(above, below)
    near = room < t[-1] * sd
    ratio = np.where(near, room, 1) / np.where(near, sd, 1)
    width = np.where(near, sd / np.interp(ratio, first / spread, spread), sd)
    inset = width * np.interp(ratio, first / spread, t)
    centre = np.where(
        near, np.where(above <= below, transform.lower + inset, transform.upper - inset), mean
    )
    return lambda deviates: np.clip(centre + width * deviates, transform.lower, transform.upper)
