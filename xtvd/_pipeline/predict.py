"""Series at places outside the record, in two steps: the sites' weather, then its kriging."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtvd._blocks.windows import Layout, map_windows
from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.threads import using_cores
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.preprocess.transform import Transform
from xtvd._core.spatial.climatology import SpatialClimatology
from xtvd._core.spatial.model import SpatialModel
from xtvd._core.spatial.weights import KrigingWeights
from xtvd._core.stage import CellGaussians
from xtvd._core.uncertainty.skew import SkewCalibration
from xtvd._errors import failures_named
from xtvd._labels import Frame
from xtvd._labels.wording import listing
from xtvd._pipeline.empty_sites import require_spatial_model
from xtvd._pipeline.fill import VARIABLE_STAGES, estimate_window
from xtvd._pipeline.new_record import aligned
from xtvd._pipeline.results import GroupFit
from xtvd._pipeline.task import FillTask


def sites_weather(fit: GroupFit, frame: Frame, sites: Ints) -> Any:
    """Every column less its climate, with its gaps filled: (2 or 3, N, columns), numpy or dask.

    The rows are the weather, its sd and, with covariates by site, how rough their effect is.
    """
    group = fit.group
    task = FillTask(fit, group.regressors(frame), np.arange(group.n_sites))
    layout: Layout = {"weather": (np.dtype(np.float32), (2 + bool(group.site_covariates),))}
    inputs, width = aligned(group, frame, sites), len(group.scaling.centre)
    work = f"prediction of {listing(group.names)}"
    return map_windows(_weather, task, inputs, fit.windows, layout, width, work)["weather"]


def _weather(task: FillTask, index: int, inputs: Floats) -> dict[str, np.ndarray]:
    """One window of `sites_weather`, from the stages up to the spatial one.

    Of the later stages, a new place gets the skew calibration alone, from `PlacePredictor`.
    """
    fit, parts = task.fit, []
    stages = VARIABLE_STAGES[: VARIABLE_STAGES.index(SpatialModel) + 1]
    for name, variable in zip(
        fit.group.names, estimate_window(task, index, inputs, stages), strict=True
    ):
        model, data = require_spatial_model(fit, name, "`predict`"), variable.data
        inner, common = data.window.inner, model.common(data.scaling)
        known = common.standardise(np.where(variable.suspect, np.nan, data.columns[inner]))
        mean = variable.estimate.mean + common.standardise(data.scaling.centre[None])
        out = np.zeros((2 + bool(fit.group.site_covariates), *known.shape), np.float32)
        out[:2] = model.weather(known, data.regressors[inner], mean, variable.estimate.variance)
        if fit.group.site_covariates:
            # A new place has none of its own, so it takes their effect with the rest.
            effect = _completed(data.covariate_effect) / common.scale
            out[0] += effect
            out[2] = model.climatology.roughness(effect, data.regressors[inner])
        parts.append(out)
    return {"weather": np.concatenate(parts, axis=2)}


def _completed(effect: Floats) -> Floats:
    """At a site that the record lacks, the mean of those that it holds stands in."""
    return np.where(np.isnan(effect), np.nanmean(effect, axis=1, keepdims=True), effect)


@dataclass(frozen=True)
class PlacePredictor:
    """Kriges one variable from the weather at M sites to any T places."""

    climatology: SpatialClimatology
    common: Scaling  # the one that all its sites share
    transform: Transform
    skew: SkewCalibration | None
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, fit: GroupFit, name: str, dtype: np.dtype[Any]) -> "PlacePredictor":
        model, group = require_spatial_model(fit, name, "`predict`"), fit.group
        common = model.common(group.scaling[group.columns_of(name)])
        transform = group.preprocessing.transforms[group.names.index(name)]
        return cls(model.climatology, common, transform, fit.stage(name, SkewCalibration), dtype)

    def weights_at(self, places: Floats) -> KrigingWeights:
        """For places, (T, 4). One with no position gets a climate of NaN."""
        climatology, placed = self.climatology, ~np.isnan(places[:, :1])
        with using_cores(1), failures_named("kriging of the new places"):
            anywhere = climatology.places[climatology.donors[0]]
            kriging = climatology.weights_at(np.where(placed, places, anywhere))
        return replace(kriging, climate=np.where(placed, kriging.climate, np.nan))

    def series(self, weather: Floats, regressors: Regressors, kriging: KrigingWeights) -> Floats:
        """The value and the sd in the data's units, (2, n, T), from n steps of `sites_weather`."""
        common = self.common
        mean, variance = kriging.series(weather[0], weather[1], regressors)
        if len(weather) > 2:
            variance += weather[2][:, :1] * kriging.weather_variance(regressors)
        mean, sd = common.restore(mean, variance)
        weights = abs(kriging.matrix(weather.shape[2]))
        reporting_share = (weights @ (weather[1].T == 0)).T / (weights.sum(1) + 1e-30)
        level = np.broadcast_to(common.centre + common.scale * kriging.climate[:, 0], mean.shape)
        out, placed = np.full((2, *mean.shape), np.nan, self.dtype), ~np.isnan(mean)
        cells = CellGaussians(*(array[placed] for array in (mean, sd, level, reporting_share)))
        with using_cores(1), failures_named("prediction at the new places"):
            gaussians = (cells.mean, cells.sd) if self.skew is None else self.skew.corrected(cells)
            out[:, placed] = self.transform.moments(*gaussians)
            if not np.isfinite(out[:, placed]).all():
                raise np.linalg.LinAlgError("some values are not finite")
        return out
