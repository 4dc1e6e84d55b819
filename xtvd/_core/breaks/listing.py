"""Sums up the draws as a list of breaks."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.breaks.segments import Segments

LEAST_PROBABILITY = 0.2


@dataclass(frozen=True)
class Breaks:
    """B breaks, in the order of site and time. Each array is (B,)."""

    site: Ints
    month: Ints  # the first one after it
    size: Floats  # the level after less that before, as a mean over the year
    size_sd: Floats
    probability: Floats  # the share of the draws that have it, within a year of that month

    @classmethod
    def of(cls, draws: Segments, n_draws: int, a_year: int) -> "Breaks":
        after = np.flatnonzero(draws.follows & (draws.draw < n_draws))
        change = draws.change
        jumps = (draws.level - change / 2)[after] - (draws.level + change / 2)[after - 1]
        # A break within a month leaves that month between the two levels. It is one break, and
        # is dated to the nearer end of the month.
        divided = (np.diff(after) == 1) & (np.diff(draws.first[after]) == 1)
        for k in np.flatnonzero(divided & (jumps[:-1] * jumps[1:] > 0)):
            larger = k + int(abs(jumps[k + 1]) > abs(jumps[k]))
            jumps[k : k + 2], jumps[larger] = 0, jumps[k : k + 2].sum()
        # Where a drift merely begins or ends, there is no break to speak of.
        plain = np.abs(jumps) > np.maximum(np.abs(change[after]), np.abs(change[after - 1])) / 2
        order = np.flatnonzero(plain)[np.argsort(draws.site[after[plain]], kind="stable")]
        after, jumps, rows = after[order], jumps[order], []
        sites, starts = np.unique(draws.site[after], return_index=True)
        for site, own in zip(sites, np.split(np.arange(len(after)), starts[1:]), strict=False):
            found = _gather(draws.draw[after[own]], draws.first[after[own]], jumps[own], a_year)
            rows += [(site, *row) for row in sorted(found)]
        site, month, size, sd, count = np.array(rows).reshape(-1, 5).T
        likely = count >= LEAST_PROBABILITY * n_draws
        columns = site.astype(int), month.astype(int), size, sd, count / n_draws
        return cls(*(column[likely] for column in columns))


def _gather(
    draws: Ints, months: Ints, jumps: Floats, a_year: int
) -> list[tuple[int, float, float, int]]:
    """The month, size, sd and number of draws of each cluster of one site's drawn breaks."""
    found, width = [], a_year / 3 + 1
    likeness = np.maximum(1 - np.abs(months - months[:, None]) / width, 0)
    left = np.ones(len(months), bool)
    while left.any():
        distance = np.abs(months - months[np.argmax(left * (likeness @ left))])
        near = np.flatnonzero(left & (distance <= a_year))
        near = near[np.argsort(distance[near], kind="stable")]
        near = near[np.unique(draws[near], return_index=True)[1]]  # the nearest one of each draw
        month = np.sort(months[near])[len(near) // 2]
        found.append((month, jumps[near].mean(), jumps[near].std(), len(near)))
        left[near] = False
    return found
