"""Series at places outside the record: the sites' weather, and what each place takes of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.filling import Filler, Layout
from xtvd._core.link import Link, columns_of, split
from xtvd._core.problem import Calendar
from xtvd._core.response import Cells
from xtvd._core.scaling import Scaling
from xtvd._core.spatial.atlas import Atlas
from xtvd._core.spatial.loans import Loan
from xtvd._core.threads import using_cores
from xtvd._errors import failures_named


@dataclass(frozen=True)
class WeatherFiller(Filler):
    """Gives what a `Loan` reads, for every site of each variable that has a geography."""

    def layout(self, dtype: np.dtype[Any]) -> Layout:
        """The weather, its sd and, with covariates by site, their `Atlas.roughness`."""
        return {"weather": (np.dtype(np.float32), (2 + bool(len(self.links[0].slopes)),))}

    def fill(self, index: int, values: Floats) -> dict[str, np.ndarray]:
        """One window, from the variables and covariates on the steps that it reads."""
        window = self.regions[0].fitted.smoothed.windows[index]
        columns = columns_of(values, self.links)
        blend, (_, covariates) = self._blended(index, columns), split(values, self.links)
        known = np.where(blend.suspect, np.nan, columns[window.inner])
        out = np.zeros((2 + bool(covariates), *known.shape), np.float32)
        calendar = self.calendar[window.steps]
        parts = self.wanted.reshape(len(self.links), -1)
        for own, link, geography in zip(parts, self.links, self.geographies, strict=True):
            if geography is not None:
                common, estimate = geography.common(self.scaling[own]), blend.estimate
                mean = estimate.mean[:, own] + common.standardise(self.scaling.centre[None, own])
                out[:2, :, own] = geography.weather(
                    common.standardise(known[:, own]), calendar, mean, estimate.variance[:, own]
                )
                if covariates:
                    # A new place has none of its own, so it takes their effect with the rest.
                    effect = _completed(link.offset([c[window.inner] for c in covariates]))
                    out[0][:, own] += effect / common.scale
                    out[2][:, own] = geography.atlas.roughness(effect / common.scale, calendar)
        return {"weather": out}


def _completed(effect: Floats) -> Floats:
    """At a site that the record lacks, the mean of those that it holds stands in."""
    return np.where(np.isnan(effect), np.nanmean(effect, axis=1, keepdims=True), effect)


@dataclass(frozen=True)
class Lender:
    """Makes one variable's series at any places."""

    atlas: Atlas
    common: Scaling
    link: Link
    dtype: np.dtype[Any]

    def lend(self, places: Floats) -> Loan:
        """For places, (T, 4). One with no position gets a climate of NaN."""
        atlas, placed = self.atlas, ~np.isnan(places[:, :1])
        with using_cores(1), failures_named("kriging of the new places"):
            loan = atlas.lend(np.where(placed, places, atlas.places[atlas.donors[0]]))
        return replace(loan, climate=np.where(placed, loan.climate, np.nan))

    def series(self, weather: Floats, calendar: Calendar, loan: Loan) -> Floats:
        """The value and the sd in the data's units, (2, n, T), from a `WeatherFiller`'s block."""
        common = self.common
        mean, variance = loan.series(weather[0], weather[1], calendar)
        if len(weather) > 2:
            variance += weather[2][:, :1] * loan.weather_variance(calendar)
        mean, sd = common.restore(mean, variance)
        links = abs(loan.links(weather.shape[2]))
        company = (links @ (weather[1].T == 0)).T / (links.sum(1) + 1e-30)
        usual = np.broadcast_to(common.centre + common.scale * loan.climate[:, 0], mean.shape)
        out, placed = np.full((2, *mean.shape), np.nan, self.dtype), ~np.isnan(mean)
        cells = Cells(*(array[placed] for array in (mean, sd, usual, company)))
        with using_cores(1), failures_named("prediction at the new places"):
            out[:, placed] = self.link.warp.moments(*self.link.gaussian(cells))
            if not np.isfinite(out[:, placed]).all():
                raise np.linalg.LinAlgError("some values are not finite")
        return out
