"""Draws of the sites' offsets, as a table of segments."""

from dataclasses import dataclass, fields, replace

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Segments:
    """K segments, in the order of their draw, their site and their time. Each array is (K,).

    A segment holds until the site's next one, and a site's first one from the start of the record.
    """

    draw: Ints
    site: Ints
    first: Ints  # the first and the last month that tell its offset
    last: Ints
    level: Floats  # midway between those
    cos: Floats  # the amplitudes of its annual wave
    sin: Floats
    slope: Floats  # a month, from `first` to `last`

    @classmethod
    def joined(cls, parts: list["Segments"]) -> "Segments":
        whole = cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
        return whole.take(np.lexsort((whole.first, whole.site, whole.draw)))

    def take(self, rows: Ints | Bools | slice) -> "Segments":
        return Segments(*(getattr(self, field.name)[rows] for field in fields(self)))

    def of_draw(self, draw: int) -> "Segments":
        return self.take(slice(*np.searchsorted(self.draw, [draw, draw + 1])))

    @property
    def follows(self) -> Bools:
        """Which segments start at a break."""
        return np.append(False, (np.diff(self.site) == 0) & (np.diff(self.draw) == 0))[
            : len(self.site)
        ]

    @property
    def change(self) -> Floats:
        """What each drifts by."""
        return self.slope * (self.last - self.first)

    def less_latest(self) -> "Segments":
        """The offsets from where each site's last segment ends."""
        ends = np.flatnonzero(~np.append(self.follows[1:], False))
        latest = ends[np.cumsum(~self.follows) - 1]
        level = self.level - (self.level + self.change / 2)[latest]
        cos, sin = self.cos - self.cos[latest], self.sin - self.sin[latest]
        return replace(self, level=level, cos=cos, sin=sin)

    def paths(self, months: Ints, n_sites: int) -> Floats:
        """One draw's level and two amplitudes in some months, (3, n, sites); 0 at other sites."""
        out, sites = np.zeros((3, len(months), n_sites)), np.unique(self.site)
        keys = self.site * 2**32 + np.where(self.follows, self.first, 0)
        rows = np.searchsorted(keys, sites * 2**32 + months[:, None], side="right") - 1
        first, last = self.first[rows], self.last[rows]
        since = np.clip(months[:, None], first, last) - (first + last) / 2
        out[..., sites] = (
            self.level[rows] + self.slope[rows] * since,
            self.cos[rows],
            self.sin[rows],
        )
        return out
