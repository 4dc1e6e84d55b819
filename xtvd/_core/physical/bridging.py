"""Completes a covariate that has gaps of its own."""

import numpy as np

from xtvd._core.arrays import Floats

REACH = 64  # steps, beyond which a value says nothing of a gap


def bridged(anomalies: Floats, memory: Floats) -> Floats:
    """The (n, m) anomalies with their gaps filled, and the share of the variance left: (2, n, m).

    They are taken for first-order autoregressions with this `memory`, their lag-one correlation.
    """
    seen, rows = ~np.isnan(anomalies), np.arange(len(anomalies))[:, None]
    before = np.maximum.accumulate(np.where(seen, rows, -REACH - 1))
    after = np.minimum.accumulate(np.where(seen, rows, len(rows) + REACH)[::-1])[::-1]
    a, b = (
        np.where(d <= REACH, memory ** np.maximum(d, 1), 0) for d in (rows - before, after - rows)
    )
    early, late = (
        np.take_along_axis(np.nan_to_num(anomalies), np.clip(side, 0, len(rows) - 1), axis=0)
        for side in (before, after)
    )
    guess = (a * (1 - b**2) * early + b * (1 - a**2) * late) / (1 - (a * b) ** 2)
    left = (1 - a**2) * (1 - b**2) / (1 - (a * b) ** 2)
    return np.stack([np.where(seen, anomalies, guess), np.where(seen, 0, left)])
