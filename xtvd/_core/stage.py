"""The interface of the stages that follow the regions' fits, one variable at a time.

A stage is a saved dataclass. It is fitted once, from the record and from the predictions of the
stages before it. In a fill it is applied to each window, where it improves the `Estimate` that
those stages left. Below, a window has n steps of its own, reads r, and has M sites.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.preprocess.transform import Transform
from xtvd._core.records.streams import Stream
from xtvd._core.records.windows import Window


@dataclass(frozen=True)
class VariableWindow:
    """What is known of one variable in one window. A stage must not change it."""

    window: Window  # counted from the start of the record at hand; `regressors.ticks` has the dates
    values: Floats  # (r, M): in the data's units, with NaN in the gaps
    columns: Floats  # (r, M): those, transformed and less the covariates' effect
    covariate_effect: Floats  # (n, M)
    suspects: tuple[Ints, Ints]  # the rows among the r, and the sites, that a robust fit rejected
    partners: Ints  # (n, M): how many of the group's other variables were observed at the cell
    wanted: Bools  # (n, M): the cells to fill
    regressors: Regressors  # on the r steps
    transform: Transform
    scaling: Scaling  # (M,): from `columns` to the standardised units of an `Estimate`
    streams: list[Stream]  # of each member that is being drawn, if any

    def without_suspects(self, block: Floats) -> Floats:
        """A copy of `values` or `columns` in which the suspects are gaps."""
        block = block.copy()
        block[self.suspects] = np.nan
        return block


@dataclass(frozen=True)
class CellGaussians:
    """Gaussians for a list of cells, on the transformed scale but not standardised; each (cells,).

    The value of a cell is the inverse transform of its Gaussian.
    """

    mean: Floats
    sd: Floats
    site_mean: Floats
    reporting_share: Floats

    @property
    def alone(self) -> Floats:
        """1 in a blackout, and soon 0 as neighbours report."""
        return np.exp(-20 * self.reporting_share)


class Mixture(Protocol):
    """Mixes other fills into the model's at the cells of `Estimate.cells`, in the data's units."""

    def moments(self, transform: Transform, value: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The mixed value and sd, given the model's."""

    def values_at(self, transform: Transform, own: Floats, deviates: Floats) -> Floats:
        """The mixed quantiles at standard normal `deviates`, given the model's `own` there."""


@dataclass
class Estimate:
    """A Gaussian for each cell of a window, (n, M), in standardised units.

    It is of the value that an instrument would have read, and means nothing at an observed cell.
    It is NaN at a site that no stage has an estimate for.
    """

    mean: Floats
    variance: Floats
    reporting_share: Floats  # the share of the site's neighbours that reported
    errors: Floats  # (members, n, M), of unit variance: a member is the mean + the sd · these
    mixture: Mixture | None = None

    def cells(self, data: VariableWindow) -> tuple[Ints, Ints]:
        """The rows and sites of the wanted cells that have an estimate."""
        rows, sites = np.nonzero(data.wanted & ~np.isnan(self.mean))
        return rows, sites

    def gaussians(self, data: VariableWindow, cells: tuple[Ints, Ints]) -> CellGaussians:
        """At some cells, on the transformed scale."""
        scaling = data.scaling[cells[1]]
        mean, sd = scaling.restore(self.mean[cells], self.variance[cells])
        mean += data.covariate_effect[cells]
        return CellGaussians(mean, sd, scaling.centre, self.reporting_share[cells])


class Stage(Protocol):
    """A fitted stage of one variable."""

    def apply(self, data: VariableWindow, estimate: Estimate) -> None:
        """Improve one window's estimate, in place. No other window may affect the result."""

    def describe(self) -> str:
        """A few words for `print(model)`, or none."""
