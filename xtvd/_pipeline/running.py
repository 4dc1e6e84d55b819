"""Carries out the plans of all the groups together, so that a cluster has work for every worker."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np

from xtvd._blocks.jobs import Job, finished
from xtvd._blocks.workers import active_client
from xtvd._core.arrays import Floats, Ints
from xtvd._core.records.record import Record
from xtvd._core.ssm.settings import Regressors, Settings
from xtvd._errors import failures_named
from xtvd._labels import Frame
from xtvd._labels.wording import listing
from xtvd._pipeline import selection
from xtvd._pipeline.fill import Region
from xtvd._pipeline.group import Group
from xtvd._pipeline.planning import Plan
from xtvd._pipeline.progress import CheckpointObserver, Progress
from xtvd._pipeline.regions import positions_of
from xtvd._pipeline.results import RegionFit
from xtvd._pipeline.spatial import Learnt
from xtvd._storage.checkpoint import RESULT, CheckpointStore

# A job, and where the checkpoint keeps its result.
_Part = tuple[Job, CheckpointStore | None]


def carry_out(
    plans: Sequence[Plan], frame: Frame, progress: bool | None
) -> list[tuple[Group, list[Learnt]]]:
    """The plans' groups with their regions and geographies, and how each geography was learnt."""
    # A worker's iterations cannot be seen, so a cluster counts regions.
    local = active_client() is None
    parts = [part for plan in plans for part in _fits(plan, frame, progress if local else False)]
    title = f"Fitting {', '.join(frame.variables)}"
    with closing(Progress(title, False if local else progress, len(parts))) as bar:
        fits = _results(parts, bar.advance)
    groups = [
        replace(plan.group, regions=tuple(Region(*place, *next(fits)) for place in plan.layout))
        for plan in plans
    ]
    parts = [part for pair in zip(plans, groups, strict=True) for part in _lessons(*pair)]
    # A geography reads the whole network, so it is learnt where the data are.
    learnt = _results(parts, on_cluster=dask.is_dask_collection(plans[0].matrix))
    done = []
    for plan, group in zip(plans, groups, strict=True):
        own = [Learnt(*next(learnt)) if lesson else Learnt(None) for lesson in plan.lessons]
        done.append((replace(group, geographies=tuple(one.spatial_model for one in own)), own))
    return done


@dataclass(frozen=True)
class _RegionJob:
    """All that the fit of one region takes, besides its record. It may be sent to a worker."""

    names: tuple[str, ...]
    regressors: Regressors
    noise_groups: Ints
    positions: Floats | None
    settings: Settings
    progress: Progress
    store: CheckpointStore | None

    def __call__(self, record: Record) -> tuple[RegionFit, selection.FitDiagnostics]:
        observer = CheckpointObserver(self.progress, self.store)
        with closing(self.progress), failures_named(f"fit of {listing(self.names)}"):
            return selection.fit(
                record, self.regressors, self.noise_groups, self.positions, self.settings, observer
            )


def _fits(plan: Plan, frame: Frame, progress: bool | None) -> Iterator[_Part]:
    positions, count = positions_of(frame.sites), len(plan.layout)
    for index, ((columns, _), size) in enumerate(zip(plan.layout, plan.sizes, strict=True)):
        variable, site = np.divmod(columns, frame.sites.size)
        sharing_noise = columns if plan.options.noise == "station" else variable
        title = f"Fitting {', '.join(plan.group.names)}"
        fit = _RegionJob(
            plan.group.names,
            size.regressors,
            np.unique(sharing_noise, return_inverse=True)[1],
            None if positions is None else positions[site],
            size.settings,
            Progress(title + f", region {index + 1} of {count}" * (count > 1), progress),
            plan.store(f"region-{index}"),
        )
        yield Job(plan.matrix, columns, plan.group.scaling[columns], fit), fit.store


def _lessons(plan: Plan, group: Group) -> Iterator[_Part]:
    regions = [region.outline for region in group.regions]
    for index, lesson in enumerate(plan.lessons):
        if lesson is not None:
            job = Job(plan.matrix, lesson.columns, lesson.scaling, partial(lesson.learn, regions))
            yield job, plan.store(f"geography-{index}")


def _results(
    parts: Sequence[_Part], count: Callable[[int], Any] = int, on_cluster: bool = True
) -> Iterator[Any]:
    """Each part's result in order: from the checkpoint, or else from its job."""
    results, left = {}, {}
    for index, (job, store) in enumerate(parts):
        if store is not None and store.has(RESULT):
            results[index] = store.read(RESULT)
        else:
            left[index] = replace(job, function=partial(_shelved, job.function, store))
    count(len(results))
    indices = list(left)
    for place, result in finished(list(left.values()), on_cluster):
        results[indices[place]] = result
        count(1)
    return (results[index] for index in range(len(parts)))


def _shelved(
    function: Callable[[Record], Any], store: CheckpointStore | None, record: Record
) -> Any:
    result = function(record)
    if store is not None:
        store.write(RESULT, result)
    return result
