"""Series at places outside the record: the sites' weather, and what each place takes of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.kernels.threads import using_cores
from xtvd._core.preprocess.covariates import Link, columns_of, split
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.spatial.climatology import SpatialClimatology
from xtvd._core.spatial.weights import KrigingWeights
from xtvd._core.ssm.settings import Regressors
from xtvd._core.uncertainty.skew import CellGaussians
from xtvd._errors import failures_named
from xtvd._pipeline.fill import Filler, Layout


@dataclass(frozen=True)
class WeatherFiller(Filler):
    """Gives what a `KrigingWeights` reads, for every site of each variable that has a geography."""

    def layout(self, dtype: np.dtype[Any]) -> Layout:
        """The weather, its sd and, with covariates by site, their `SpatialClimatology.roughness`."""
        return {"weather": (np.dtype(np.float32), (2 + bool(len(self.links[0].slopes)),))}

    def fill(self, index: int, values: Floats) -> dict[str, np.ndarray]:
        """One window, from the variables and covariates on the steps that it reads."""
        window = self.regions[0].fitted.smoothed.windows[index]
        columns = columns_of(values, self.links)
        blend, (_, covariates) = self._blended(index, columns), split(values, self.links)
        known = np.where(blend.suspect, np.nan, columns[window.inner])
        out = np.zeros((2 + bool(covariates), *known.shape), np.float32)
        regressors = self.regressors[window.steps]
        parts = self.wanted.reshape(len(self.links), -1)
        for own, link, spatial_model in zip(parts, self.links, self.geographies, strict=True):
            if spatial_model is not None:
                common, estimate = spatial_model.common(self.scaling[own]), blend.estimate
                mean = estimate.mean[:, own] + common.standardise(self.scaling.centre[None, own])
                out[:2, :, own] = spatial_model.weather(
                    common.standardise(known[:, own]), regressors, mean, estimate.variance[:, own]
                )
                if covariates:
                    # A new place has none of its own, so it takes their effect with the rest.
                    effect = _completed(link.offset([c[window.inner] for c in covariates]))
                    out[0][:, own] += effect / common.scale
                    out[2][:, own] = spatial_model.climatology.roughness(
                        effect / common.scale, regressors
                    )
        return {"weather": out}


def _completed(effect: Floats) -> Floats:
    """At a site that the record lacks, the mean of those that it holds stands in."""
    return np.where(np.isnan(effect), np.nanmean(effect, axis=1, keepdims=True), effect)


@dataclass(frozen=True)
class PlacePredictor:
    """Makes one variable's series at any places."""

    climatology: SpatialClimatology
    common: Scaling
    link: Link
    dtype: np.dtype[Any]

    def weights_at(self, places: Floats) -> KrigingWeights:
        """For places, (T, 4). One with no position gets a climate of NaN."""
        climatology, placed = self.climatology, ~np.isnan(places[:, :1])
        with using_cores(1), failures_named("kriging of the new places"):
            kriging = climatology.weights_at(
                np.where(placed, places, climatology.places[climatology.donors[0]])
            )
        return replace(kriging, climate=np.where(placed, kriging.climate, np.nan))

    def series(self, weather: Floats, regressors: Regressors, kriging: KrigingWeights) -> Floats:
        """The value and the sd in the data's units, (2, n, T), from a `WeatherFiller`'s block."""
        common = self.common
        mean, variance = kriging.series(weather[0], weather[1], regressors)
        if len(weather) > 2:
            variance += weather[2][:, :1] * kriging.weather_variance(regressors)
        mean, sd = common.restore(mean, variance)
        links = abs(kriging.links(weather.shape[2]))
        reporting_share = (links @ (weather[1].T == 0)).T / (links.sum(1) + 1e-30)
        usual = np.broadcast_to(common.centre + common.scale * kriging.climate[:, 0], mean.shape)
        out, placed = np.full((2, *mean.shape), np.nan, self.dtype), ~np.isnan(mean)
        cells = CellGaussians(*(array[placed] for array in (mean, sd, usual, reporting_share)))
        with using_cores(1), failures_named("prediction at the new places"):
            out[:, placed] = self.link.transform.moments(*self.link.gaussian(cells))
            if not np.isfinite(out[:, placed]).all():
                raise np.linalg.LinAlgError("some values are not finite")
        return out
