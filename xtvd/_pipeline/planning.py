"""Settles all that a fit will do before it starts: its regions, their sizes and its checkpoint."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.offsets.learn import FEWEST_MONTHS
from xtvd._core.records.windows import window_length
from xtvd._labels import Frame
from xtvd._pipeline.covariates import covariate_series
from xtvd._pipeline.layout import lay_out
from xtvd._pipeline.memory import MemoryFootprint, NetworkFootprint, refuse_too_large, within_budget
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.positions import is_field
from xtvd._pipeline.preparing import PreparedGroup
from xtvd._pipeline.settings import for_a_field, settings_for
from xtvd._storage.checkpoint import CheckpointStore, fingerprint, open_checkpoint


@dataclass(frozen=True)
class Plan:
    """How one group will be fitted."""

    data: PreparedGroup
    asked: FitOptions
    options: FitOptions  # as the regions are fitted with: a field's have smaller defaults
    is_field: bool  # whether the gaps are also kriged in space and time, as on a grid
    layout: list[tuple[Ints, Floats]]  # each region's columns, and its share of each
    sizes: list[MemoryFootprint]  # of each region, with its settings
    manifest: Path | None = None  # of the checkpoint

    def offset_months(self, frame: Frame) -> int:
        """The months over which the stations' drift is learnt; 0 if it is not."""
        axis = frame.time_axis
        if self.asked.neighbours == 0 or self.is_field or axis.year is None or axis.year < 12:
            return 0
        return int(12 * axis.size / axis.year) if axis.size >= FEWEST_MONTHS * axis.year / 12 else 0

    def store(self, part: str) -> CheckpointStore | None:
        """Where the checkpoint keeps a part of this fit."""
        return None if self.manifest is None else CheckpointStore(self.manifest, part)


def plan_fits(groups: list[PreparedGroup], frame: Frame, options: FitOptions) -> list[Plan]:
    """Plan every group, so that a lack of memory or a wrong checkpoint shows before a long fit."""
    plans = [_plan(data, frame, options) for data in groups]
    months = max(plan.offset_months(frame) for plan in plans)
    network = NetworkFootprint(frame.time_axis.size, frame.sites.size, months)
    refuse_too_large(frame.variables, [plan.sizes for plan in plans], network, groups[0].matrix)
    return [_with_checkpoint(plan, frame) for plan in plans]


def _plan(data: PreparedGroup, frame: Frame, asked: FitOptions) -> Plan:
    options, counts = asked, data.counts
    if all(transform.is_identity for transform in data.group.preprocessing.transforms):
        options = replace(options, transform="none", bounds=(None, None))
    if field := (options.neighbours != 0 and is_field(frame.sites, counts)):
        options = for_a_field(options, frame.time_axis.size, int(counts.any(0).sum()))
    regressors, length = data.group.regressors(frame), window_length(counts.size)
    layout = lay_out(frame, data.matrix, np.flatnonzero(counts), options)
    sizes = []
    for columns, _ in layout:
        settings = settings_for(options, regressors, len(columns), length)
        # A field is checked together with the model, so the model alone need not be.
        sizes.append(MemoryFootprint(regressors, len(columns), replace(settings, check=not field)))
    return Plan(data, asked, options, field, layout, within_budget(sizes, options))


def _with_checkpoint(plan: Plan, frame: Frame) -> Plan:
    """The plan with its checkpoint started or checked, if one was asked for."""
    if (folder := plan.options.checkpoint) is None:
        return plan
    group, sites = plan.data.group, frame.sites
    places = [a for a in (sites.lon, sites.lat, sites.elevation, frame.wanted) if a is not None]
    known = covariate_series(frame, group.covariates)
    settings = [size.settings for size in plan.sizes]
    counts = [(s.n_states, s.n_matrices, s.neighbours, s.window_length) for s in settings]
    manifest = open_checkpoint(
        folder,
        variables=frame.variables,
        transforms=dict(zip(group.names, group.preprocessing.transforms, strict=True)),
        options=plan.options.changed(),
        defaults=vars(FitOptions()),
        data=fingerprint([group.digest, frame.time_axis.ticks, known, *places]),
        plan=fingerprint([*(columns for columns, _ in plan.layout), counts, group.periods]),
    )
    return replace(plan, manifest=manifest)
