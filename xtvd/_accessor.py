"""The `.tvd` accessor of Datasets and DataArrays.

`import xtvd` reads this file. Each method imports what it calls, since that needs dask, scipy or
numba, which take seconds to load.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate

import xarray as xr

from xtvd._errors import notify
from xtvd._model.keywords import (
    Arguments,
    Auto,
    Bounds,
    Covariates,
    Duration,
    Dynamics,
    History,
    Names,
    NoiseModel,
    Periods,
    Quantities,
    Statistics,
    Transforms,
    known_keywords,
)

if TYPE_CHECKING:
    from xtvd._labels import Frame, Survey
    from xtvd._model.model import Model
    from xtvd._pipeline.options import FillOptions, FitOptions
    from xtvd._plots import DatasetPlots

_Reconstruct = Callable[Concatenate["TvdAccessor", Arguments], xr.Dataset]


def _or_with_last_fit(method: _Reconstruct[Arguments]) -> _Reconstruct[Arguments]:
    """Use the last fit for a call that gives no option of a fit, even one at its default.

    The method itself cannot tell a default from the same value given.
    """

    @wraps(method)
    def call(
        self: "TvdAccessor", /, *extra: Arguments.args, **given: Arguments.kwargs
    ) -> xr.Dataset:
        from xtvd._pipeline.options import FitOptions

        if extra or self._model is None or given.keys() & set(FitOptions.names()) - {"progress"}:
            return method(self, *extra, **given)
        return self._fill_with_last_fit(self._model, given)

    return call


def _adjusted(ds: xr.Dataset, name: str) -> xr.Dataset:
    """A record with one variable adjusted by default options, and not filled."""
    from xtvd._model.homogenising import search
    from xtvd._pipeline.options import FitOptions

    return search(ds, FitOptions(variables=(name,))).adjusted().dataset


@xr.register_dataset_accessor("tvd")
@xr.register_dataarray_accessor("tvd")
class TvdAccessor:
    """Gap filling, as ``ds.tvd``."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data
        self._model: Model | None = None
        self._fitted_on_request = False  # by `fit`, and not on the way to a fill
        self._grids: dict[str, xr.DataArray] = {}  # the covariates that were given as arrays

    @known_keywords
    def fit(
        self,
        dims: Sequence[str] | None = None,
        *,
        variables: Names | None = None,
        dynamics: Dynamics = "auto",
        n_states: int | Auto = "auto",
        n_matrices: int | Auto = "auto",
        noise: NoiseModel = "shared",
        seasonal: Periods = "auto",
        neighbours: int | Auto = "auto",
        max_iter: int = 500,
        tol: float | Auto = "auto",
        restarts: int | Auto = "auto",
        seed: int = 0,
        progress: bool | None = None,
        transform: Transforms = "auto",
        bounds: Bounds = "auto",
        robust: bool = False,
        covariates: Covariates | None = None,
        joint: bool | Auto = "auto",
        regions: int | str = "auto",
        checkpoint: str | os.PathLike[str] | None = None,
        mask: str | None = None,
        quantities: Quantities | None = None,
    ) -> "Model":
        """Fit the model to these data.

        Parameters
        ----------
        dims : tuple of str, optional
            Time first, then the space dimensions. Found from the coordinates if not given.
        variables : str or list of str, optional
            By default, every measured variable on those dimensions.
        dynamics : {"auto", "varying", "constant", "switching"}
            "auto" is "varying", unless withheld data favour "constant".
        n_states : int or "auto"
            The most latent states, the paper's D. The fit prunes those that it does not need.
        n_matrices : int or "auto"
            The most dynamics matrices, the paper's K. They are pruned too.
        noise : {"shared", "station"}
            One noise level for the network, or one for each station.
        seasonal : "auto", None or list of float
            The periods of the harmonics, in steps. "auto" takes those of the year and the day.
        neighbours : int or "auto"
            The neighbours of each station in the second stage. 0 gives the paper's model alone.
        max_iter : int, default 500
            The most iterations. A fit that needs more gives a notice.
        tol : float or "auto"
            Stop when the bound gains less than this for each observed value. 0 never stops early.
            "auto" usually stops sooner, when the error on withheld values has settled.
        restarts : int or "auto"
            How many starts of varying or switching dynamics are tried. The best goes on.
        seed : int, default 0
            Of every random choice. The same call gives the same result.
        progress : bool, optional
            By default, a long fit shows its progress in a terminal or a notebook.
        transform : {"auto", "none", "sqrt", "cbrt", "log"} or dict
            "auto" takes square roots of rain, wind speed, concentrations and data that look alike.
            A dict by variable, here or for `bounds`, leaves the other variables at "auto".
        bounds : "auto", None, (low, high) or dict
            Filled values stay within them. None in the pair means no limit on that side.
        robust : bool, default False
            Student-t noise: gross errors get little or no weight, and flag 4.
        covariates : str, DataArray or list of them, optional
            Series that help to explain the variables, such as a reanalysis: the names of variables
            on time or on time and space, or arrays with a grid and a step of their own.
        joint : bool or "auto"
            Fit all the variables together, so that each informs the others. "auto" joins those that
            are related, such as a day's minimum, mean and maximum.
        regions : int, str or "auto"
            Split a large network into this many overlapping regions, or by this station coordinate.
        checkpoint : path, optional
            Keep the fit's progress here, and resume from it.
        mask : str, optional
            A variable on the space dimensions that is true where values are wanted.
        quantities : dict, optional
            What some variables are, such as ``{"RH": "pr"}``, where their names and units mislead.
            None for a variable takes it for nothing in particular.

        Returns
        -------
        Model
            The accessor also remembers it, until the object is copied or selected from.

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.simulate.advection_diffusion(n_steps=200, n_stations=10, n_gaps=2)
        >>> ds.tvd.fit(dynamics="constant").variables
        ('y',)
        """
        from xtvd._model.inputs import read_for_fit
        from xtvd._model.model import fit_model

        options = self._fit_options(locals())
        self._model = fit_model(*read_for_fit(self._record(options), options), options)
        self._fitted_on_request = True
        return self._model

    @known_keywords
    @_or_with_last_fit
    def reconstruct(
        self,
        *,
        signal: bool = False,
        max_gap: Duration | None = None,
        extrapolate: bool = True,
        max_sd: float | None = None,
        quantiles: float | Sequence[float] | None = None,
        replace_outliers: bool = False,
        fill_empty: bool = False,
        dims: Sequence[str] | None = None,
        variables: Names | None = None,
        dynamics: Dynamics = "auto",
        n_states: int | Auto = "auto",
        n_matrices: int | Auto = "auto",
        noise: NoiseModel = "shared",
        seasonal: Periods = "auto",
        neighbours: int | Auto = "auto",
        max_iter: int = 500,
        tol: float | Auto = "auto",
        restarts: int | Auto = "auto",
        seed: int = 0,
        progress: bool | None = None,
        transform: Transforms = "auto",
        bounds: Bounds = "auto",
        robust: bool = False,
        covariates: Covariates | None = None,
        joint: bool | Auto = "auto",
        regions: int | str = "auto",
        checkpoint: str | os.PathLike[str] | None = None,
        mask: str | None = None,
        quantities: Quantities | None = None,
    ) -> xr.Dataset:
        """Fill the gaps, and give each filled value a standard deviation (sd) and a flag.

        Given no option of `fit` other than `progress`, it uses the last fit of this object, or else
        a default one. If the data have been edited since that fit, it says so and fits again. The
        `variables` of an earlier `reconstruct` held for that call alone; its other options stand.

        Parameters
        ----------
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
        dims, variables, mask : optional
            What to fill, as for `fit`.
        dynamics, n_states, n_matrices, noise, seasonal, neighbours, covariates, joint : optional
            The model, as for `fit`.
        quantities, transform, bounds, robust : optional
            How the values are taken, as for `fit`.
        max_iter, tol, restarts, seed, regions, checkpoint, progress : optional
            How the fit runs, as for `fit`.

        Returns
        -------
        xarray.Dataset
            The data on a regular time axis, with ``NAME`` filled, and ``NAME_sd`` and
            ``NAME_flag``. It is lazy if they are chunked.

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.simulate.advection_diffusion(n_steps=200, n_stations=10, n_gaps=2)
        >>> sorted(ds.tvd.reconstruct(dynamics="constant").data_vars)
        ['y', 'y_flag', 'y_sd']
        """
        from xtvd._pipeline.options import FillOptions

        given = locals()
        return self._fill(self._fit_options(given), FillOptions.among(given), None)

    @known_keywords
    def aggregate(
        self,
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

        It is `Model.aggregate` with the last fit of this object, or else a default one. If the
        data have been edited since that fit, it says so and fits again.

        Parameters
        ----------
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
        >>> _ = ds.tvd.fit(dynamics="constant")
        >>> list(ds.tvd.aggregate("YS"))
        ['tasmax', 'tasmax_sd', 'tasmax_quantile', 'tasmax_observed']
        """
        from xtvd._labels.periods import find_periods
        from xtvd._model.inputs import read_for_fit
        from xtvd._pipeline.options import AggregateOptions, FillOptions, FitOptions

        options = AggregateOptions.among(locals())
        limits = FillOptions(max_gap=max_gap, extrapolate=extrapolate)
        fitting = FitOptions() if self._model is None else self._last_options(self._model)
        frame, surveys = read_for_fit(self._record(fitting), fitting)
        options.require_variables(frame.variables)
        periods = find_periods(frame, freq)
        model = self._fitted(frame, surveys, fitting, limits, self._model)
        return model._aggregate(frame, surveys, periods, options, limits)

    def _fit_options(self, given: dict[str, Any]) -> "FitOptions":
        from xtvd._pipeline.covariates import split_grids
        from xtvd._pipeline.options import FitOptions

        names, grids = split_grids(given["covariates"], self._data)
        self._grids |= grids
        return FitOptions.among(given | {"covariates": names})

    def _record(self, options: "FitOptions") -> xr.Dataset | xr.DataArray:
        from xtvd._model.inputs import with_grids

        return with_grids(self._data, options, self._grids)

    def _fill_with_last_fit(self, model: "Model", given: dict[str, Any]) -> xr.Dataset:
        from xtvd._pipeline.options import FillOptions

        fitting = self._last_options(model)
        fitting = replace(fitting, progress=given.get("progress", fitting.progress))
        return self._fill(fitting, FillOptions.among(given), model)

    def _last_options(self, model: "Model") -> "FitOptions":
        fitting = model._options
        if not self._fitted_on_request and fitting.variables is not None:
            # The checkpoint was of those variables, and would refuse a fit of others.
            fitting = replace(fitting, variables=None, checkpoint=None)
        return fitting

    def _fill(
        self, fitting: "FitOptions", filling: "FillOptions", model: "Model | None"
    ) -> xr.Dataset:
        from xtvd._model.inputs import read_for_fit

        frame, surveys = read_for_fit(self._record(fitting), fitting)
        return self._fitted(frame, surveys, fitting, filling, model)._fill(frame, surveys, filling)

    def _fitted(
        self,
        frame: "Frame",
        surveys: "dict[str, Survey]",
        fitting: "FitOptions",
        filling: "FillOptions",
        model: "Model | None",
    ) -> "Model":
        """The `model` if it was fitted to these very data, and else a new one."""
        from xtvd._model.model import fit_model

        if filling.max_gap is not None:
            frame.time_axis.steps(filling.max_gap)  # refused now, and not after the fit
        filling.require_fit(fitting)
        if model is None or not model._is_fitted_to(frame, surveys):
            if model is not None and fitting.variables == model._options.variables:
                notify("The data have changed since they were fitted, so they are fitted again.")
            on_request = self._fitted_on_request and model is not None
            model = fit_model(frame, surveys, fitting)
            self._model, self._fitted_on_request = model, on_request
        return model

    @known_keywords
    def cross_validate(
        self,
        *,
        dims: Sequence[str] | None = None,
        variables: Names | None = None,
        dynamics: Dynamics = "auto",
        n_states: int | Auto = "auto",
        n_matrices: int | Auto = "auto",
        noise: NoiseModel = "shared",
        seasonal: Periods = "auto",
        neighbours: int | Auto = "auto",
        max_iter: int = 500,
        tol: float | Auto = "auto",
        restarts: int | Auto = "auto",
        seed: int = 0,
        progress: bool | None = None,
        transform: Transforms = "auto",
        bounds: Bounds = "auto",
        robust: bool = False,
        covariates: Covariates | None = None,
        joint: bool | Auto = "auto",
        regions: int | str = "auto",
        checkpoint: str | os.PathLike[str] | None = None,
        mask: str | None = None,
        quantities: Quantities | None = None,
    ) -> xr.Dataset:
        """Hide some observations, fit without them, and score their fill beside simple baselines.

        The baselines are the climatology, interpolation in time, and the neighbours' mean anomaly.
        If a station has about three years of values, whole years are hidden too, from a second fit.

        Parameters
        ----------
        dims, variables, mask : optional
            What to fill, as for `fit`.
        dynamics, n_states, n_matrices, noise, seasonal, neighbours, covariates, joint : optional
            The model, as for `fit`.
        quantities, transform, bounds, robust : optional
            How the values are taken, as for `fit`.
        max_iter, tol, restarts, seed, regions, checkpoint, progress : optional
            How the fit runs, as for `fit`.

        Returns
        -------
        xarray.Dataset
            `rmse`, `mae`, `bias`, `crps` and `coverage` by `variable`, `filler` and `kind` of gap,
            and more by gap length, by station and by the level of the interval. `rmse_annual`,
            `bias_annual` and `coverage_annual` score the means of the hidden years. A kind of gap
            that the record has no room for has a `count` of 0, and NaN scores.

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.simulate.advection_diffusion(n_steps=200, n_stations=10, n_gaps=2)
        >>> scores = ds.tvd.cross_validate(dynamics="constant")
        >>> scores.filler.values.tolist()
        ['xtvd', 'climatology', 'interpolation', 'neighbours']
        """
        options = self._fit_options(locals())
        from xtvd._validation.cross_validation import cross_validate

        return cross_validate(self._record(options), options)

    @known_keywords
    def breaks(
        self,
        known: History | None = None,
        *,
        dims: Sequence[str] | None = None,
        variables: Names | None = None,
        dynamics: Dynamics = "auto",
        n_states: int | Auto = "auto",
        n_matrices: int | Auto = "auto",
        noise: NoiseModel = "shared",
        seasonal: Periods = "auto",
        neighbours: int | Auto = "auto",
        max_iter: int = 500,
        tol: float | Auto = "auto",
        restarts: int | Auto = "auto",
        seed: int = 0,
        progress: bool | None = None,
        transform: Transforms = "auto",
        bounds: Bounds = "auto",
        robust: bool = False,
        covariates: Covariates | None = None,
        joint: bool | Auto = "auto",
        regions: int | str = "auto",
        checkpoint: str | os.PathLike[str] | None = None,
        mask: str | None = None,
        quantities: Quantities | None = None,
    ) -> xr.Dataset:
        """List the dates at which a station's level jumps against that of its neighbours.

        It takes every option of `fit`, so that one set serves here and in `homogenize`. The search
        itself depends on `dims`, `variables`, `mask`, `quantities`, `transform` and `seed` alone.

        Parameters
        ----------
        known : DataFrame or path, optional
            Known moves and changes: a table with the columns `station` and `date`, and perhaps
            `variable`. A break is far likelier at such a date, but the data still decide.
        dims, variables, mask : optional
            What to fill, as for `fit`.
        dynamics, n_states, n_matrices, noise, seasonal, neighbours, covariates, joint : optional
            The model, as for `fit`.
        quantities, transform, bounds, robust : optional
            How the values are taken, as for `fit`.
        max_iter, tol, restarts, seed, regions, checkpoint, progress : optional
            How the fit runs, as for `fit`.

        Returns
        -------
        xarray.Dataset
            Along `break`: the `variable`, the `break_station`, the `date` of the first step after
            it, its `size` (after less before) with `size_sd`, and the `probability` of a break
            within a year of that date, which is 0.2 or more. An amount, such as rain, also has a
            `factor`.

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.open_sample("colorado")[["tasmax"]].sel(time=slice("1978", "1997"))
        >>> ds = ds.dropna("station", thresh=230).isel(station=slice(8))
        >>> ds["tasmax"][120:, 0] += 2
        >>> found = ds.tvd.breaks()
        >>> sure = (found.break_station == ds.station[0].item()) & (found.probability > 0.9)
        >>> found.date[sure].dt.year.item()
        1988
        """
        from xtvd._model.homogenising import search

        options = self._fit_options(locals())
        return search(self._record(options), options, known).table()

    @known_keywords
    def homogenize(
        self,
        known: History | None = None,
        members: int | None = None,
        *,
        signal: bool = False,
        max_gap: Duration | None = None,
        extrapolate: bool = True,
        max_sd: float | None = None,
        quantiles: float | Sequence[float] | None = None,
        replace_outliers: bool = False,
        fill_empty: bool = False,
        dims: Sequence[str] | None = None,
        variables: Names | None = None,
        dynamics: Dynamics = "auto",
        n_states: int | Auto = "auto",
        n_matrices: int | Auto = "auto",
        noise: NoiseModel = "shared",
        seasonal: Periods = "auto",
        neighbours: int | Auto = "auto",
        max_iter: int = 500,
        tol: float | Auto = "auto",
        restarts: int | Auto = "auto",
        seed: int = 0,
        progress: bool | None = None,
        transform: Transforms = "auto",
        bounds: Bounds = "auto",
        robust: bool = False,
        covariates: Covariates | None = None,
        joint: bool | Auto = "auto",
        regions: int | str = "auto",
        checkpoint: str | os.PathLike[str] | None = None,
        mask: str | None = None,
        quantities: Quantities | None = None,
    ) -> xr.Dataset:
        """Adjust each station's past to its latest level, and then fill the gaps.

        This changes observed values, and flags them 5. The adjustment is the mean over all the
        breaks that the data allow. An amount, such as rain, is adjusted by a factor.

        Parameters
        ----------
        known : DataFrame or path, optional
            Known moves and changes: a table with the columns `station` and `date`, and perhaps
            `variable`. A break is far likelier at such a date, but the data still decide.
        members : int, optional
            Give this many complete records along `member` instead, each with its own breaks and
            its own fill. The spread of a trend over them is its error bar.
        signal, max_gap, extrapolate, max_sd, quantiles, replace_outliers, fill_empty : optional
            As for `reconstruct`. Members take only `max_gap` and `extrapolate`.
        dims, variables, mask : optional
            What to fill, as for `fit`.
        dynamics, n_states, n_matrices, noise, seasonal, neighbours, covariates, joint : optional
            The model, as for `fit`.
        quantities, transform, bounds, robust : optional
            How the values are taken, as for `fit`.
        max_iter, tol, restarts, seed, regions, checkpoint, progress : optional
            How the fit runs, as for `fit`.

        Returns
        -------
        xarray.Dataset
            That of `reconstruct` for the adjusted record, with ``NAME_adjustment``, which was added
            to each observation, and ``NAME_adjustment_sd``. It is lazy if the data are chunked.

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.open_sample("colorado")[["tasmax"]].sel(time=slice("1978", "1997"))
        >>> ds = ds.dropna("station", thresh=230).isel(station=slice(8))
        >>> sorted(ds.tvd.homogenize(dynamics="constant").data_vars)
        ['tasmax', 'tasmax_adjustment', 'tasmax_adjustment_sd', 'tasmax_flag', 'tasmax_sd']
        """
        from xtvd._model.homogenising import homogenize
        from xtvd._pipeline.options import FillOptions

        given = locals()
        fitting, filling = self._fit_options(given), FillOptions.among(given)
        return homogenize(self._record(fitting), fitting, filling, known, members)[0]

    def interpolate_grid(self, grid: xr.DataArray) -> xr.DataArray:
        """Bring a gridded covariate to this record's stations and steps, as `covariates` does.

        A saved model needs that to fill another period than the one it was fitted to.
        """
        from xtvd._labels import tidy
        from xtvd._labels.gridded import at_cells

        frame = tidy(self._data)
        variable = at_cells(frame, grid)
        coords = frame.dataset[frame.variables[0]].coords
        return xr.DataArray(variable, coords, name=grid.name)

    def gaps(self, dims: Sequence[str] | None = None, variables: Names | None = None) -> xr.Dataset:
        """List each gap's station, start, end and length, and each station's coverage."""
        from xtvd._labels import gaps, tidy

        return gaps(tidy(self._data, dims, variables))

    @known_keywords
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        validation: xr.Dataset | None = None,
        annual: xr.Dataset | None = None,
    ) -> None:
        """Write one self-contained HTML page about this filled Dataset.

        It shows what was filled and how surely, maps, annual series and the fit's check of itself.
        Lazy data are read several times, so write a pending fill to a file and open that first.

        Parameters
        ----------
        path : str or path
            Ends in ``.html``. An older file of that name is replaced.
        validation : Dataset, optional
            The output of `cross_validate`, whose scores are then shown.
        annual : Dataset, optional
            The output of ``aggregate("YS")``, which gives the annual series their error bars.
        """
        from xtvd._report.page import write_page

        data = self._data
        filled = data.to_dataset(name="values") if isinstance(data, xr.DataArray) else data
        write_page(path, filled, validation, annual)

    @property
    def plot(self) -> "DatasetPlots":
        """Pictures of a record, a fill or a validation."""
        from xtvd._plots import DatasetPlots

        return DatasetPlots(self._data, _adjusted)
