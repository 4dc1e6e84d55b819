"""Searches some tiles of a network, each by a few chains of the sampler."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.breaks.adjustment import MeanOffsets, annual_waves
from xtvd._core.breaks.listing import Breaks
from xtvd._core.breaks.sampler import sample_tile
from xtvd._core.breaks.segments import Segments
from xtvd._core.breaks.tiles import Tile
from xtvd._core.kernels.threads import parallel

DRAWS = 60  # that the adjustment and the list of breaks rest on
# One chain may keep to one of several readings of the data. A small network can afford more.
_MOST_CHAINS, _CHAINS_IN_ALL = 4, 24


def chains_for(n_tiles: int) -> int:
    return int(np.clip(_CHAINS_IN_ALL // max(n_tiles, 1), 1, _MOST_CHAINS))


@dataclass(frozen=True)
class Findings:
    """What was found at some S of a network's sites. `draws` and `breaks` use its numbering."""

    sites: Ints
    offsets: MeanOffsets  # of these sites, in their order
    draws: Segments
    breaks: Breaks


@dataclass(frozen=True)
class Search:
    """The search of some `tiles`, which hold no sites but these C `columns` of a network."""

    tiles: Sequence[Tile]
    columns: Ints  # sorted
    known: Bools  # (T, C): the months that start with a documented change
    a_year: int
    chains: int
    members: int  # the draws to keep
    seed: list[int]

    def run(self, anomalies: Floats) -> Findings:
        """From the monthly anomalies of the columns, (T, C)."""
        waves = annual_waves(np.arange(len(anomalies)), self.a_year)
        count = -(-max(DRAWS, self.members) // self.chains)

        def sample(job: tuple[Tile, int]) -> Segments:
            (tile, chain), own = job, np.searchsorted(self.columns, job[0].sites)
            data = anomalies[:, own].astype(float), waves, self.a_year, self.known[:, own].copy()
            draws = sample_tile(*data, count, [*self.seed, int(tile.sites[0]), chain])
            draws = draws.take(draws.site < tile.n_own)
            return replace(draws, draw=self.chains * draws.draw + chain, site=own[draws.site])

        jobs = [(tile, chain) for tile in self.tiles for chain in range(self.chains)]
        draws = Segments.joined(parallel(sample, jobs))
        own, numbers = np.unique(draws.site, return_inverse=True)
        offsets = MeanOffsets.of(replace(draws, site=numbers), DRAWS, waves, len(own))
        draws = replace(draws, site=self.columns[draws.site])
        breaks = Breaks.of(draws, DRAWS, self.a_year)
        return Findings(self.columns[own], offsets, draws.take(draws.draw < self.members), breaks)
