"""The mean, the sd and the quantiles of a statistic over the members of an ensemble."""

import numpy as np

from xtvd._core.arrays import Floats


def summarise_members(members: Floats, levels: tuple[float, ...]) -> Floats:
    """The mean, the sd and the Q quantiles, (2 + Q, ...), of (n, ...) members.

    Where all members agree, these are exactly that value and an sd of 0. The k-th smallest of n
    members is the quantile k / (n + 1), since a further member falls below it with that chance.
    """
    out = np.empty((2 + len(levels), *members.shape[1:]))
    with np.errstate(invalid="ignore"):  # infinite members have no spread
        departures = members - members[0]
        out[0], out[1] = members[0] + departures.mean(0), departures.std(0, ddof=1)
        if levels:
            np.quantile(departures, levels, 0, out[2:], overwrite_input=True, method="weibull")
            out[2:] += members[0]
    return out
