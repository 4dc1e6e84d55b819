"""Searches one variable of a labelled record for breaks, tile by tile."""

import zlib
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from xtvd._blocks.jobs import Job, finished
from xtvd._cf.quantities import Nature
from xtvd._core.arrays import Floats, Ints
from xtvd._core.breaks.adjustment import MeanOffsets, StepPlaces
from xtvd._core.breaks.listing import Breaks
from xtvd._core.breaks.search import Findings, Search, chains_for
from xtvd._core.breaks.segments import Segments
from xtvd._core.breaks.series import MonthlySeries
from xtvd._core.breaks.tiles import FEWEST_NEIGHBOURS, tiles_of
from xtvd._core.kernels.threads import spans
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.preprocess.transform import Transform
from xtvd._core.records.record import Record
from xtvd._errors import failures_named, notify
from xtvd._labels import Frame, Survey
from xtvd._labels.adjustments import Break
from xtvd._labels.monthly import monthly_series, months_of_record
from xtvd._labels.wording import counted, listing
from xtvd._pipeline.memory import refuse_large_search
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.physical.learning import is_running_total
from xtvd._pipeline.physical.treatment import recognised
from xtvd._pipeline.progress import Progress
from xtvd._pipeline.transforms import choose_transform

_FEWEST_YEARS, _FEWEST_STEPS = 5, 20
_TILES_A_JOB = 8


@dataclass(frozen=True)
class VariableBreaks:
    """What the search found in one variable at M sites."""

    by_factor: bool  # whether its offsets are logarithms of factors
    unit: float  # of the offsets, in the variable's own
    transform: Transform  # for its bounds
    places: StepPlaces
    offsets: MeanOffsets
    draws: list[Segments]  # those that members need, in parts
    breaks: list[Break]
    seed: list[int]


def search_variable(
    frame: Frame,
    name: str,
    survey: Survey,
    known: tuple[Ints, Ints],
    options: FitOptions,
    members: int,
) -> VariableBreaks:
    """`known` has the steps and the sites of the documented changes."""
    attrs, months, n_sites = frame.dataset[name].attrs, months_of_record(frame), frame.sites.size
    meaning = recognised(frame, name, survey, options.quantities)
    transform = choose_transform(name, attrs, meaning.quantity, survey, options)
    # A fit without bounds does not make rain any less of an amount.
    by_factor = choose_transform(name, attrs, meaning.quantity, survey, FitOptions()).is_amount
    by_factor |= transform.power != 1 and transform.lower == 0
    places = StepPlaces.of(frame.time_axis.ticks, months, *known)
    seed, found, unit = [options.seed, zlib.crc32(name.encode())], [], 1.0
    if meaning.quantity.nature == Nature.DIRECTION or is_running_total(
        frame, name, survey, options
    ):
        notify(f"{name!r} is a direction or a running total, so it is left unadjusted.")
    elif months.size < (needed := max(_FEWEST_YEARS * months.a_year, _FEWEST_STEPS)):
        notify(
            f"The record of {name!r} is too short to show breaks, which takes "
            f"{needed / months.a_year:.0f} years. It is left unadjusted."
        )
    else:
        refuse_large_search(name, frame.matrix(name), months.size, members)
        with failures_named(f"search for breaks in {name!r}"):
            series, unit = monthly_series(frame, name, survey, by_factor)
            _note_unsearched(frame, name, (survey.count > 0) & ~series.neighbours.enough)
            progress = Progress(f"Finding breaks in {name}", options.progress, unit="tiles")
            found = _search(series, places, members, seed, progress)

    paths = np.zeros((4, months.size, n_sites), np.float32)
    for part in found:
        paths[:3, :, part.sites], paths[3][:, part.sites] = part.offsets.paths, part.offsets.sd
    offsets, draws = MeanOffsets(paths[:3], paths[3]), [part.draws for part in found]
    normals = survey.mean if by_factor else None
    breaks = sorted(one for part in found for one in _labelled(part.breaks, places, unit, normals))
    return VariableBreaks(by_factor, unit, transform, places, offsets, draws, breaks, seed)


def _search(
    series: MonthlySeries, places: StepPlaces, members: int, seed: list[int], progress: Progress
) -> list[Findings]:
    tiles, jobs = tiles_of(series.neighbours, places.months.size), []
    known, divided = places.known(series.anomalies.shape[1])
    anomalies, a_year = np.where(divided, np.nan, series.anomalies), places.months.a_year
    parts = [tiles[part] for part in spans(len(tiles), _TILES_A_JOB)]
    for own in parts:
        columns = np.unique(np.concatenate([tile.sites for tile in own]))
        chains = chains_for(len(tiles))
        search = Search(own, columns, known[:, columns], a_year, chains, members, seed)
        as_it_is = Scaling(np.zeros(len(columns)), np.ones(len(columns)))
        jobs.append(Job(anomalies, columns, as_it_is, partial(_run, search)))
    found = {}
    with closing(progress):
        for index, result in finished(jobs) if jobs else ():
            found[index] = result
            progress.advance(len(parts[index]))
    return [found[index] for index in range(len(jobs))]


def _run(search: Search, record: Record) -> Findings:
    return search.run(record.rows(slice(0, record.shape[0])))


def _labelled(
    found: Breaks, places: StepPlaces, unit: float, normals: Floats | None
) -> list[Break]:
    """In the variable's units. A factor's size is what it does to the site's mean, its normal."""
    size, sd, factor = unit * found.size, unit * found.size_sd, np.full(len(found.size), np.nan)
    if normals is not None:
        normal, factor = normals[found.site], np.exp(size)
        size, sd = 2 * normal * np.tanh(size / 2), normal * sd
    steps = places.first_steps(found.month, found.site)
    columns = found.site, steps, size, sd, found.probability, factor
    return [Break(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _note_unsearched(frame: Frame, name: str, sites: np.ndarray) -> None:
    if sites.any():
        notify(
            f"{name!r} is left unadjusted at {counted(int(sites.sum()), 'station')}, for want of "
            f"{FEWEST_NEIGHBOURS} neighbours that share its weather over some years: "
            f"{listing(frame.sites.labels[sites], 20)}."
        )
