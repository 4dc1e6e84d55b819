"""The `.tvd` accessor of Datasets and DataArrays."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xtvd._errors import notify
from xtvd._labels import gaps, tidy
from xtvd._model.inputs import read_for_fit
from xtvd._model.model import Model, fit
from xtvd._pipeline.options import FillOptions, FitOptions, split_options
from xtvd._plots import DatasetPlots


@xr.register_dataset_accessor("tvd")
@xr.register_dataarray_accessor("tvd")
class TvdAccessor:
    """Gap filling, as ``ds.tvd``."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data
        self._model: Model | None = None
        self._fitted_on_request = False  # by `fit`, and not on the way to a fill

    def fit(self, dims: Any = None, **options: Any) -> Model:
        """Fit the model to these data.

        Parameters
        ----------
        dims : tuple of str, optional
            Time first, then the space dimensions. Found from the coordinates if not given.
        variables : str or list of str, optional
            By default, every measured variable on those dimensions.
        dynamics : {"auto", "varying", "constant", "switching"}
            "auto" is "varying", unless withheld data favour "constant".
        n_states, n_matrices : int or "auto"
            The paper's D and K. ARD prunes within them.
        noise : {"shared", "station"}
            One noise level for the network, or one for each station.
        seasonal : "auto", None or list of float
            The periods of the harmonics, in steps. "auto" takes those of the year and the day.
        neighbours : int or "auto"
            The neighbours of each station in the second stage. 0 gives the paper's model alone.
        max_iter : int, default 500
        tol : float or "auto"
            Stop when the bound gains less than this for each observed value. 0 never stops early.
            "auto" is 1e-4, or 1e-5 where iterations are cheap.
        restarts : int or "auto"
            How many starts are raced.
        seed : int, default 0
        progress : bool, optional
            By default, a long fit shows its progress in a terminal or a notebook.
        transform : {"auto", "none", "sqrt", "cbrt", "log"} or dict
            "auto" takes square roots of rain, wind speed, concentrations and data that look alike.
            A dict by variable, here or for `bounds`, leaves the other variables at "auto".
        bounds : "auto", None, (low, high) or dict
            Filled values stay within them. None in the pair means no limit on that side.
        robust : bool, default False
            Student-t noise: gross errors get little or no weight, and flag 4.
        covariates : str or list of str, optional
            Complete series, on time or on time and space, that help to explain the variables.
        joint : bool, default False
            Fit the variables together, so that each informs the others.
        regions : int, str or "auto"
            Split a large network into this many overlapping regions, or by this station coordinate.
        checkpoint : path, optional
            Keep the fit's progress here, and resume from it.
        mask : str, optional
            A variable on the space dimensions that is true where values are wanted.

        Returns
        -------
        Model
            The accessor also remembers it, until the object is copied or selected from.
        """
        checked = FitOptions.of(options | {"dims": dims})
        self._model = fit(*read_for_fit(self._data, checked), checked)
        self._fitted_on_request = True
        return self._model

    def reconstruct(self, **options: Any) -> xr.Dataset:
        """Fill the gaps. Takes the options of `fit` and of `Model.reconstruct`.

        Given no option of `fit` other than `progress`, it uses the last fit of this object, or else
        a default one. If the data have been edited since that fit, it says so and fits again. The
        `variables` of an earlier `reconstruct` held for that call alone; its other options stand.

        Examples
        --------
        >>> import xtvd
        >>> ds = xtvd.simulate.advection_diffusion(n_steps=200, n_stations=10, n_gaps=2)
        >>> sorted(ds.tvd.reconstruct(dynamics="constant").data_vars)
        ['y', 'y_flag', 'y_sd']
        """
        of_fit, of_fill = split_options(options)
        filling, fitting = FillOptions.of(of_fill), FitOptions.of(of_fit)
        model = None if of_fit.keys() - {"progress"} else self._model
        if model is not None:
            fitting = replace(model._contents.options, **of_fit)
            if not self._fitted_on_request and fitting.variables is not None:
                # The checkpoint was of those variables, and would refuse a fit of others.
                fitting = replace(fitting, variables=None, checkpoint=None)
        frame, surveys = read_for_fit(self._data, fitting)
        if filling.max_gap is not None:
            frame.time_axis.steps(filling.max_gap)  # refused now, and not after the fit
        filling.require_fit(fitting)
        if model is None or not model._is_fitted_to(frame, surveys):
            if model is not None and fitting.variables == model._contents.options.variables:
                notify("The data have changed since they were fitted, so they are fitted again.")
            self._fitted_on_request &= model is not None
            self._model = model = fit(frame, surveys, fitting)
        return model._fill(frame, surveys, filling)

    def cross_validate(self, **options: Any) -> xr.Dataset:
        """Score fills of withheld cells, beside simple baselines. Takes the options of `fit`."""
        from xtvd._validation.cross_validation import cross_validate

        return cross_validate(self._data, **options)

    def gaps(self, dims: Any = None, variables: Any = None) -> xr.Dataset:
        """List each gap's station, start, end and length, and each station's coverage."""
        return gaps(tidy(self._data, dims, variables))

    @property
    def plot(self) -> DatasetPlots:
        """Pictures of a record, a fill or a validation."""
        return DatasetPlots(self._data)
