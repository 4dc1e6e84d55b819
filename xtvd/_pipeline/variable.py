"""The interface for fitting a stage that follows the regions. `_core/stage.py` applies it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xtvd._blocks.holdout import gather
from xtvd._core.arrays import Floats, Ints
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.preprocess.transform import Transform
from xtvd._core.records.predictions import HeldOutPredictions
from xtvd._core.records.record import Record
from xtvd._core.stage import CellGaussians, Stage
from xtvd._labels import Frame, Survey
from xtvd._pipeline.group import VariableGroup
from xtvd._pipeline.planning import Plan
from xtvd._pipeline.problem import FitRegion
from xtvd._pipeline.results import Region

_FEWEST_CELLS, _MOST_CELLS = 20, 300_000


class StageFit(NamedTuple):
    """What fitting a stage gives. A checkpoint may hold it as a tuple, so only add to its end."""

    stage: Stage | None = None  # None if the variable needs no such stage
    notice: str | None = None  # for the user
    # As in `VariableData`, with this stage applied; None where it leaves them as they were.
    held_out: HeldOutPredictions | None = None
    field_cells: HeldOutPredictions | None = None


@dataclass(frozen=True)
class StageJob:
    """The fit of a stage that reads the whole record of its variable.

    `function` gets the variable's standardised (N, M) columns. It may be sent to a worker, and the
    checkpoint keeps its result under `name`.
    """

    name: str
    function: Callable[[Record], StageFit]


@dataclass(frozen=True)
class VariableData:
    """One variable at M sites, with all that has been fitted of it so far."""

    name: str
    frame: Frame
    survey: Survey  # of its values as they were given
    plan: Plan  # of its group
    regions: tuple[Region, ...]  # of its group
    fit_region: FitRegion  # for a stage that must refit a part of the record without some cells
    stages: tuple[Stage, ...] = ()
    # The predictions of withheld cells after `stages`, by the variable's own sites; None if too
    # few.
    held_out: HeldOutPredictions | None = None  # those that the regions withheld
    field_cells: HeldOutPredictions | None = None  # on a grid, those withheld from its kriging too

    @property
    def group(self) -> VariableGroup:
        return self.plan.data.group

    @property
    def index(self) -> int:
        """Its place among the variables of its group."""
        return self.group.names.index(self.name)

    @property
    def columns(self) -> Ints:
        """Its place among the columns of its group, (M,)."""
        return self.index * self.group.n_sites + np.arange(self.group.n_sites)

    @property
    def scaling(self) -> Scaling:
        return self.group.scaling[self.columns]

    @property
    def transform(self) -> Transform:
        return self.group.preprocessing.transforms[self.index]

    def with_regions_held_out(self) -> "VariableData":
        """With each withheld cell as the region predicted it that has the most say at its site."""
        parts, most = [], np.zeros(len(self.group.scaling.centre))
        for region in self.regions:
            most[region.columns] = np.maximum(most[region.columns], region.share)
        for region in self.regions:
            if (cells := region.diagnostics.held_out) is not None:
                variable, sites = np.divmod(region.columns[cells.sites], self.group.n_sites)
                leads = (region.share == most[region.columns])[cells.sites]
                parts.append(replace(cells, sites=sites).take(leads & (variable == self.index)))
        return replace(self, held_out=_sample(parts))

    def after(self, fit: StageFit) -> "VariableData":
        """With one more stage fitted."""
        return replace(
            self,
            stages=self.stages if fit.stage is None else (*self.stages, fit.stage),
            held_out=fit.held_out or self.held_out,
            field_cells=_sample([fit.field_cells]) if fit.field_cells else self.field_cells,
        )

    def on_transformed_scale(self, cells: HeldOutPredictions) -> tuple[Floats, CellGaussians]:
        """The truth and the Gaussians of withheld cells: transformed, but not standardised."""
        scaling, effect = self.scaling[cells.sites], self.covariate_effect(cells)
        mean, sd = scaling.restore(cells.mean, cells.variance)
        truth = scaling.centre + scaling.scale * cells.truth + effect
        return truth, CellGaussians(mean + effect, sd, scaling.centre, cells.reporting_share)

    def covariate_effect(self, cells: HeldOutPredictions) -> Any:
        """What the site covariates add at these cells; 0 if there are none."""
        matrices = [self.frame.matrix(name) for name in self.group.site_covariates]
        known = gather(matrices, cells) if matrices else []
        return self.group.preprocessing.regressions[self.index].effect(known, cells.sites)


# Fits one stage of one variable, or gives the job that will.
FitStage = Callable[[VariableData], StageFit | StageJob]


def _sample(parts: list[HeldOutPredictions]) -> HeldOutPredictions | None:
    """These cells in order of step, or those of some sites if they are very many."""
    if (count := sum(len(part.steps) for part in parts)) < _FEWEST_CELLS:
        return None
    every = -(-count // _MOST_CELLS)
    if every > 1:
        parts = [part.take(part.sites % every == 0) for part in parts]
    cells = HeldOutPredictions.joined(parts)
    return cells.take(np.lexsort((cells.sites, cells.steps)))
