"""The variables that are fitted together, and how their values become the model's columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._core.arrays import Ints
from xtvd._core.preprocess.columns import Preprocessing
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.saved import saved
from xtvd._labels import Frame
from xtvd._pipeline.covariates import covariate_series


@saved("VariableGroup", digest="column")
@dataclass(frozen=True)
class VariableGroup:
    """One variable, or the V variables of a joint fit, at M sites.

    The model sees V·M *columns*: the sites of each variable in turn, after `preprocessing` and
    `scaling`. All of this is settled before the fit starts.
    """

    names: tuple[str, ...]
    units: tuple[str | None, ...]
    preprocessing: Preprocessing
    scaling: Scaling
    periods: tuple[float, ...]  # of the seasons, in steps
    covariates: tuple[str, ...]  # on time alone
    covariate_scaling: Scaling
    site_covariates: tuple[str, ...]  # on time and space
    digest: np.ndarray  # a hash of each of `inputs` at each site, which tells the fitted data
    covariate_units: tuple[str | None, ...] = ()  # of `covariates`, then of `site_covariates`

    @property
    def inputs(self) -> tuple[str, ...]:
        """What a fill reads at every cell."""
        return self.names + self.site_covariates

    @property
    def n_sites(self) -> int:
        return self.preprocessing.n_sites

    def columns_of(self, name: str) -> slice:
        """Where a variable lies among the columns."""
        start = self.names.index(name) * self.n_sites
        return slice(start, start + self.n_sites)

    def inputs_at(self, sites: Ints) -> Ints:
        """Where these sites lie among the `inputs`, laid side by side."""
        return (self.n_sites * np.arange(len(self.inputs))[:, None] + sites).ravel()

    def regressors(self, frame: Frame) -> Regressors:
        """The seasons and the standardised covariates on a record's steps."""
        known, scaling = covariate_series(frame, self.covariates), self.covariate_scaling
        return Regressors(
            frame.time_axis.ticks, self.periods, (known - scaling.centre) / scaling.scale
        )


def side_by_side(frame: Frame, names: tuple[str, ...]) -> Any:
    """The (N, M) matrices of these variables as one, numpy or dask."""
    matrices = [frame.matrix(name) for name in names]
    return matrices[0] if len(names) == 1 else np.concatenate(matrices, axis=1)


def units_of(frame: Frame, name: str) -> str | None:
    """A variable's `units` attribute."""
    units = frame.dataset[name].attrs.get("units")
    return None if units is None else str(units)
