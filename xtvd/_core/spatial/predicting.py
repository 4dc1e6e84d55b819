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


@dataclass(frozen=True)
class WeatherFiller(Filler):
    """Gives what a `Loan` reads, for every site of each variable that has a geography."""

    def layout(self, dtype: np.dtype[Any]) -> Layout:
        """The weather and its sd, as one array."""
        return {"weather": (np.dtype(np.float32), (2,))}

    def fill(self, index: int, values: Floats) -> dict[str, np.ndarray]:
        """One window, from the variables and covariates on the steps that it reads."""
        window = self.regions[0].fitted.smoothed.windows[index]
        columns = columns_of(values, self.links)
        blend, (_, covariates) = self._blended(index, columns), split(values, self.links)
        known = np.where(blend.suspect, np.nan, columns[window.inner])
        out, calendar = np.zeros((2, *known.shape), np.float32), self.calendar[window.steps]
        parts = self.wanted.reshape(len(self.links), -1)
        for own, link, geography in zip(parts, self.links, self.geographies, strict=True):
            if geography is not None:
                common, estimate = geography.common(self.scaling[own]), blend.estimate
                mean = estimate.mean[:, own] + common.standardise(self.scaling.centre[None, own])
                out[:, :, own] = geography.weather(
                    common.standardise(known[:, own]), calendar, mean, estimate.variance[:, own]
                )
                # A new place has no covariates of its own, so it takes their effect with the rest.
                out[0][:, own] += link.offset([c[window.inner] for c in covariates]) / common.scale
        return {"weather": out}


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
        with using_cores(1):
            loan = atlas.lend(np.where(placed, places, atlas.places[atlas.donors[0]]))
        return replace(loan, climate=np.where(placed, loan.climate, np.nan))

    def series(self, weather: Floats, calendar: Calendar, loan: Loan) -> Floats:
        """The value and the sd in the data's units, (2, n, T), from a `WeatherFiller`'s block."""
        common = self.common
        mean, sd = common.restore(*loan.series(weather[0], weather[1], calendar))
        links = abs(loan.links(weather.shape[2]))
        company = (links @ (weather[1].T == 0)).T / (links.sum(1) + 1e-30)
        usual = np.broadcast_to(common.centre + common.scale * loan.climate[:, 0], mean.shape)
        out, placed = np.full((2, *mean.shape), np.nan, self.dtype), ~np.isnan(mean)
        cells = Cells(*(array[placed] for array in (mean, sd, usual, company)))
        out[:, placed] = self.link.warp.moments(*self.link.gaussian(cells))
        return out
