"""Runs the jobs of all the groups together, so that a cluster has work for every worker."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.jobs import Job, finished
from xtvd._blocks.workers import active_client
from xtvd._core.arrays import Floats, Ints
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.record import Record
from xtvd._errors import failures_named, notify
from xtvd._labels import Frame, Survey
from xtvd._labels.wording import listing
from xtvd._pipeline.notices import note_regions
from xtvd._pipeline.planning import Plan
from xtvd._pipeline.positions import positions_of
from xtvd._pipeline.problem import FitRegion, RegionProblem, with_second_try
from xtvd._pipeline.progress import CheckpointObserver, Progress
from xtvd._pipeline.results import FitDiagnostics, GroupFit, Region, RegionFit
from xtvd._pipeline.settings import Settings
from xtvd._pipeline.variable import FitStage, StageFit, StageJob, VariableData
from xtvd._storage.checkpoint import RESULT, CheckpointStore

# A job, and where the checkpoint keeps its result.
_Part = tuple[Job, CheckpointStore | None]


def run_regions(
    fit_region: FitRegion, plans: Sequence[Plan], frame: Frame, surveys: dict[str, Survey]
) -> list[VariableData]:
    """Fit every region of every plan. Each variable comes back with its group's regions."""
    # A worker's iterations cannot be seen, so a cluster counts regions.
    progress, local = plans[0].options.progress, active_client() is None
    parts = [
        part
        for plan in plans
        for part in _region_jobs(fit_region, plan, frame, progress if local else False)
    ]
    title = f"Fitting {', '.join(frame.variables)}"
    with closing(Progress(title, False if local else progress, len(parts), "regions")) as bar:
        fits = _results(parts, bar.advance)
    variables = []
    for plan in plans:
        regions, names = (
            tuple(Region(*at, *next(fits)) for at in plan.layout),
            plan.data.group.names,
        )
        note_regions(names, regions, plan.options.max_iter)
        variables += [VariableData(n, frame, surveys[n], plan, regions, fit_region) for n in names]
    return [variable.with_regions_held_out() for variable in variables]


def run_stage(stage: FitStage, variables: list[VariableData]) -> list[VariableData]:
    """Fit one stage of every variable, and give its notices."""
    fits = [stage(variable) for variable in variables]
    parts = [
        (
            Job(own.plan.data.matrix, own.columns, own.scaling, job.function),
            own.plan.store(f"{job.name}-{own.index}"),
        )
        for own, job in zip(variables, fits, strict=True)
        if isinstance(job, StageJob)
    ]
    # Such a job reads the whole network, so it runs where the data are.
    results = _results(parts, on_cluster=is_lazy(variables[0].plan.data.matrix))
    done = [StageFit(*next(results)) if isinstance(fit, StageJob) else fit for fit in fits]
    for notice in filter(None, (fit.notice for fit in done)):
        notify(notice)
    return [variable.after(fit) for variable, fit in zip(variables, done, strict=True)]


def collect_groups(variables: list[VariableData]) -> tuple[GroupFit, ...]:
    """What a Model keeps of these variables. The withheld cells are observations, so they go."""
    fits = []
    for _, members in groupby(variables, lambda variable: variable.group.names):
        own = list(members)
        regions = (
            replace(region, diagnostics=replace(region.diagnostics, held_out=None))
            for region in own[0].regions
        )
        fits.append(GroupFit(own[0].group, tuple(regions), tuple(one.stages for one in own)))
    return tuple(fits)


@dataclass(frozen=True)
class _RegionJob:
    """All that the fit of one region takes, besides its record. It may be sent to a worker."""

    fit_region: FitRegion
    names: tuple[str, ...]
    regressors: Regressors
    noise_groups: Ints
    positions: Floats | None
    settings: Settings
    progress: Progress
    store: CheckpointStore | None

    def __call__(self, record: Record) -> tuple[RegionFit, FitDiagnostics]:
        known = self.regressors, self.noise_groups, self.positions, self.settings
        problem = RegionProblem.of(record, *known, CheckpointObserver(self.progress, self.store))
        with closing(self.progress), failures_named(f"fit of {listing(self.names)}"):
            return with_second_try(self.fit_region, problem)


def _region_jobs(
    fit_region: FitRegion, plan: Plan, frame: Frame, progress: bool | None
) -> Iterator[_Part]:
    group, positions, count = plan.data.group, positions_of(frame.sites), len(plan.layout)
    for index, ((columns, _), size) in enumerate(zip(plan.layout, plan.sizes, strict=True)):
        variable, site = np.divmod(columns, frame.sites.size)
        sharing_noise = columns if plan.options.noise == "station" else variable
        title = f"Fitting {', '.join(group.names)}"
        job = _RegionJob(
            fit_region,
            group.names,
            size.regressors,
            np.unique(sharing_noise, return_inverse=True)[1],
            None if positions is None else positions[site],
            size.settings,
            Progress(title + f", region {index + 1} of {count}" * (count > 1), progress),
            plan.store(f"region-{index}"),
        )
        # Checkpoints are NetCDF files, which only one thread may write.
        memory = size.working(math.inf) if job.store is None else math.inf
        yield Job(plan.data.matrix, columns, group.scaling[columns], job, memory), job.store


def _results(
    parts: Sequence[_Part], count: Callable[[int], Any] = int, on_cluster: bool = True
) -> Iterator[Any]:
    """Each part's result in order: from the checkpoint, or else from its job."""
    results, left = {}, {}
    for index, (job, store) in enumerate(parts):
        if store is not None and store.has(RESULT):
            results[index] = store.read(RESULT)
        else:
            left[index] = replace(job, function=partial(_stored, job.function, store))
    count(len(results))
    indices = list(left)
    for place, result in finished(list(left.values()), on_cluster) if left else ():
        results[indices[place]] = result
        count(1)
    return (results[index] for index in range(len(parts)))


def _stored(
    function: Callable[[Record], Any], store: CheckpointStore | None, record: Record
) -> Any:
    result = function(record)
    if store is not None:
        store.write(RESULT, result)
    return result
