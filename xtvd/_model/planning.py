"""Splits a group's columns into regions, settles the defaults of each, and has them fitted."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._blocks.regions import finished_regions
from xtvd._blocks.workers import active_client
from xtvd._core import fitting
from xtvd._core.arrays import Floats, Ints
from xtvd._core.filling import Region
from xtvd._core.fitted import Fitted
from xtvd._core.problem import Calendar, Settings
from xtvd._core.record import Record
from xtvd._core.signal import window_length
from xtvd._labels import Frame
from xtvd._model.checkpoint import RESULT, Shelf, fingerprint, open_checkpoint
from xtvd._model.group import Group, covariate_series
from xtvd._model.journal import Progress, RegionJournal
from xtvd._model.layout import lay_out, positions_of
from xtvd._model.memory import Footprint, require_room, within_budget
from xtvd._model.options import FitOptions
from xtvd._model.settings import settings_for


@dataclass(frozen=True)
class _RegionFit:
    """All that the fit of one region takes, besides its record. It may be sent to a worker."""

    calendar: Calendar
    noise_groups: Ints
    positions: Floats | None
    settings: Settings
    progress: Progress
    shelf: Shelf | None

    def __call__(self, record: Record) -> tuple[Fitted, fitting.Outcome]:
        journal = RegionJournal(self.progress, self.shelf)
        with closing(self.progress):
            result = fitting.fit(
                record, self.calendar, self.noise_groups, self.positions, self.settings, journal
            )
        if self.shelf is not None:
            self.shelf.write(RESULT, result)
        return result


def fit_regions(
    group: Group, frame: Frame, matrix: Any, observed: Ints, options: FitOptions
) -> tuple[Region, ...]:
    """The regions of a group that has none yet. `observed` lists the columns that have a value."""
    names, sites = group.names, frame.sites
    calendar, length = group.calendar(frame), window_length(len(names) * sites.size)
    layout = lay_out(frame, matrix, observed, options.regions)
    columns = [own for own, _ in layout]
    sizes = [
        Footprint(calendar, len(own), settings_for(options, calendar, len(own), length))
        for own in columns
    ]
    sizes = within_budget(sizes, options)
    groups_to_come = len(frame.variables[frame.variables.index(names[0]) :]) // len(names)
    require_room(", ".join(map(repr, names)), sizes, matrix, groups_to_come)

    shelves = _shelves(group, frame, columns, [size.settings for size in sizes], options)
    results = {i: shelf.read(RESULT) for i, shelf in shelves.items() if shelf.has(RESULT)}
    left = [index for index in range(len(layout)) if index not in results]

    # A worker's iterations cannot be seen, so a cluster counts regions.
    title, local = f"Fitting {', '.join(names)}", active_client() is None
    jobs, positions = [], positions_of(sites)
    for index in left:
        variable, site = np.divmod(columns[index], sites.size)
        sharing_noise = columns[index] if options.noise == "station" else variable
        part = f", region {index + 1} of {len(layout)}" * (len(layout) > 1)
        job = _RegionFit(
            calendar,
            np.unique(sharing_noise, return_inverse=True)[1],
            None if positions is None else positions[site],
            sizes[index].settings,
            Progress(title + part, options.progress if local else False),
            shelves.get(index),
        )
        jobs.append((columns[index], job))
    with closing(Progress(title, False if local else options.progress, len(layout))) as bar:
        bar.advance(len(results))
        for place, result in finished_regions(matrix, group.scaling, jobs):
            results[left[place]] = result
            bar.advance(1)
    return tuple(Region(*place, *results[index]) for index, place in enumerate(layout))


def _shelves(
    group: Group, frame: Frame, columns: list[Ints], settings: list[Settings], options: FitOptions
) -> dict[int, Shelf]:
    """Each region's part of the checkpoint, if there is one."""
    if options.checkpoint is None:
        return {}
    places = [array for array in (frame.sites.lon, frame.sites.lat) if array is not None]
    known = covariate_series(frame, group.covariates)
    data = fingerprint([group.digest, frame.clock.ticks, known, *places])
    counts = [(s.n_states, s.n_matrices, s.neighbours, s.window_length) for s in settings]
    plan = fingerprint([*columns, counts, group.periods])
    manifest = open_checkpoint(options, frame.variables, group.names[0], data, plan)
    return {index: Shelf(manifest, index) for index in range(len(columns))}
