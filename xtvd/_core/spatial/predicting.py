"""Series at places outside the record: the sites' weather, and what each place takes of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.filling import Filler, Layout
from xtvd._core.link import Link, columns_of, split
from xtvd._core.problem import Calendar
from xtvd._core.response import Cells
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
        blend, covariates = (
            self._blended(index, columns),
            split(values[window.inner], self.links)[1],
        )
        known = np.where(blend.suspect, np.nan, columns[window.inner])
        out = np.zeros((2, *known.shape), np.float32)
        for own, link, geography in zip(
            self.wanted.reshape(len(self.links), -1), self.links, self.geographies, strict=True
        ):
            if geography is not None:
                scaling, estimate = self.scaling[own], blend.estimate
                mean = estimate.mean[:, own] + scaling.centre / scaling.scale
                weather, out[1][:, own] = geography.weather(
                    known[:, own] / scaling.scale,
                    self.calendar[window.steps],
                    mean,
                    estimate.variance[:, own],
                )
                # A new place has no covariates of its own, so it takes their effect with the rest.
                out[0][:, own] = weather + link.offset(covariates) / scaling.scale
        return {"weather": out}


def lend(atlas: Atlas, places: Floats) -> Loan:
    """`Atlas.lend`, as a task."""
    with using_cores(1):
        return atlas.lend(places)


def predict(weather: Floats, calendar: Calendar, loan: Loan, link: Link, scale: float) -> Floats:
    """The value and the sd in the data's units, (2, n, T), from a block of a `WeatherFiller`."""
    mean, variance = loan.series(weather[0], weather[1], calendar)
    links = abs(loan.links(weather.shape[2]))
    company = (links @ (weather[1].T == 0)).T / (links.sum(1) + 1e-30)
    usual = np.broadcast_to(scale * loan.climate[:, 0], mean.shape)
    cells = (array.ravel() for array in (scale * mean, scale * np.sqrt(variance), usual, company))
    return np.reshape(link.warp.moments(*link.gaussian(Cells(*cells))), (2, *mean.shape))
