"""Fits a variable's model over position and height, if its sites have positions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xtvd._core.arrays import Bools, Floats
from xtvd._core.network import NetworkRecord, RegionSignal
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.records.record import Record
from xtvd._core.spatial.climatology import with_heights
from xtvd._core.spatial.model import SpatialModel
from xtvd._pipeline.blending import RegionWindow
from xtvd._pipeline.fill import estimate_region
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.positions import has_positions, median_height, places_of
from xtvd._pipeline.problem import FitRegion, RegionProblem
from xtvd._pipeline.progress import CheckpointObserver, Progress
from xtvd._pipeline.results import Region
from xtvd._pipeline.settings import settings_for
from xtvd._pipeline.variable import StageFit, StageJob, VariableData

_REFIT_ITERATIONS = 30


def fit_spatial_model(variable: VariableData) -> StageFit | StageJob:
    """The job that learns it. Checkpoints know that job as "geography"."""
    frame, plan = variable.frame, variable.plan
    sites, counts, field = frame.sites, plan.data.counts[variable.index], None
    if not has_positions(sites, counts):
        return StageFit()
    if plan.is_field:
        masked = sites.is_grid and frame.wanted is not None
        field = frame.wanted if masked else np.zeros(sites.size, bool)
    datum = median_height(sites, counts)
    places = places_of(sites, datum)
    problem = SpatialProblem(
        name=variable.name,
        first_column=int(variable.columns[0]),
        scaling=variable.scaling,
        origin=float(np.median(variable.scaling.centre[counts > 0])),
        transformed=not variable.transform.is_identity,
        regressors=variable.group.regressors(frame),
        regions=[region.signal for region in variable.regions],
        places=with_heights(places, places, np.flatnonzero(~np.isnan(places).any(1)))[0],
        datum=datum,
        field=field,
        krige_short_records=plan.asked.neighbours != 0,
        options=plan.options,
        fit_region=variable.fit_region,
    )
    return StageJob("geography", problem.solve)


@dataclass(frozen=True)
class SpatialProblem:
    """All that a variable's spatial model is learnt from, besides its record at M sites."""

    name: str
    first_column: int  # of the variable, in its group
    scaling: Scaling
    origin: float  # the centre that all its sites are measured from here
    transformed: bool
    regressors: Regressors
    regions: Sequence[RegionSignal]
    places: Floats  # (M, 4)
    datum: float  # the height that `places` are measured from; NaN if heights are not used
    field: Bools | None  # for a field: the sites to fill even if they have no value
    krige_short_records: bool
    options: FitOptions  # as the regions were fitted with
    fit_region: FitRegion

    def solve(self, record: Record) -> StageFit:
        shift = (self.scaling.centre - self.origin) / self.scaling.scale
        network = NetworkRecord(
            record, self.regions, self.first_column, shift, self.regressors, self.transformed
        )
        known = self.places, self.datum, self.krige_short_records, self.field
        try:
            model, cells = SpatialModel.learn(network, *known, self._refit, self.options.seed)
        except np.linalg.LinAlgError as error:
            return StageFit(
                notice=f"The fit of {self.name!r} over space broke down ({error}). Its gaps are "
                "filled without kriging, and it cannot fill empty sites or `predict`."
            )
        return StageFit(model and replace(model, origin=self.origin), field_cells=cells)

    def _refit(
        self, values: Floats, regressors: Regressors, positions: Floats
    ) -> tuple[Floats, Floats, RegionSignal]:
        """A quick fit and fill of a small record, in one window."""
        (n_steps, n_sites), options = values.shape, self.options
        limit, columns = min(options.max_iter, _REFIT_ITERATIONS), np.arange(n_sites)
        quick = replace(options, dynamics="constant", max_iter=limit, robust=False)
        settings = replace(settings_for(quick, regressors, n_sites, n_steps), check=False)
        groups, unseen = (
            columns * (options.noise == "station"),
            CheckpointObserver(Progress("", False), None),
        )
        problem = RegionProblem.of(
            Record.of(values), regressors, groups, positions, settings, unseen
        )
        region = Region(columns, np.ones(n_sites), *self.fit_region(problem))
        (window,) = region.fit.states.windows
        estimate = estimate_region(RegionWindow(region.fit, window, 0, values, regressors))
        return estimate.mean, estimate.variances.sum(0), region.signal
