"""What a fit predicted for observed cells that it was not shown."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.saved import saved

_BY_CELL = dict.fromkeys(("steps", "sites", "truth", "mean", "variance", "reporting_share"), "cell")


@saved("Scored", {"reporting_share": "company"}, **_BY_CELL)
@dataclass(frozen=True)
class HeldOutPredictions:
    """The true value of n withheld cells, and a Gaussian for each, in standardised units.

    Every field is (n,). Later stages are fitted and judged on these.
    """

    steps: Ints
    sites: Ints
    truth: Floats
    mean: Floats
    variance: Floats
    reporting_share: Floats  # of the site's neighbours, at that step

    @classmethod
    def joined(cls, parts: list["HeldOutPredictions"]) -> "HeldOutPredictions":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, index: Bools | Ints) -> "HeldOutPredictions":
        return HeldOutPredictions(*(array[index] for array in vars(self).values()))
