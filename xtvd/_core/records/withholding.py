"""Cells to hide from a fit, in the shapes that real gaps have.

A cell's fate depends on the seed and its position alone, so any chunking hides the same cells.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints

OUTAGE_STEPS = 30


class Kind(IntEnum):
    """Why a cell is hidden."""

    SHOWN = 0
    SCATTERED = 1
    OUTAGE = 2
    BLACKOUT = 3


def scramble(bits: np.ndarray) -> np.ndarray:
    """The SplitMix64 finaliser, in place. It is one to one, so no edit of one cell goes unseen."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits


def uniform(seed: int, rows: Ints, columns: Ints) -> Floats:
    """A number in [0, 1) for each pair of row and column, by hashing."""
    bits = (rows.astype(np.uint64) << np.uint64(32)) + columns.astype(np.uint64)
    bits += np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    return (scramble(bits) >> np.uint64(40)).astype(np.float32) / np.float32(2**24)


@dataclass(frozen=True, eq=False)
class Withholding:
    """The cells to hide: scattered ones, outages of one site, and blackouts of the network.

    It is a rule and no mask, so any block of a large record can be asked for by itself.
    """

    seed: int
    scattered: float  # the share of cells
    outages: float  # the share of cells
    outage_length: int
    blackouts: Bools  # (N,)

    @classmethod
    def draw(
        cls,
        n_steps: int,
        seed: int,
        shares: tuple[float, float, float],
        outage_length: int = OUTAGE_STEPS,
        blackout_lengths: tuple[int, ...] = (2,),
    ) -> "Withholding":
        """Hide about these `shares` of the cells: scattered, in outages, in blackouts."""
        rng = np.random.default_rng([seed, 1])
        blackouts = np.zeros(n_steps, bool)
        # One blackout in each equal stretch, so that every season has its share.
        count = round(shares[2] * n_steps / np.mean(blackout_lengths))
        edges = np.linspace(1, n_steps - 1, count + 1).astype(int)
        lengths = rng.permutation(np.resize(blackout_lengths, count))
        for low, high, length in zip(edges, edges[1:], lengths, strict=False):
            if high - low > length:
                start = rng.integers(low, high - length)
                blackouts[start : start + length] = True
        outage_length = max(1, min(outage_length, n_steps // 10))
        return cls(seed, shares[0], shares[1], outage_length, blackouts)

    def kinds(self, steps: slice, sites: slice) -> Ints:
        """The `Kind` of each cell of a block, whether it was observed or not."""
        rows, columns = (
            np.arange(steps.start, steps.stop)[:, None],
            np.arange(sites.start, sites.stop),
        )
        kinds = (uniform(3 * self.seed, rows, columns) < self.scattered).astype(np.int8)
        # Each site's time is cut into slots from an offset of its own, and some slots are outages.
        length = self.outage_length
        offsets = (uniform(3 * self.seed + 1, np.zeros(1, int), columns) * length).astype(int)
        first = steps.start // length
        slots = np.arange(first, steps.stop // length + 2)[:, None]
        out = uniform(3 * self.seed + 2, slots, columns) < self.outages
        kinds[np.take_along_axis(out, (rows + offsets) // length - first, axis=0)] = Kind.OUTAGE
        kinds[self.blackouts[steps]] = Kind.BLACKOUT
        return kinds

    def hide(self, block: Floats, steps: slice, sites: slice) -> Floats:
        """A copy of a block without the hidden cells."""
        return np.where(self.kinds(steps, sites) == Kind.SHOWN, block, np.float32(np.nan))
