"""Learns how each variable of a group is tied to the columns that the model fits."""

import dask
import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.kernels.threads import spans
from xtvd._core.preprocess.covariates import Link, SlopeSums
from xtvd._core.preprocess.transform import Transform
from xtvd._labels import Frame, Survey


def fit_link(
    frame: Frame,
    name: str,
    transform: Transform,
    covariates: dict[str, Survey],
    regressors: Floats,
) -> Link:
    """The link of a variable, with its slopes on the `covariates` that differ between sites."""
    n_sites = frame.sites.size
    centres = np.nan_to_num([survey.mean for survey in covariates.values()]).reshape(-1, n_sites)
    if not covariates:
        return Link(transform, centres, centres)
    sums = SlopeSums(n_sites, len(covariates), regressors.shape[1])
    matrices = [transform.forward(frame.matrix(name)), *map(frame.matrix, covariates)]
    for steps in spans(len(regressors), max(1, 2**22 // n_sites)):
        values, *known = dask.compute(*(matrix[steps] for matrix in matrices))
        centred = [covariate - centre for covariate, centre in zip(known, centres, strict=True)]
        sums.add(values, centred, regressors[steps])
    return Link(transform, sums.slopes(), centres)
