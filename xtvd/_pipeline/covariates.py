"""Reads and checks the helper series: complete, on time alone or on time and space."""

import numpy as np

from xtvd._blocks.survey import Survey, survey
from xtvd._core.arrays import Floats
from xtvd._errors import InputError
from xtvd._labels import Frame
from xtvd._labels.wording import moment


def site_covariates(frame: Frame, names: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the covariates that differ between the sites."""
    variables = frame.dataset.variables
    return tuple(name for name in names if name in variables and variables[name].ndim > 1)


def covariate_series(frame: Frame, names: tuple[str, ...]) -> Floats:
    """Covariates on time alone, (N, J)."""
    series = np.array([frame.series(name) for name in names]).reshape(
        len(names), frame.time_axis.size
    )
    for name, values in zip(names, series, strict=True):
        _require_complete(frame, name, values, "")
    return series.T


def survey_covariates(frame: Frame, names: tuple[str, ...]) -> dict[str, Survey]:
    """The surveys of covariates on time and space."""
    surveys = {name: survey(frame.matrix(name)) for name in names}
    for name, found in surveys.items():
        broken = (
            (found.count < frame.time_axis.size) | np.isinf(found.minimum) | np.isinf(found.maximum)
        )
        for site in np.flatnonzero(broken if frame.wanted is None else broken & frame.wanted)[:1]:
            values = np.asarray(frame.matrix(name)[:, site])
            _require_complete(frame, name, values, f" for {frame.sites.mention(site)}")
    return surveys


def _require_complete(frame: Frame, name: str, values: Floats, where: str) -> None:
    if not np.isfinite(values).all():
        when = moment(frame.stamps.data[np.argmin(np.isfinite(values))])
        raise InputError(
            f"The covariate {name!r} has no value{where} at {when}. Covariates must be complete: "
            "fill it first, or fit it with the others by `joint=True`."
        )
