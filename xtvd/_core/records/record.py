"""A (step, site) matrix as the core reads it: block by block, wherever it is kept."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xtvd._core.arrays import Bools, Floats
from xtvd._core.kernels.pattern import MAX_SIDE
from xtvd._core.kernels.threads import spans
from xtvd._core.records.tile import Tile, Tiles

Read = Callable[[slice, slice], Floats]
Edit = Callable[[Floats, slice, slice], Floats]


@dataclass(frozen=True, eq=False)
class Record:
    """Values with NaN in the gaps.

    `read(steps, sites)` gives any block, but those of the grid `steps` × `sites` are the cheapest.
    If `keep`, what is derived from the blocks may be held in memory between passes.
    """

    read: Read
    steps: list[slice]
    sites: list[slice]
    keep: bool

    @classmethod
    def of(cls, values: Floats) -> "Record":
        """A record of an array in memory."""
        steps, sites = (spans(size, MAX_SIDE) for size in values.shape)
        return cls(lambda rows, columns: values[rows, columns], steps, sites, True)

    @property
    def shape(self) -> tuple[int, int]:
        return self.steps[-1].stop, self.sites[-1].stop

    def rows(self, steps: slice) -> Floats:
        """Some steps at every site."""
        return self.read(steps, slice(0, self.shape[1]))

    def edited(self, edit: Edit) -> "Record":
        """This record with each block put through `edit(block, steps, sites)`, which must copy."""
        return replace(self, read=lambda steps, sites: edit(self.read(steps, sites), steps, sites))

    @cached_property
    def tiles(self) -> Tiles:
        """The record ready for the two sums."""
        return list(self) if self.keep else self

    def __iter__(self) -> Iterator[Tile]:
        for steps in self.steps:
            for sites in self.sites:
                block = self.read(steps, sites)
                for rows in spans(len(block), MAX_SIDE):
                    for columns in spans(block.shape[1], MAX_SIDE):
                        yield Tile.of(
                            _shifted(rows, steps), _shifted(columns, sites), block[rows, columns]
                        )

    @cached_property
    def n_values(self) -> int:
        """The number of cells that hold a value."""
        blocks = (self.read(steps, sites) for steps in self.steps for sites in self.sites)
        return sum(block.size - int(np.count_nonzero(np.isnan(block))) for block in blocks)

    def blackouts(self, shortest: int, under: float = np.inf) -> Bools:
        """Which steps lie in a run with no value, of `shortest` to `under` steps (exclusive)."""
        seen = np.zeros(self.shape[0], bool)
        for steps in self.steps:  # not `tiles`, which would be built and kept for this alone
            for sites in self.sites:
                seen[steps] |= ~np.isnan(self.read(steps, sites)).all(1)
        runs = np.cumsum(seen)  # a number for each step with a value, and the gap that follows it
        lengths = np.bincount(runs, ~seen)[runs]
        return ~seen & (lengths >= shortest) & (lengths < under)


def _shifted(part: slice, whole: slice) -> slice:
    return slice(whole.start + part.start, whole.start + part.stop)
