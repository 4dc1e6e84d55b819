"""The first stage of a fit: each variable's transform, covariate regression and scaling."""

from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from xtvd._blocks.survey import survey as survey_of
from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.preprocess.columns import Preprocessing
from xtvd._core.preprocess.covariates import CovariateRegression, SlopeSums
from xtvd._core.preprocess.regressors import Regressors, natural_periods
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.preprocess.transform import Transform
from xtvd._labels import Frame, Survey
from xtvd._pipeline.covariates import covariate_series
from xtvd._pipeline.group import VariableGroup, side_by_side, units_of
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.physical.record import ModelledRecord
from xtvd._pipeline.transforms import choose_transform
from xtvd._storage.checkpoint import recorded_transforms


@dataclass(frozen=True)
class PreparedGroup:
    """A group of V variables, with the data that its regions are fitted to."""

    group: VariableGroup
    matrix: Any  # (N, V·M), numpy or dask: the columns, not yet standardised
    counts: Ints  # (V, M): of the values in each


def prepare_groups(
    record: ModelledRecord, groups: list[tuple[str, ...]], options: FitOptions
) -> list[PreparedGroup]:
    """Prepare each of these groups of the modelled variables."""
    return [_prepare(record, names, options) for names in groups]


def _prepare(record: ModelledRecord, names: tuple[str, ...], options: FitOptions) -> PreparedGroup:
    frame, surveys = record.frame, record.surveys
    axis, periods = frame.time_axis, options.seasonal
    if isinstance(periods, str):
        periods = natural_periods(axis.year, axis.day, axis.size)
    by_site = tuple(name for name in options.covariates if name in surveys)
    shared = tuple(name for name in options.covariates if name not in by_site)
    known = covariate_series(frame, shared)
    of_known = Scaling(known.mean(0), np.where(known.std(0) > 0, known.std(0), 1))
    regressors = Regressors(axis.ticks, periods, (known - of_known.centre) / of_known.scale)

    transforms = _transforms(record, names, options)
    covariates = {name: surveys[name] for name in by_site}
    regressions = tuple(
        _covariate_regression(frame, name, transform, covariates, regressors.matrix)
        for name, transform in zip(names, transforms, strict=True)
    )
    preprocessing, inputs = (
        Preprocessing(transforms, regressions),
        side_by_side(frame, names + by_site),
    )
    matrix = preprocessing.columns(inputs)
    found = [surveys[name] for name in names] if matrix is inputs else [survey_of(matrix)]
    mean, sd, counts = (
        np.concatenate([getattr(survey, key) for survey in found]).reshape(len(names), -1)
        for key in ("mean", "sd", "count")
    )
    group = VariableGroup(
        names=names,
        units=tuple(units_of(frame, name) for name in names),
        preprocessing=preprocessing,
        scaling=Scaling.of(mean, sd),
        periods=periods,
        covariates=shared,
        covariate_scaling=of_known,
        site_covariates=by_site,
        digest=np.concatenate([surveys[name].digest for name in names + by_site]),
        covariate_units=tuple(units_of(frame, name) for name in shared + by_site),
    )
    return PreparedGroup(group, matrix, counts)


def _transforms(
    record: ModelledRecord, names: tuple[str, ...], options: FitOptions
) -> tuple[Transform, ...]:
    """Each variable's transform and bounds. A checkpoint goes on with those that it began with."""
    frame, folder = record.frame, options.checkpoint

    def chosen(name: str) -> Transform:
        if name not in record.treatments:  # a direction's component
            return Transform()
        known = frame.dataset[name].attrs, record.meaning(name).quantity, record.surveys[name]
        return choose_transform(name, *known, options)

    recorded = None if folder is None else recorded_transforms(folder, frame.variables, names)
    return recorded or tuple(map(chosen, names))


def _covariate_regression(
    frame: Frame, name: str, transform: Transform, covariates: dict[str, Survey], known: Floats
) -> CovariateRegression:
    """A variable's slopes on the `covariates` by site, fitted beside the `known` regressors."""
    n_sites = frame.sites.size
    centres = np.nan_to_num([survey.mean for survey in covariates.values()]).reshape(-1, n_sites)
    if not covariates:
        return CovariateRegression(centres, centres)
    sums = SlopeSums(n_sites, len(covariates), known.shape[1])
    matrices = [transform.forward(frame.matrix(name)), *map(frame.matrix, covariates)]
    for steps in spans(len(known), max(1, 2**22 // n_sites)):
        values, *blocks = dask.compute(*(matrix[steps] for matrix in matrices))
        centred = [block - centre for block, centre in zip(blocks, centres, strict=True)]
        sums.add(values, centred, known[steps])
    return CovariateRegression(sums.slopes(), centres)
