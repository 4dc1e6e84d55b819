"""The interval that all error bars are matched on.

Each stage that states a variance sets it so that the Gaussian interval of this level holds that
share of its errors on withheld cells. Matching mean squares instead would let a few gross errors in
the data widen every interval.
"""

import numpy as np
from scipy.special import ndtri

from xtvd._core.arrays import Floats

LEVEL = 0.9
HALF_WIDTH = ndtri(0.5 + LEVEL / 2)  # of that interval, in sds


def variance_factor(ratios: Floats) -> float:
    """The factor on variances that makes the intervals hold their share of errors.

    `ratios` are squared errors over their variances. A few of them move the factor only a little.
    """
    if not ratios.size:
        return 1.0
    factor = max(np.quantile(ratios, LEVEL) / HALF_WIDTH**2, 1e-3)
    return float(factor ** (ratios.size / (ratios.size + 10)))
