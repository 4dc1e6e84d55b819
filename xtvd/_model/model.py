"""The result of a fit."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from xtvd._blocks.workers import active_client
from xtvd._core.arrays import Ints
from xtvd._core.first_start import first_start
from xtvd._errors import InputError, failures_named, notify
from xtvd._labels import (
    Frame,
    Survey,
    assemble,
    assemble_members,
    require_same_units,
)
from xtvd._labels.periods import TimePeriods, find_periods
from xtvd._labels.statistics import assemble_periods
from xtvd._labels.wording import counted, listing
from xtvd._model import readout
from xtvd._model.description import describe_check, describe_checks, describe_fit, describe_meanings
from xtvd._model.html_view import model_html
from xtvd._model.inputs import Data, read_for_model
from xtvd._model.keywords import Duration, Statistics, known_keywords
from xtvd._model.places import predict_places, read_places
from xtvd._model.propagation import member_batches, propagate_members
from xtvd._pipeline.aggregating import aggregate_record
from xtvd._pipeline.applying import AppliedModel
from xtvd._pipeline.covariates import InterpolatedCovariate, survey_covariates
from xtvd._pipeline.fit import fit_groups
from xtvd._pipeline.group import units_of
from xtvd._pipeline.new_record import is_fitted_to, with_new_states
from xtvd._pipeline.notices import note_adjusted, note_extrapolation
from xtvd._pipeline.options import (
    AggregateOptions,
    EnsembleOptions,
    FillOptions,
    FitOptions,
    SampleOptions,
)
from xtvd._pipeline.physical.record import ModelledRecord
from xtvd._pipeline.physical.treatment import Treatment
from xtvd._pipeline.results import GroupFit
from xtvd._plots import ModelPlots
from xtvd._storage import model_file
from xtvd._storage.model_file import ModelFile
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

    def __init__(self, contents: ModelFile) -> None:
        self._contents, self._options = contents, FitOptions(**contents.options)
        self._fits: tuple[GroupFit, ...] = contents.fits
        modelled = (Treatment(name) for fit in self._fits for name in fit.group.names)
        self._treatments = {one.name: one for one in contents.treatments or modelled}

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the fitted variables."""
        return tuple(self._treatments)

    @property
    def converged(self) -> bool:
        """False if any fit ran out of iterations."""
        return all(fit.converged for fit in self._fits)

    @property
    def plot(self) -> ModelPlots:
        """Pictures of the fit: `weights`, `loadings`, `relevance` and `bound`."""
        return ModelPlots(self.posterior, self.history)

    @known_keywords
    def reconstruct(
        self,
        ds: Data,
        *,
        signal: bool = False,
        max_gap: Duration | None = None,
        extrapolate: bool = True,
        max_sd: float | None = None,
        quantiles: float | Sequence[float] | None = None,
        replace_outliers: bool = False,
        fill_empty: bool = False,
    ) -> xr.Dataset:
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

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.simulate.advection_diffusion(n_steps=200, n_stations=10, n_gaps=2)
        >>> model = ds.tvd.fit(dynamics="constant")
        >>> model.reconstruct(ds, quantiles=[0.05, 0.95]).y_quantile.dims
        ('quantile', 'time', 'station')
        """
        options = FillOptions.among(locals())
        return self._fill(*self._read(ds), options)

    def predict(self, ds: Data, at: Data) -> xr.Dataset:
        """Give ``NAME`` and ``NAME_sd``, noise included, where there was never a station.

        Parameters
        ----------
        ds : Dataset or DataArray
            The stations' record, as for `reconstruct`. The result is lazy if it is chunked.
        at : Dataset
            Holds `lon` and `lat`, along one dimension or as a grid, and `elevation` if known.

        Returns
        -------
        xarray.Dataset
            ``NAME`` and ``NAME_sd``, on the time axis of `ds` and the places of `at`.
        """
        places = read_places(at)
        frame, surveys = self._read(ds)
        return predict_places(self._applied(frame, surveys), places, self._history("predicted", {}))

    @known_keywords
    def sample(
        self,
        ds: Data,
        n: int,
        seed: int = 0,
        *,
        max_gap: Duration | None = None,
        extrapolate: bool = True,
    ) -> xr.Dataset:
        """Draw `n` complete records, along `member`, that keep the observations.

        Their errors hang together in time and between stations, so the spread of a monthly mean or
        of a count of frost days over the members is its error bar.

        Parameters
        ----------
        ds : Dataset or DataArray
            The record, as for `reconstruct`. The result is lazy if it is chunked.
        n : int
            The number of members.
        seed : int, default 0
            A member depends on the seed and on its own number alone.
        max_gap : int, str or timedelta, optional
            Leave a longer gap missing in every member, as `reconstruct` does.
        extrapolate : bool, default True
            If false, draw nothing before a station's first value or after its last.

        Returns
        -------
        xarray.Dataset
            `ds` with ``NAME`` along `member`, and ``NAME_flag``, which marks the drawn cells.

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.simulate.advection_diffusion(n_steps=200, n_stations=10, n_gaps=2)
        >>> ds.tvd.fit(dynamics="constant").sample(ds, 20).y.shape
        (20, 200, 10)
        """
        draws, limits = SampleOptions(n, seed), FillOptions.among(locals())
        frame, surveys = self._read(ds)
        note_adjusted(frame)
        return self._sample(frame, surveys, draws, limits)

    @known_keywords
    def aggregate(
        self,
        ds: Data,
        freq: str,
        how: Statistics | None = None,
        quantiles: float | Sequence[float] | None = (0.05, 0.95),
        min_observed: float = 0,
        *,
        n: int = 100,
        seed: int = 0,
        max_gap: Duration | None = None,
        extrapolate: bool = True,
    ) -> xr.Dataset:
        """Give the mean, sum or extreme of each period, with the error bar that its gaps cause.

        A mean or a sum is that of the fill. An extreme is the mean of the members' extremes, since
        the fill is smoother than the weather. A wholly observed period is exact, with an sd of 0.

        Parameters
        ----------
        ds : Dataset or DataArray
            The record, as for `reconstruct`.
        freq : str
            The periods, as for xarray's `resample`: "MS" for months, "QS-DEC" for seasons, "YS"
            for years.
        how : {"mean", "sum", "min", "max"} or dict, optional
            The statistic, or one for each of some variables. By default amounts, such as rain in
            mm, are summed, and all else is averaged. A mean weighs months by their days.
        quantiles : list of float or None, default (0.05, 0.95)
            The levels of ``NAME_quantile``.
        min_observed : float, default 0
            A period is NaN if a smaller share of its steps was observed.
        n : int, default 100
            The number of members that the sds and quantiles come from.
        seed : int, default 0
            Of the members, which are those of `Model.sample`.
        max_gap : int, str or timedelta, optional
            Leave a longer gap missing, so that the periods which it touches are NaN.
        extrapolate : bool, default True
            If false, fill nothing before a station's first value or after its last.

        Returns
        -------
        xarray.Dataset
            ``NAME``, ``NAME_sd``, ``NAME_quantile`` and ``NAME_observed``, the share of the steps
            that were observed, along the periods. A period is NaN if the record spans only a part
            of it, or if a cell of it stays missing. It is lazy if the data are chunked.

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.open_sample("colorado")[["tasmax"]].sel(time=slice("1988", "1997"))
        >>> ds = ds.dropna("station", thresh=110).isel(station=slice(8))
        >>> ds.tvd.fit(dynamics="constant").aggregate(ds, "YS").tasmax_quantile.shape
        (2, 10, 8)
        """
        options = AggregateOptions.among(locals())
        limits = FillOptions(max_gap=max_gap, extrapolate=extrapolate)
        frame, surveys = self._read(ds)
        options.require_variables(self.variables)
        return self._aggregate(frame, surveys, find_periods(frame, freq), options, limits)

    @known_keywords
    def propagate(
        self,
        ds: Data,
        function: Callable[[xr.Dataset], xr.DataArray | xr.Dataset | float],
        n: int = 100,
        seed: int = 0,
        quantiles: float | Sequence[float] | None = (0.05, 0.95),
        *,
        max_gap: Duration | None = None,
        extrapolate: bool = True,
    ) -> xr.Dataset:
        """Give any statistic of the record the error bar that the gaps cause.

        The members of `sample` go through `function` in turn, and are never all in memory.

        Parameters
        ----------
        ds : Dataset or DataArray
            The record, as for `reconstruct`. If it is chunked and large, each member is lazy.
        function : callable
            Takes one member, a Dataset like `ds`. It returns a DataArray, a Dataset or a number,
            with the same names and labels each time.
        n : int, default 100
            The number of members.
        seed : int, default 0
            Of the members.
        quantiles : list of float or None, default (0.05, 0.95)
            The levels of ``NAME_quantile``.
        max_gap : int, str or timedelta, optional
            Leave a longer gap missing in every member, as `reconstruct` does.
        extrapolate : bool, default True
            If false, draw nothing before a station's first value or after its last.

        Returns
        -------
        xarray.Dataset
            For each variable that `function` returns, its mean over the members as ``NAME``, with
            ``NAME_sd`` and ``NAME_quantile``, in memory. An unnamed result is called ``values``.
            They are NaN where the result for any member is.

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.simulate.advection_diffusion(n_steps=200, n_stations=10, n_gaps=2)
        >>> model = ds.tvd.fit(dynamics="constant")
        >>> list(model.propagate(ds, lambda member: (member.y > 0).sum("time"), n=20))
        ['y', 'y_sd', 'y_quantile']
        """
        options = EnsembleOptions.among(locals())
        limits = FillOptions(max_gap=max_gap, extrapolate=extrapolate)
        if not callable(function):
            raise InputError(f"`function` must be a function of one member, not {function!r}.")
        frame, surveys = self._read(ds)
        note_adjusted(frame)
        note_extrapolation(frame, surveys, limits)
        source = self._applied(frame, surveys).member_source(options.seed, limits)
        given = options.changed() | limits.changed()
        batches = member_batches(frame, source, options.n, self._history("gaps sampled", given))
        history = self._history("members summarised", given)
        return propagate_members(batches, function, options, history)

    def posterior(self, variable: str | None = None) -> xr.Dataset:
        """The states, loadings, weights, matrices and noise, with their sds.

        States and matrices are sorted by their share. The attributes `n_states_kept` and
        `n_matrices_kept` count those that ARD kept. With switching dynamics, `weights` are the
        regimes' probabilities. A fit by regions has a `region` dimension. A coordinate of the
        sites that has one of these names, such as `state`, becomes `site_state`. Variables that
        were fitted jointly share their states. A direction gives its eastward component.
        """
        name, contents = self._name(variable), self._contents
        modelled = self._treatments[name].modelled[0]
        found = readout.posterior(self._fit_of(name), modelled, contents.sites, contents.times)
        return found.copy(deep=True)

    def history(self, variable: str | None = None) -> xr.Dataset:
        """The `bound` and `seconds` of each iteration on all the data, and why they `stopped`."""
        return readout.history(self._fit_of(self._name(variable))).copy(deep=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a NetCDF file, which `xtvd.load` opens."""
        model_file.write(self._contents, path)

    def __repr__(self) -> str:
        lines = [f"<xtvd.Model {self._sizes()}>"]
        for fit in self._fits:
            lines.append(f"  {', '.join(fit.group.names)}: {describe_fit(fit)}")
            remarks = *describe_meanings(self._treatments_in(fit)), *describe_checks(fit)
            lines += [f"    {line}" for line in remarks]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return model_html(self._sizes(), [(fit, self._treatments_in(fit)) for fit in self._fits])

    def _treatments_in(self, fit: GroupFit) -> list[Treatment]:
        return [one for one in self._treatments.values() if one.modelled[0] in fit.group.names]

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

    def _fit_of(self, name: str) -> GroupFit:
        modelled = self._treatments[name].modelled[0]
        return next(fit for fit in self._fits if modelled in fit.group.names)

    def _read(self, ds: Data) -> tuple[Frame, dict[str, Survey]]:
        contents, options = self._contents, self._options
        dims, kept = (str(contents.times.dims[0]), *contents.sites.dims), contents.covariates
        frame, surveys = read_for_model(ds, self.variables, options, dims, [c.name for c in kept])
        for covariate in kept:
            if covariate.name not in frame.dataset.variables:
                frame = covariate.added_to(frame, *self._place(frame))
        by_site = self._fits[0].group.site_covariates
        return frame, surveys | survey_covariates(frame, options.covariates, by_site)

    def _modelled(self, frame: Frame, surveys: dict[str, Survey]) -> ModelledRecord:
        treatments = tuple(self._treatments.values())
        return ModelledRecord.of(frame, surveys, treatments, self._options.covariates)

    def _place(self, frame: Frame) -> tuple[Ints, int]:
        """The model's site for each of the frame's, and the steps from its start to the frame's."""
        contents = self._contents
        frame.time_axis.require_same(contents.time_axis)
        offset = frame.time_axis.steps_after(contents.time_axis, contents.first_tick)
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
        record = self._modelled(frame, surveys)
        return all(is_fitted_to(fit, record.frame, record.surveys, *place) for fit in self._fits)

    def _require_units(self, frame: Frame, name: str) -> None:
        group = self._fit_of(name).group
        require_same_units(name, self._units(name), units_of(frame, name))
        covariates = group.covariates + group.site_covariates
        for covariate, units in zip(covariates, group.covariate_units, strict=False):
            require_same_units(covariate, units, units_of(frame, covariate))

    def _units(self, name: str) -> str | None:
        group = self._fit_of(name).group
        return dict(zip(group.names, group.units, strict=True)).get(
            name, self._treatments[name].units
        )

    def _applied(self, frame: Frame, surveys: dict[str, Survey]) -> AppliedModel:
        """The fits of the frame's variables, with its states."""
        sites, offset = self._place(frame)
        for name in frame.variables:
            self._require_units(frame, name)
        record = self._modelled(frame, surveys)
        held, fits = record.frame.variables, []
        needed = [fit for fit in self._fits if {*fit.group.names} & {*held}]
        record = record.with_absent([n for fit in needed for n in fit.group.names if n not in held])
        for fit in needed:
            if not is_fitted_to(fit, record.frame, record.surveys, sites, offset):
                _note_unfitted(fit, held, frame, sites)
                with failures_named(f"fill of {listing(fit.group.names)}"):
                    fit = with_new_states(fit, record.frame, sites, offset)
            fits.append(fit)
        return AppliedModel(record, surveys, fits, sites)

    def _fill(self, frame: Frame, surveys: dict[str, Survey], options: FillOptions) -> xr.Dataset:
        options.require_fit(self._options)
        note_extrapolation(frame, surveys, options)
        fills = self._applied(frame, surveys).fills(options)
        out = assemble(frame, fills, self._history("gaps filled", options.changed()))
        for name in fills:
            fit, attrs = self._fit_of(name), out.variables[name].attrs
            attrs["xtvd_fit"] = describe_fit(fit)
            attrs.pop("xtvd_check", None)  # of an earlier fill
            if name in fit.group.names and (check := describe_check(fit, name)):
                attrs["xtvd_check"] = check
        return out

    def _sample(
        self, frame: Frame, surveys: dict[str, Survey], draws: SampleOptions, limits: FillOptions
    ) -> xr.Dataset:
        note_extrapolation(frame, surveys, limits)
        members = self._applied(frame, surveys).members(draws, limits)
        history = self._history("gaps sampled", vars(draws) | limits.changed())
        return assemble_members(frame, members, history)

    def _aggregate(
        self,
        frame: Frame,
        surveys: dict[str, Survey],
        periods: TimePeriods,
        options: AggregateOptions,
        limits: FillOptions,
    ) -> xr.Dataset:
        note_adjusted(frame)
        note_extrapolation(frame, surveys, limits)
        found = aggregate_record(self._applied(frame, surveys), periods, options, limits)
        history = self._history("gaps filled and aggregated", options.changed() | limits.changed())
        return assemble_periods(frame, periods, found, options.quantiles, history)

    def _history(self, done: str, options: dict[str, Any]) -> str:
        given = self._options.changed() | options
        listed = [f"{key}={value!r}" for key, value in given.items() if key not in _UNRECORDED]
        return f"{done} by xtvd {__version__} ({', '.join(listed) or 'defaults'})"


_UNRECORDED = {"progress", "checkpoint"}  # options that change no result


def _note_unfitted(fit: GroupFit, held: tuple[str, ...], frame: Frame, sites: Ints) -> None:
    for name in filter(held.__contains__, fit.group.names):
        lacking = fit.unfitted[fit.group.columns_of(name)][sites]
        if frame.wanted is not None:
            lacking &= frame.wanted
        if lacking.any() and not frame.sites.is_grid:
            notify(
                f"The model has seen no value of {name!r} at "
                f"{counted(int(lacking.sum()), 'station')}, "
                f"whose gaps will stay missing without fill_empty=True: "
                f"{listing(frame.sites.labels[lacking], 20)}."
            )


def fit_model(frame: Frame, surveys: dict[str, Survey], options: FitOptions) -> Model:
    """Fit a checked record."""
    # A cluster's workers compile for themselves.
    starting = first_start(quiet=options.progress is False, helped=active_client() is None)
    with starting, failures_named(f"fit of {listing(frame.variables)}"):
        treatments, fits = fit_groups(frame, surveys, options)
    axis, first_tick = frame.time_axis, float(frame.time_axis.ticks[0])
    record = frame.sites, axis.times, axis.describe(), first_tick
    covariates = InterpolatedCovariate.all_of(frame, options.covariates)
    return Model(ModelFile(vars(options), *record, fits, treatments, covariates))


def load(path: str | os.PathLike[str]) -> Model:
    """Open a model that `Model.save` wrote. No code in the file is run."""
    return model_file.read(path, Model)
