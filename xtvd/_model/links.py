"""Learns how each variable of a group is tied to the columns that the model fits."""

from dataclasses import replace
from typing import Any

import dask
import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.link import Link, SlopeSums, split
from xtvd._core.response import Cells, Response
from xtvd._core.threads import spans, using_cores
from xtvd._core.warp import Warp
from xtvd._labels import Frame, Survey
from xtvd._model.group import Group

_FEWEST_PROBES = 100
_MOST_PROBES = 300_000


def fit_link(
    frame: Frame,
    name: str,
    warp: Warp,
    covariates: dict[str, Survey],
    regressors: Floats,
) -> Link:
    """The link of a variable, with its slopes on the `covariates` that differ between sites."""
    n_sites = frame.sites.size
    centres = np.nan_to_num([survey.mean for survey in covariates.values()]).reshape(-1, n_sites)
    if not covariates:
        return Link(warp, centres, centres)
    sums = SlopeSums(n_sites, len(covariates), regressors.shape[1])
    matrices = [warp.forward(frame.matrix(name)), *map(frame.matrix, covariates)]
    for steps in spans(len(regressors), max(1, 2**22 // n_sites)):
        values, *known = dask.compute(*(matrix[steps] for matrix in matrices))
        centred = [covariate - centre for covariate, centre in zip(known, centres, strict=True)]
        sums.add(values, centred, regressors[steps])
    return Link(warp, sums.slopes(), centres)


def with_responses(group: Group, values: Any, surveys: dict[str, Survey]) -> Group:
    """The fitted group with a response for each warped variable, and without its probes."""
    links = tuple(
        link
        if link.warp.is_identity
        else replace(link, response=_response(group, index, values, surveys))
        for index, link in enumerate(group.links)
    )
    regions = tuple(replace(r, outcome=replace(r.outcome, scored=None)) for r in group.regions)
    return replace(group, links=links, regions=regions)


def _response(group: Group, index: int, values: Any, surveys: dict[str, Survey]) -> Response | None:
    link, parts = group.links[index], []
    n_sites = link.slopes.shape[1]
    for region in group.regions:
        if (scored := region.outcome.scored) is not None:
            columns = region.columns[scored.sites]
            own = (columns // n_sites == index) & (region.share[scored.sites] >= 0.5)
            arrays = (
                scored.steps,
                columns,
                scored.truth,
                scored.mean,
                scored.variance,
                scored.company,
            )
            parts.append([array[own] for array in arrays])
    if (count := sum(len(part[0]) for part in parts)) < _FEWEST_PROBES:
        return None
    every = -(-count // _MOST_PROBES)
    steps, columns, truth, mean, variance, company = (
        np.concatenate(arrays)[::every] for arrays in zip(*parts, strict=True)
    )
    scaling, sites = group.scaling[columns], columns % n_sites
    known = [_cells(matrix, steps, sites) for matrix in split(values, group.links)[1]]
    offset = link.offset(known, sites)
    mean, sd = scaling.restore(mean, variance)
    truth = scaling.centre + scaling.scale * truth + offset
    with using_cores():
        cells = Cells(mean + offset, sd, scaling.centre, company)
        response = Response.fit(link.warp, float(scaling.scale[0]), cells, truth)
        normal = surveys[group.names[index]].mean[sites]
        return response.keeping_totals(link.warp, cells, truth, normal)


def _cells(matrix: Any, rows: Ints, columns: Ints) -> Floats:
    lazy = dask.is_dask_collection(matrix)
    return matrix.vindex[rows, columns].compute() if lazy else matrix[rows, columns]
