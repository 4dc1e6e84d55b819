"""The cells that a validation hides, and those of them that it scores."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.records.withholding import Kind, Withholding, uniform

# `Kind`, counted from 0, and two more. Whole years have a mask of their own, in `years.py`.
KINDS = ("scattered", "outage", "blackout", "realistic", "years")
_REALISTIC = KINDS.index("realistic") + 1

# Together they thin the network by a sixth, so the refit is nearly as good as the real fit.
_SCATTERED, _OUTAGES, _BLACKOUTS, _COPIES = 0.05, 0.04, 0.04, 0.04
_LONGEST_OUTAGE, _FEWEST_OUTAGES = 30, 8
# These bound the memory, whatever the size of the record.
MOST_SCORED, _MOST_MISSING = 2_000_000, 2_000_000


class WithheldValues(NamedTuple):
    """Some cells of a matrix, each field (n,). `kinds` index `KINDS`."""

    steps: Ints
    sites: Ints
    kinds: Ints
    values: Floats

    @classmethod
    def joined(cls, parts: list["WithheldValues"]) -> "WithheldValues":
        fields: list[Any] = [np.concatenate(field) for field in zip(*parts, strict=True)]
        return cls(*fields)

    def take(self, index: Bools | Ints | slice) -> "WithheldValues":
        return WithheldValues(
            self.steps[index], self.sites[index], self.kinds[index], self.values[index]
        )


@dataclass(frozen=True, eq=False)
class ValidationMask:
    """A `Withholding`, and copies of some of the record's own gaps, moved in time.

    `copies` is (3, gaps): the site, the first step, and the step after the last.
    """

    withholding: Withholding
    copied: float  # the share of the record's gaps that may be
    scored: float  # the share of the hidden cells
    copies: Ints

    @classmethod
    def draw(cls, n_steps: int, counts: Ints, seed: int) -> "ValidationMask":
        """For a record with these `counts` of values at its sites. It has no copies yet."""
        observed = int(counts.sum())
        # A small record gets shorter outages, or it might get none.
        length = int(np.clip(_OUTAGES * observed / _FEWEST_OUTAGES, 2, _LONGEST_OUTAGE))
        # Even seeds, since a fit hides its own cells with the odd ones.
        plan = Withholding.draw(n_steps, 2 * seed, (_SCATTERED, _OUTAGES, _BLACKOUTS), length)
        missing = n_steps * np.count_nonzero(counts) - observed
        copied = float(_MOST_MISSING / missing) if missing else 0.0
        scored = MOST_SCORED / (observed * (_SCATTERED + _OUTAGES + _BLACKOUTS + _COPIES))
        return cls(plan, copied, scored, np.zeros((3, 0), np.int32))

    def picks(self, gaps: Ints) -> Bools:
        """Which gaps may be copied."""
        return self._lots(gaps) < self.copied

    def with_copies(
        self, gaps: Ints, spans: Ints, counts: Ints, cycles: list[float]
    ) -> "ValidationMask":
        """Move enough of the picked `gaps` round the record, by whole cycles if it has two.

        `spans` is (2, M): each site's first and last observed step.
        """
        n_steps = len(self.withholding.blackouts)
        cycle = max([1.0, *(cycle for cycle in cycles if 2 * cycle <= n_steps)])
        shift = np.random.default_rng([self.withholding.seed, 2]).uniform(0.3, 0.7) * n_steps
        shift = round(round(shift / cycle) * cycle)
        moves = [np.array([[0], [by], [by]]) for by in (shift, shift - n_steps)]
        site, start, stop = np.concatenate([gaps + move for move in moves], axis=1)
        first, end = spans[0, site], spans[1, site] + 1
        start, stop = np.maximum(start, first), np.minimum(stop, end)
        # A site must keep enough of its record to be fitted.
        kept = (start < stop) & (2 * (stop - start) <= end - first)
        copies = np.stack([site, start, stop])[:, kept].astype(np.int32)
        values = ((stop - start) * counts[site] / (end - first))[kept]  # that each copy may hide
        lots = np.tile(self._lots(gaps), 2)[kept]
        return replace(self, copies=copies[:, _enough(lots, values, _COPIES * counts.sum())])

    def hide(self, block: Floats, steps: slice, sites: slice) -> Floats:
        """A copy of a block without the hidden cells."""
        return np.where(self._kinds(steps, sites) == Kind.SHOWN, block, block.dtype.type(np.nan))

    def cells(self, block: Floats, steps: slice, sites: slice) -> WithheldValues:
        """The observed cells of a block that are hidden and scored."""
        kinds = self._kinds(steps, sites)
        at = np.nonzero((kinds != Kind.SHOWN) & ~np.isnan(block))
        rows, columns = at[0] + steps.start, at[1] + sites.start
        cells = WithheldValues(
            rows.astype(np.int32), columns.astype(np.int32), kinds[at] - 1, block[at]
        )
        return cells.take(uniform(self._seed(2), rows, columns) < self.scored)

    def _kinds(self, steps: slice, sites: slice) -> Ints:
        kinds = self.withholding.kinds(steps, sites)
        site, start, stop = self.copies
        here = (sites.start <= site) & (site < sites.stop)
        here &= (start < steps.stop) & (steps.start < stop)
        changes = np.zeros((len(kinds) + 1, kinds.shape[1]), np.int8)
        for edge, change in ((start, 1), (stop, -1)):
            rows = np.clip(edge[here] - steps.start, 0, len(kinds))
            np.add.at(changes, (rows, site[here] - sites.start), change)
        copied = changes[:-1].cumsum(axis=0, dtype=np.int8) > 0
        kinds[copied & (kinds != Kind.BLACKOUT)] = _REALISTIC
        return kinds

    def _lots(self, gaps: Ints) -> Floats:
        """The site has no say, so a gap that many sites share stays shared."""
        return uniform(self._seed(1), gaps[1], gaps[2])

    def _seed(self, use: int) -> int:
        """Negative, so that it is none of those that `Withholding` hashes with."""
        return -3 * self.withholding.seed - use


def _enough(lots: Floats, sizes: Floats, wanted: float) -> Bools:
    """The lowest lots until their sizes make up `wanted`. Equal lots go together."""
    _, group = np.unique(lots, return_inverse=True)
    totals = np.bincount(group, sizes)
    # One huge gap would crowd out the rest, and weaken the refit; it is a last resort.
    usable = totals <= max(2 * wanted, totals.min(initial=np.inf))
    before = np.cumsum(totals * usable) - totals
    return (usable & (before < wanted))[group]
