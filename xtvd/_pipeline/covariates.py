"""Reads and checks the helper series, on time alone or on time and space."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xtvd._blocks.survey import Survey, survey
from xtvd._cf.units import scale_of
from xtvd._core.arrays import Floats, Ints
from xtvd._core.saved import saved
from xtvd._errors import InputError, notify
from xtvd._labels import Frame
from xtvd._labels.gridded import INTERPOLATED
from xtvd._pipeline.options import FitOptions
from xtvd._storage.checkpoint import is_format_1


@saved("InterpolatedCovariate", values="step site")
@dataclass(frozen=True)
class InterpolatedCovariate:
    """A gridded covariate at the fitted cells. The model keeps it, since the record does not."""

    name: str
    units: str | None
    values: Floats  # (N, M)

    @classmethod
    def all_of(cls, frame: Frame, names: tuple[str, ...]) -> tuple["InterpolatedCovariate", ...]:
        attrs = {name: frame.dataset[name].attrs for name in names}
        own = [name for name in names if INTERPOLATED in attrs[name]]
        return tuple(cls(n, attrs[n].get("units"), np.asarray(frame.matrix(n))) for n in own)

    def added_to(self, frame: Frame, sites: Ints, offset: int) -> Frame:
        """A record that starts `offset` steps after the fitted one, with this covariate."""
        if offset < 0 or offset + frame.time_axis.size > len(self.values):
            raise InputError(
                f"The model holds the covariate {self.name!r} for the fitted period alone. Add it "
                f"for this one: ds.assign_coords({self.name}=ds.tvd.interpolate_grid(grid))."
            )
        values = self.values[offset : offset + frame.time_axis.size, sites]
        variable = frame.unstack(values, frame.variables[0])
        variable.attrs = {} if self.units is None else {"units": self.units}
        return replace(frame, dataset=frame.dataset.assign_coords({self.name: variable}))


def site_covariates(frame: Frame, options: FitOptions) -> tuple[str, ...]:
    """The covariates on which each site is regressed before the fit.

    Those are the ones that differ between the sites, and any that may be a reading of the same
    weather. As a mere regressor, such a one would lose its effect to the states.
    """

    def measure(name: str) -> object:
        units = frame.dataset[name].attrs.get("units")
        return scale.measure if (scale := scale_of(str(units or ""))) and units != "1" else None

    def is_weather(name: str) -> bool:
        alike = measure(name) is not None and measure(name) in map(measure, frame.variables)
        return (alike or frame.sites.size == 1) and not is_format_1(options.checkpoint)

    held = [name for name in options.covariates if name in frame.dataset.variables]
    return tuple(name for name in held if frame.dataset[name].ndim > 1 or is_weather(name))


def covariate_series(frame: Frame, names: tuple[str, ...]) -> Floats:
    """Covariates on time alone, (N, J)."""
    series = [frame.series(name) for name in names]
    return np.array(series).reshape(len(names), frame.time_axis.size).T


def survey_covariates(
    frame: Frame, names: tuple[str, ...], by_site: tuple[str, ...]
) -> dict[str, Survey]:
    """Check all the covariates, and give the surveys of those `by_site`."""
    surveys = {
        n: survey(frame.matrix(n) if n in by_site else frame.series(n)[:, None]) for n in names
    }
    for name, found in surveys.items():
        if not found.count.any() or np.isinf([found.minimum, found.maximum]).any():
            problem = "an infinite value" if found.count.any() else "no value"
            raise InputError(f"The covariate {name!r} has {problem}. Correct it, or leave it out.")
        counts = (
            found.count[frame.wanted]
            if name in by_site and frame.wanted is not None
            else found.count
        )
        if (share := 1 - counts.mean() / frame.time_axis.size) > 0:
            notify(
                f"The covariate {name!r} lacks {100 * share:.2g}% of its values. There it is "
                "interpolated, and fades to its seasons."
            )
    return {name: surveys[name] for name in by_site}


def split_grids(
    covariates: object, ds: xr.Dataset | xr.DataArray
) -> tuple[object, dict[str, xr.DataArray]]:
    """The `covariates` option with a name in the place of each DataArray, and those by name."""
    given = [covariates] if isinstance(covariates, xr.DataArray) else covariates
    if not isinstance(given, list | tuple):
        return covariates, {}
    taken, names, grids = {*ds.coords, *(ds if isinstance(ds, xr.Dataset) else [ds.name])}, [], {}
    for item in given:
        if isinstance(item, xr.DataArray):
            name = "covariate" if item.name is None else str(item.name)
            while name in taken or name in grids:
                name += "_covariate"
            grids[name], item = item, name
        names.append(item)
    return names, grids
