"""The result of a fit."""

import html
import os
from typing import Any

import numpy as np
import xarray as xr

from xtvd._core.arrays import Ints
from xtvd._errors import InputError, failures_named, notify
from xtvd._labels import (
    Fill,
    Frame,
    Survey,
    assemble,
    assemble_members,
    require_same_units,
)
from xtvd._labels.wording import counted, listing
from xtvd._model import readout
from xtvd._model.inputs import Data, read_for_model
from xtvd._model.places import predict_places, read_places
from xtvd._pipeline.fit import fit_groups, units_of
from xtvd._pipeline.group import Group
from xtvd._pipeline.options import FillOptions, FitOptions, SampleOptions
from xtvd._pipeline.reconstruct import fill_group, is_fitted_to, resmoothed, sample_group
from xtvd._plots import ModelPlots
from xtvd._storage import model_file
from xtvd._version import __version__


class Model:
    """A fitted gap filler. Get one from ``ds.tvd.fit()`` or `xtvd.load`.

    It never changes, and holds no observations.

    Examples
    --------
    >>> import xtvd
    >>> ds = xtvd.simulate.advection_diffusion(n_steps=200, n_stations=10, n_gaps=2)
    >>> model = ds.tvd.fit(dynamics="constant")
    >>> bool(model.reconstruct(ds).y.notnull().all())
    True
    """

    def __init__(self, contents: model_file.Contents) -> None:
        self._contents = contents

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the fitted variables."""
        return tuple(name for group in self._contents.groups for name in group.names)

    @property
    def converged(self) -> bool:
        """False if any fit ran out of iterations."""
        return all(group.converged for group in self._contents.groups)

    @property
    def plot(self) -> ModelPlots:
        """Pictures of the fit: `weights`, `loadings`, `relevance` and `bound`."""
        return ModelPlots(self.posterior, self.history)

    def reconstruct(self, ds: Data, **options: Any) -> xr.Dataset:
        """Fill the gaps of the fitted record, or of another period at the same stations.

        Parameters
        ----------
        ds : Dataset or DataArray
            Stations are matched by label, so they may be reordered or fewer. Data other than the
            fitted ones are smoothed at once; the result is lazy if `ds` is chunked.
        signal : bool, default False
            Add ``NAME_signal`` and ``NAME_signal_sd``: the model's noiseless value at every cell.
        max_gap : int, str or timedelta, optional
            Leave a gap missing, as a whole, if it is longer than these steps or this duration.
        extrapolate : bool, default True
            If false, fill nothing before a station's first value or after its last.
        max_sd : float, optional
            Leave a cell missing if its sd would be larger.
        quantiles : list of float, optional
            Add ``NAME_quantile`` along `quantile`, for errors that an sd describes badly.
        replace_outliers : bool, default False
            Replace the suspects of a fit with ``robust=True``, instead of only flagging them.
        fill_empty : bool, default False
            Also fill the sites that have a position but no value, as `predict` would.

        Returns
        -------
        xarray.Dataset
            `ds` on a regular time axis, with ``NAME`` filled, and ``NAME_sd`` and ``NAME_flag``.
        """
        checked = FillOptions.of(options)
        return self._fill(*read_for_model(ds, self._contents), checked)

    def predict(self, ds: Data, at: Data) -> xr.Dataset:
        """Give ``NAME`` and ``NAME_sd``, noise included, where there was never a station.

        Parameters
        ----------
        ds : Dataset or DataArray
            The stations' record, as for `reconstruct`. The result is lazy if it is chunked.
        at : Dataset
            Holds `lon` and `lat`, along one dimension or as a grid, and `elevation` if known.
        """
        places = read_places(at)
        frame, surveys = read_for_model(ds, self._contents)
        groups, sites = self._applied(frame, surveys)
        return predict_places(groups, frame, sites, places, self._history("predicted", {}))

    def sample(
        self, ds: Data, n: int, seed: int = 0, *, max_gap: Any = None, extrapolate: bool = True
    ) -> xr.Dataset:
        """Draw `n` complete records, along `member`, that keep the observations.

        Their errors hang together in time and between stations, so the spread of a monthly mean or
        of a count of frost days over the members is its error bar. The result is lazy if `ds` is
        chunked. A member depends on the seed and its own number alone.

        `max_gap` and `extrapolate` leave missing, in every member, the cells that they do in
        `reconstruct`. ``NAME_flag`` tells the drawn values from the observed ones.
        """
        draws = SampleOptions(n, seed)
        limits = FillOptions(max_gap=max_gap, extrapolate=extrapolate)
        frame, surveys = read_for_model(ds, self._contents)
        groups, sites = self._applied(frame, surveys)
        members: dict[str, Fill] = {}
        for group in groups:
            members |= sample_group(group, frame, surveys, sites, draws, limits)
        history = self._history("gaps sampled", vars(draws) | limits.changed())
        return assemble_members(frame, members, history)

    def posterior(self, variable: str | None = None) -> xr.Dataset:
        """The states, loadings, weights, matrices and noise, with their sds.

        States and matrices are sorted by their share. The attributes `n_states_kept` and
        `n_matrices_kept` count those that ARD kept. With switching dynamics, `weights` are the
        regimes' probabilities. A fit by regions has a `region` dimension. A coordinate of the
        sites that has one of these names, such as `state`, becomes `site_state`.
        """
        name, contents = self._name(variable), self._contents
        found = readout.posterior(self._group(name), name, contents.sites, contents.times)
        return found.copy(deep=True)

    def history(self, variable: str | None = None) -> xr.Dataset:
        """The `bound` and `seconds` of each iteration on all the data, and why they `stopped`."""
        return readout.history(self._group(self._name(variable))).copy(deep=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a NetCDF file, which `xtvd.load` opens."""
        model_file.write(self._contents, path)

    def __repr__(self) -> str:
        lines = [f"<xtvd.Model {self._sizes()}>"]
        for group in self._contents.groups:
            lines.append(f"  {', '.join(group.names)}: {group.describe()}")
            lines += [f"    {line}" for line in _checks(group)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        cell, rows = '<td style="text-align: left">{}</td>'.format, ""
        for group in self._contents.groups:
            lines = "<br>".join(map(html.escape, [*group.describe().split("; "), *_checks(group)]))
            rows += f"<tr>{cell(html.escape(', '.join(group.names)))}{cell(lines)}</tr>"
        return f"<div><b>xtvd.Model</b> {html.escape(self._sizes())}<table>{rows}</table></div>"

    def _sizes(self) -> str:
        sizes = [*self._contents.times.sizes.items(), *self._contents.sites.sizes.items()]
        return "(" + ", ".join(f"{dim}: {size}" for dim, size in sizes) + ")"

    def _name(self, variable: str | None) -> str:
        if variable is None and len(self.variables) == 1:
            return self.variables[0]
        if variable is None or variable not in self.variables:
            raise InputError(
                f"Name one of the model's variables, {listing(self.variables)}; not {variable!r}."
            )
        return variable

    def _group(self, name: str) -> Group:
        return next(group for group in self._contents.groups if name in group.names)

    def _place(self, frame: Frame) -> tuple[Ints, int]:
        """The model's site for each of the frame's, and the steps from its start to the frame's."""
        contents = self._contents
        frame.time_axis.require_same(contents.time_axis)
        offset = round(frame.time_axis.ticks[0] - contents.first_tick)
        return contents.sites.locate(frame.sites), offset

    def _is_fitted_to(self, frame: Frame, surveys: dict[str, Survey]) -> bool:
        if frame.variables != self.variables:
            return False
        try:
            place = self._place(frame)
            for name in self.variables:
                self._require_units(frame, name)
        except InputError:
            return False
        return all(is_fitted_to(group, frame, surveys, *place) for group in self._contents.groups)

    def _require_units(self, frame: Frame, name: str) -> None:
        group = self._group(name)
        require_same_units(name, group.units[group.names.index(name)], units_of(frame, name))
        covariates = group.covariates + group.site_covariates
        for covariate, units in zip(covariates, group.covariate_units, strict=False):
            require_same_units(covariate, units, units_of(frame, covariate))

    def _applied(self, frame: Frame, surveys: dict[str, Survey]) -> tuple[list[Group], Ints]:
        """The frame's groups, holding its states; and the model's site for each of its own."""
        sites, offset = self._place(frame)
        for name in frame.variables:
            self._require_units(frame, name)
        groups = []
        for group in self._contents.groups:
            if group.names[0] not in frame.variables:
                continue
            if not is_fitted_to(group, frame, surveys, sites, offset):
                _note_unfitted(group, frame, sites)
                with failures_named(f"fill of {listing(group.names)}"):
                    group = resmoothed(group, frame, sites, offset)
            groups.append(group)
        return groups, sites

    def _fill(self, frame: Frame, surveys: dict[str, Survey], options: FillOptions) -> xr.Dataset:
        options.require_fit(self._contents.options)
        groups, sites = self._applied(frame, surveys)
        fills: dict[str, Fill] = {}
        for group in groups:
            fills |= fill_group(group, frame, surveys, sites, options)
        out = assemble(frame, fills, self._history("gaps filled", options.changed()))
        for name in fills:
            group, attrs = self._group(name), out.variables[name].attrs
            attrs["xtvd_fit"] = group.describe()
            attrs.pop("xtvd_check", None)  # of an earlier fill
            if check := group.describe_check(name):
                attrs["xtvd_check"] = check
        return out

    def _history(self, done: str, options: dict[str, Any]) -> str:
        given = self._contents.options.changed() | options
        listed = [f"{key}={value!r}" for key, value in given.items() if key not in _UNRECORDED]
        return f"{done} by xtvd {__version__} ({', '.join(listed) or 'defaults'})"


_UNRECORDED = {"progress", "checkpoint"}  # options that change no result


def _checks(group: Group) -> list[str]:
    """A line for each variable that was checked on withheld cells."""
    lines = {name: group.describe_check(name) for name in group.names}
    return [f"{name}: " * (len(lines) > 1) + line for name, line in lines.items() if line]


def _note_unfitted(group: Group, frame: Frame, sites: Ints) -> None:
    fitted = np.concatenate([region.columns for region in group.regions])
    unfitted = ~np.isin(group.n_sites * np.arange(len(group.names))[:, None] + sites, fitted)
    if frame.wanted is not None:
        unfitted &= frame.wanted
    for name, lacking in zip(group.names, unfitted, strict=True):
        if lacking.any() and not frame.sites.is_grid:
            notify(
                f"The model has seen no value of {name!r} at "
                f"{counted(int(lacking.sum()), 'station')}, "
                f"whose gaps will stay missing without fill_empty=True: "
                f"{listing(frame.sites.labels[lacking], 20)}."
            )


def fit(frame: Frame, surveys: dict[str, Survey], options: FitOptions) -> Model:
    """Fit a checked record."""
    with failures_named(f"fit of {listing(frame.variables)}"):
        groups = fit_groups(frame, surveys, options)
    time_axis, first_tick = frame.time_axis, float(frame.time_axis.ticks[0])
    return Model(
        model_file.Contents(
            options, frame.sites, time_axis.times, time_axis.describe(), first_tick, groups
        )
    )


def load(path: str | os.PathLike[str]) -> Model:
    """Open a model that `Model.save` wrote. No code in the file is run."""
    return Model(model_file.read(path))
