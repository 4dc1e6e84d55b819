"""What a fill is asked for."""

import zlib
from dataclasses import dataclass

from xtvd._core.arrays import Ints
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.streams import Stream
from xtvd._pipeline.results import GroupFit


@dataclass(frozen=True)
class FillTask:
    """Everything that filling any window of a record takes, besides the values that it reads."""

    fit: GroupFit  # with that record's states
    regressors: Regressors  # on all its steps
    sites: Ints  # those of the model's sites to give, in order
    signal: bool = False
    replace_outliers: bool = False
    quantiles: tuple[float, ...] = ()
    members: range = range(0)  # if any, they are given instead of the values and the sds
    seed: int = 0

    def streams(self, part: int) -> list[Stream]:
        """Each member's random numbers for one part of the fit. The regions are the first parts."""
        group = zlib.crc32("\0".join(self.fit.group.names).encode())
        return [Stream(self.seed, group, part, member) for member in self.members]
