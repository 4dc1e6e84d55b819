"""What a fit keeps. A Model is a `GroupFit` for each group of variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.neighbours.regression import NeighbourRegression
from xtvd._core.network import RegionSignal
from xtvd._core.outliers.weights import Outliers
from xtvd._core.records.predictions import HeldOutPredictions
from xtvd._core.records.windows import Window
from xtvd._core.saved import saved
from xtvd._core.ssm.posterior import Factors
from xtvd._core.ssm.signal import SmoothedStates
from xtvd._core.stage import Stage
from xtvd._core.uncertainty.innovations import Innovations
from xtvd._core.uncertainty.variance import VarianceCalibration
from xtvd._pipeline.group import VariableGroup

Kind = TypeVar("Kind", bound=Stage)


@saved("Fitted", {"states": "smoothed", "buddies": "witnesses"})
@dataclass(frozen=True)
class RegionFit:
    """What one region has learnt. The `states` and the `outliers` are those of one record."""

    factors: Factors
    neighbours: NeighbourRegression | None
    calibration: VarianceCalibration
    states: SmoothedStates
    outliers: Outliers | None = None  # of a robust fit
    buddies: Ints | None = None  # (M, few): the sites that can confirm a value as real weather

    def weighed(self, values: Floats, steps: slice) -> Floats:
        """The values of these steps as the fit takes them, with any outliers held down."""
        sites = slice(0, values.shape[1])
        return values if self.outliers is None else self.outliers.weigh(values, steps, sites)


@saved(
    "Outcome",
    {"candidate_errors": "probe_errors", "held_out": "scored"},
    bounds="iteration",
    seconds="iteration",
    candidate_errors="dynamics kind",
)
@dataclass(frozen=True)
class FitDiagnostics:
    """How one region's fit went."""

    dynamics: str
    bounds: Floats  # the lower bound after each iteration on all the data
    seconds: Floats
    converged: bool
    bound_fell: bool
    candidate_errors: Floats  # (2, 3): constant and varying, by kind of gap; NaN if not compared
    held_out: HeldOutPredictions | None = None  # for the later stages; a Model does not keep them
    failures: tuple[str, ...] = ()  # what broke down numerically, and what was done instead


@saved("Region", {"fit": "fitted", "diagnostics": "outcome"}, columns="site", share="site")
@dataclass(frozen=True)
class Region:
    """The fit of some columns. A column's `share` over all the regions that hold it sums to 1."""

    columns: Ints
    share: Floats
    fit: RegionFit
    diagnostics: FitDiagnostics

    @property
    def signal(self) -> RegionSignal:
        """The little of it that the spatial model reads."""
        states, loadings = self.fit.states.mean[1:], self.fit.factors.loadings.mean
        return RegionSignal(self.columns, self.share, states, loadings, self.fit.outliers)

    @cached_property
    def innovations(self) -> Innovations:
        """What ties its members to those of the other regions."""
        return Innovations.of(self.fit.states.mean[1:], self.fit.factors.loadings.n_states)


@saved("GroupFit")
@dataclass(frozen=True)
class GroupFit:
    """The fit of one variable, or of several jointly: its regions, and the stages after them."""

    group: VariableGroup
    regions: tuple[Region, ...]
    stages: tuple[tuple[Stage, ...], ...]  # of each variable: only those that it needs

    @property
    def converged(self) -> bool:
        return all(region.diagnostics.converged for region in self.regions)

    @property
    def windows(self) -> list[Window]:
        """The windows of a fill, which all the regions share."""
        return self.regions[0].fit.states.windows

    @property
    def unfitted(self) -> np.ndarray:
        """Whether each column had no value, and so is in no region."""
        unfitted = np.ones(len(self.group.scaling.centre), bool)
        unfitted[np.concatenate([region.columns for region in self.regions])] = False
        return unfitted

    def stage(self, name: str, kind: type[Kind]) -> Kind | None:
        """A variable's stage of this class, if it has one."""
        own = self.stages[self.group.names.index(name)]
        return next((stage for stage in own if isinstance(stage, kind)), None)
