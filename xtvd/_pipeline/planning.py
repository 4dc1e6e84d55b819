"""Settles all that a group's fit will do before it starts: regions, sizes and checkpoint."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xtvd._blocks.survey import survey as survey_of
from xtvd._core.arrays import Floats, Ints
from xtvd._core.preprocess.covariates import columns_of
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.ssm.signal import window_length
from xtvd._labels import Frame, Survey
from xtvd._pipeline.covariates import covariate_series
from xtvd._pipeline.group import Group, side_by_side
from xtvd._pipeline.memory import MemoryFootprint, within_budget
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.regions import lay_out
from xtvd._pipeline.settings import settings_for
from xtvd._pipeline.spatial import SpatialProblem, lightened
from xtvd._storage.checkpoint import CheckpointStore, fingerprint, open_checkpoint


@dataclass(frozen=True)
class Plan:
    """The fit of a `group` that has no regions yet."""

    group: Group
    options: FitOptions
    matrix: Any  # the group's columns
    layout: list[tuple[Ints, Floats]]  # each region's columns, and its share of each
    sizes: list[MemoryFootprint]  # of each region
    lessons: list[SpatialProblem | None]  # of each variable
    manifest: Path | None = None

    @classmethod
    def of(
        cls, group: Group, frame: Frame, surveys: dict[str, Survey], options: FitOptions
    ) -> "Plan":
        """For a group that has its links, and as yet no scaling."""
        names, values = group.names, side_by_side(frame, group.inputs)
        matrix = columns_of(values, group.links)
        found = [surveys[name] for name in names] if matrix is values else [survey_of(matrix)]
        mean, sd, count = (
            np.concatenate([getattr(survey, key) for survey in found]).reshape(len(names), -1)
            for key in ("mean", "sd", "count")
        )
        group = replace(group, scaling=Scaling.of(mean, sd))
        if all(link.transform.is_identity for link in group.links):
            options = replace(options, transform="none", bounds=(None, None))
        lessons = [
            SpatialProblem.of(group, index, frame, count, options) for index in range(len(names))
        ]
        options = lightened(options, frame, count)
        # A field is checked together with the model, so the model alone need not be.
        check = all(lesson is None or lesson.field is None for lesson in lessons)

        regressors, length = group.regressors(frame), window_length(count.size)
        layout = lay_out(frame, matrix, np.flatnonzero(count), options.regions)
        sizes = []
        for own, _ in layout:
            settings = replace(settings_for(options, regressors, len(own), length), check=check)
            sizes.append(MemoryFootprint(regressors, len(own), settings))
        return cls(group, options, matrix, layout, within_budget(sizes, options), lessons)

    def with_checkpoint(self, frame: Frame) -> "Plan":
        """This plan with its checkpoint started or checked, if one was asked for."""
        if self.options.checkpoint is None:
            return self
        group, sites = self.group, frame.sites
        places = [a for a in (sites.lon, sites.lat, sites.elevation, frame.wanted) if a is not None]
        known = covariate_series(frame, group.covariates)
        data = fingerprint([group.digest, frame.time_axis.ticks, known, *places])
        settings = [size.settings for size in self.sizes]
        counts = [(s.n_states, s.n_matrices, s.neighbours, s.window_length) for s in settings]
        plan = fingerprint([*(columns for columns, _ in self.layout), counts, group.periods])
        transforms = {
            name: link.transform for name, link in zip(group.names, group.links, strict=True)
        }
        manifest = open_checkpoint(self.options, frame.variables, transforms, data, plan)
        return replace(self, manifest=manifest)

    def store(self, part: str) -> CheckpointStore | None:
        """Where the checkpoint keeps a part of this fit."""
        return None if self.manifest is None else CheckpointStore(self.manifest, part)
