"""One round of the search for outliers: each value against its prediction from all the others."""

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.neighbours.panel import Panels
from xtvd._core.neighbours.regression import NeighbourRegression, predict
from xtvd._core.outliers.weights import Outliers
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.record import Record


def screen(
    record: Record,
    panels: Panels,
    neighbours: NeighbourRegression | None,
    noise: Floats,
    regressors: Regressors,
    buddies: Ints,
) -> Outliers:
    """Weigh every value of the (N, M) record.

    `panels` are of the record with the last round's weights. `noise` is each site's precision τ,
    and `buddies`, (M, few), are the sites that can confirm a large residual as real weather.
    """
    parts = []
    for panel in panels():
        values = record.rows(panel.steps)
        wanted = np.zeros(panel.guess.shape, bool)
        wanted[:, panel.inner] = ~np.isnan(values.T)
        cells = predict(panel, neighbours, noise, regressors[panel.steps], wanted)
        cells = cells.at((slice(None), panel.inner))
        variance = cells.variance.T + 1e-30
        parts.append(Outliers.of_window(panel.steps.start, values, cells.mean.T, variance, buddies))
    return Outliers.joined(parts)
