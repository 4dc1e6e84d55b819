"""Splits a group's columns into regions, settles the defaults of each, and has them fitted."""

from functools import partial
from typing import Any

import numpy as np

from xtvd._blocks.regions import map_regions
from xtvd._core import fitting, problem
from xtvd._core.arrays import Floats, Ints
from xtvd._core.filling import Region
from xtvd._core.fitted import Fitted
from xtvd._core.problem import Calendar, Settings
from xtvd._core.record import Record
from xtvd._core.signal import window_length
from xtvd._core.sphere import cartesian
from xtvd._labels import Frame
from xtvd._model.group import Group
from xtvd._model.journal import Progress
from xtvd._model.options import FitOptions

_NEIGHBOURS = 32


def fit_regions(
    group: Group, frame: Frame, matrix: Any, observed: Ints, options: FitOptions
) -> tuple[Region, ...]:
    """The regions of a group that has none yet. `observed` lists the columns that have a value."""
    names, sites = group.names, frame.sites
    calendar, length = group.calendar(frame), window_length(len(names) * sites.size)
    layout = [(observed, np.ones(len(observed)))]

    jobs = []
    for columns, _ in layout:
        variable, site = np.divmod(columns, sites.size)
        noise_groups = np.unique(
            columns if options.noise == "station" else variable, return_inverse=True
        )[1]
        positions = None
        if sites.lon is not None and sites.lat is not None:
            positions = cartesian(sites.lon[site], sites.lat[site])
        settings = _settings(options, calendar, len(columns), length)
        journal = Progress(f"Fitting {', '.join(names)}", options.progress)
        jobs.append(
            (columns, partial(_fit_region, calendar, noise_groups, positions, settings, journal))
        )
    results = map_regions(matrix, group.scaling, jobs)
    regions = (Region(*place, *result) for place, result in zip(layout, results, strict=True))
    return tuple(regions)


def _fit_region(
    calendar: Calendar,
    noise_groups: Ints,
    positions: Floats | None,
    settings: Settings,
    journal: Progress,
    record: Record,
) -> tuple[Fitted, fitting.Outcome]:
    try:
        return fitting.fit(record, calendar, noise_groups, positions, settings, journal)
    finally:
        journal.close()


def _settings(options: FitOptions, calendar: Calendar, n_sites: int, length: int) -> Settings:
    def given(value: int | str, default: int) -> int:
        return default if isinstance(value, str) else value

    n_steps, n_regressors = calendar.regressors.shape
    n_states = given(options.n_states, problem.default_states(n_steps, n_sites, n_regressors))
    neighbours = given(options.neighbours, _NEIGHBOURS)
    return Settings(
        dynamics=options.dynamics,
        n_states=n_states,
        n_matrices=given(options.n_matrices, problem.default_matrices(n_steps, n_states)),
        neighbours=neighbours,
        restarts=given(options.restarts, problem.default_restarts(n_steps, n_states)),
        max_iter=options.max_iter,
        tol=options.tol,
        seed=options.seed,
        calibrate=neighbours > 0,
        window_length=length,
    )
