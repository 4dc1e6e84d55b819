"""Which series the neighbour stage takes as each site's predictors."""

import numpy as np
from scipy.spatial import KDTree

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.threads import over_rows, spans
from xtvd._core.neighbours import conditional
from xtvd._core.neighbours.panel import Panels, Row
from xtvd._core.records.windows import HALO

# The site's own past and future. With their widths, the running means tile the lags 3 to 63.
_OWN_LAGS = {
    Row.ANOMALY: (1, 2, 3, 5, 8),
    Row.LOCAL: (1, 2),
    Row.SHORT: (4,),
    Row.MEDIUM: (10,),
    Row.LONG: (26, 51),
}


def lagged_count(count: int) -> int:
    """How many of `count` neighbours are also read one step before and after."""
    return -(-3 * count // 8)


def candidates(positions: Floats | None, loadings: Floats, count: int) -> Ints:
    """For each site, up to `count` others: the nearest, or those with the most similar loadings."""
    n_sites = len(loadings)
    count = min(count, n_sites - 1)
    if positions is not None and np.isfinite(positions).all():
        near = KDTree(positions).query(positions, list(range(1, count + 2)))[1]
    else:
        unit = loadings / (np.linalg.norm(loadings, axis=1, keepdims=True) + 1e-30)
        blocks = (-np.abs(unit[rows] @ unit.T) for rows in spans(n_sites, 128))
        near = np.concatenate([np.argpartition(b, count, axis=1)[:, : count + 1] for b in blocks])
    # Among twins, a site need not come first in its own list.
    others = np.argsort(near == np.arange(n_sites)[:, None], axis=1, kind="stable")[:, :count]
    return np.take_along_axis(near, others, axis=1)


def choose(
    panels: Panels, near: Ints, same_place: Bools, count: int, periods: tuple[float, ...]
) -> tuple[Ints, Ints]:
    """The rows, (M, P), and lags, (P,), of each site's predictors and then of its own residual.

    The first `count` are the neighbours at the same step, the best first. Half are chosen for the
    correlation of their anomalies, and half for that of what the model leaves. Other variables at
    the `same_place` always are: a day's maximum says much of its minimum once its mean is known,
    and little before.
    """
    n_sites = len(near)
    by_anomaly, by_residual = np.where(same_place, -1, _ranks(panels, near))
    best = np.argsort(np.minimum(by_anomaly, by_residual + 0.5), axis=1)[:, :count]
    lagged = np.argsort(by_anomaly, axis=1)[:, : lagged_count(count)]
    entries = [(rows, 0) for rows in np.take_along_axis(near, best, axis=1).T]
    entries += [(r, lag) for r in np.take_along_axis(near, lagged, axis=1).T for lag in (-1, 1)]
    # A site's quirks return with the hour or the month.
    cycle = tuple(round(period) for period in periods[:1] if 2.5 < period < HALO)
    own = np.arange(n_sites)
    for row, lags in _OWN_LAGS.items():
        lags = lags + cycle if row == Row.LOCAL else lags
        entries += [(own + row * n_sites, sign * lag) for lag in lags for sign in (-1, 1)]
    entries += [(own + Row.GUESS * n_sites, 0), (own + Row.RESIDUAL * n_sites, 0)]
    rows, lags = zip(*entries, strict=True)
    return np.column_stack(rows), np.array(lags)


def _ranks(panels: Panels, near: Ints) -> Ints:
    """Each candidate's rank by the correlation of anomalies, and by that of residuals."""
    sums = np.zeros((2, *near.shape, 4))

    def add(series: Floats, steps: slice, out: Floats) -> None:
        over_rows(
            lambda s: conditional.correlate(
                series, near[s], s.start, steps.start, steps.stop, out[s]
            ),
            len(near),
            near.shape[1] * series.shape[1],
        )

    for panel in panels():
        add(panel.anomaly, panel.inner, sums[0])
        add(panel.anomaly - panel.guess, panel.inner, sums[1])
    count, both, own, other = np.moveaxis(sums, -1, 0)
    correlation = np.minimum(np.abs(both) / np.sqrt(own * other + 1e-30), 0.9999)
    # Fisher's z less two standard errors, since a short overlap proves little.
    score = np.where(count > 3, np.arctanh(correlation) - 2 / np.sqrt(count + 1), -np.inf)
    return np.argsort(np.argsort(-score, axis=2, kind="stable"), axis=2)
