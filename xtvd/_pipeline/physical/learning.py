"""Settles each variable's treatment before a fit, and which variables are fitted together."""

from dataclasses import replace

import numpy as np

from xtvd._blocks.survey import survey as survey_of
from xtvd._cf.amounts import is_amount
from xtvd._cf.quantities import Nature
from xtvd._cf.recognition import MEAN, Meaning, may_be_running_total
from xtvd._core.physical.patterns import Patterns
from xtvd._errors import notify
from xtvd._labels import Frame, Survey
from xtvd._pipeline.group import units_of
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.physical import directions, faults
from xtvd._pipeline.physical.relations import related_sets
from xtvd._pipeline.physical.sunlight import learn_noon
from xtvd._pipeline.physical.treatment import Treatment, others_on_sites, recognised, value_range
from xtvd._pipeline.positions import is_field
from xtvd._storage.checkpoint import is_format_1

_MOST_RELATED = 6  # variables that are fitted together unasked


def learn_treatments(
    frame: Frame, surveys: dict[str, Survey], options: FitOptions
) -> tuple[Treatment, ...]:
    """One for each variable of the frame. This gives the notices about their values."""
    if is_format_1(options.checkpoint):  # it was begun on the values as they are
        return tuple(map(Treatment, frame.variables))
    return tuple(_learn(frame, name, surveys[name], options) for name in frame.variables)


def groups_of(
    frame: Frame, surveys: dict[str, Survey], treatments: tuple[Treatment, ...], options: FitOptions
) -> list[tuple[str, ...]]:
    """The names of the modelled variables, in the groups that are each one fit."""
    own = {one.name: one for one in treatments}
    sets: list[tuple[str, ...]] = (
        [tuple(own)] if options.joint is True else [(name,) for name in own]
    )
    counts = np.array([surveys[name].count for name in own])
    plain = (
        options.neighbours == 0 or is_field(frame.sites, counts) or is_format_1(options.checkpoint)
    )
    if options.joint == "auto" and not plain:
        meanings = {name: one.meaning(frame.dataset[name].attrs) for name, one in own.items()}
        sets = []
        for names in related_sets(meanings, frame):
            sets += [names] if len(names) <= _MOST_RELATED else [(name,) for name in names]
    return [tuple(inner for name in names for inner in own[name].modelled) for names in sets]


def is_running_total(
    frame: Frame, name: str, survey: Survey, options: FitOptions, patterns: Patterns | None = None
) -> bool:
    """Whether the user says so, or else the labels allow it and the values show it."""
    meaning = recognised(frame, name, survey, options.quantities)
    if name in options.quantities or not may_be_running_total(
        name, frame.dataset[name].attrs, meaning
    ):
        return meaning.quantity.nature == Nature.RUNNING_TOTAL
    return (patterns or faults.patterns_of(frame, name, survey, meaning)).accumulates


def _learn(frame: Frame, name: str, survey: Survey, options: FitOptions) -> Treatment:
    meaning, attrs = recognised(frame, name, survey, options.quantities), frame.dataset[name].attrs
    treatment = Treatment(
        name, meaning.quantity.name, meaning.describe(), finds_faults=options.robust
    )
    stuck = np.zeros((0, 3), int)
    if not frame.sites.is_grid:
        patterns = faults.patterns_of(frame, name, survey, meaning)
        if is_running_total(frame, name, survey, options, patterns):
            of = f" of {meaning.describe()}" * bool(meaning.quantity.standard_name)
            return Treatment(name, "running_total", f"running total{of}")
        if len(patterns.coarse) and is_amount(name, attrs):
            faults.note_coarse_gauges(frame, name, patterns.coarse)
            treatment = replace(treatment, has_coarse_gauges=True)
        blank = faults.unreported_seasons(frame, name, meaning, patterns)
        faults.note_blank_zeros(name, survey, meaning, frame.time_axis.size)
        treatment, stuck = replace(treatment, left_blank=blank), patterns.stuck
    if not options.robust:
        # Of an unknown quantity, a long repeat is no plain fault.
        faults.note_faults(
            frame, name, survey, meaning, stuck[: 0 if meaning.quantity.steady else None]
        )
    if meaning.quantity.nature == Nature.DIRECTION:
        return _as_direction(frame, treatment, survey, meaning, options)
    if meaning.quantity.sunlit:
        return replace(treatment, noon=learn_noon(frame, name, survey, meaning))
    return treatment


def _as_direction(
    frame: Frame, treatment: Treatment, survey: Survey, meaning: Meaning, options: FitOptions
) -> Treatment:
    whole = (
        360.0
        if meaning.scale is None or meaning.scale.factor == 100
        else 360 / meaning.scale.factor
    )
    values = value_range(survey)
    start = -whole / 2 if values.low < 0 and values.high <= 0.501 * whole else 0.0
    treatment = replace(
        treatment, turn=(start, start + whole), units=units_of(frame, treatment.name)
    )
    if (sites := faults.impossible_sites(survey, directions.limits(treatment))).any():
        notify(
            f"{treatment.name!r} has values off the circle from {start:g} to {start + whole:g}, "
            f"first at {frame.sites.mention(int(sites.argmax()))}. They are kept, with the flag of "
            "an outlier, and left out of the fit."
        )
    words = f"{treatment.name} {frame.dataset[treatment.name].attrs}".lower()
    speeds = [
        name
        for name in others_on_sites(frame)
        if (own := recognised(frame, name, None, options.quantities)).quantity.name == "sfcWind"
        and own.statistic == MEAN
        and not name.endswith(("_sd", "_flag", "_signal"))
    ]
    if len(speeds) != 1 or any(word in words for word in ("wave", "current", "swell", "water")):
        return treatment
    found = survey_of(frame.matrix(speeds[0]))
    if not (usual := value_range(found).mean) > 0:
        return treatment
    described = f"{treatment.description}, weighed by {speeds[0]}"
    return replace(
        treatment, speed=speeds[0], usual_speed=float(f"{usual:.3g}"), description=described
    )
