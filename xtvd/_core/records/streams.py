"""The random numbers of members, which depend on where they are used and never on the chunks."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.records.windows import HALO


class Purpose(IntEnum):
    """The part of a member's error that some numbers are for. Each has numbers of its own."""

    STATES = 0
    LOCAL = 1
    LOADINGS = 2
    DRIFT = 3
    LEVEL = 4
    FREQUENCIES = 5
    WAVES = 6
    NUGGET = 7
    FIELD_LEVEL = 8


@dataclass(frozen=True)
class Stream:
    """One member's random numbers for one `part` of a group: a region, or a variable's stages."""

    seed: int
    group: int  # tells the fits of different variables apart, so that they err independently
    part: int
    member: int

    def normal(self, purpose: Purpose, start: int, stop: int, width: int, *more: int) -> Floats:
        """Standard normals, (stop - start, width), for rows from `start`, which may be -HALO.

        Any `more` numbers tell apart several arrays for one purpose.
        """
        first, key = start // HALO, [self.seed, self.group, self.part, self.member, purpose, *more]
        blocks = [
            np.random.default_rng([*key, block + 1]).standard_normal((HALO, width), np.float32)
            for block in range(first, (stop - 1) // HALO + 1)
        ]
        return np.concatenate(blocks)[start - first * HALO : stop - first * HALO]
