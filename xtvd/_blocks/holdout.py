"""Hides cells of a numpy or dask matrix and predicts them simply, a block at a time.

What comes back from the blocks is a list of cells, of bounded length, never a matrix.
"""

import operator
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Protocol

import dask
import numpy as np

from xtvd._blocks.chunks import divided, is_lazy
from xtvd._blocks.scratch import banded
from xtvd._blocks.survey import Survey
from xtvd._core.arrays import Floats, Ints
from xtvd._core.scoring.mask import ValidationMask, WithheldValues
from xtvd._core.scoring.neighbour_mean import (
    NeighbourMean,
    correlated_sites,
    nearest_sites,
    sampled_steps,
)
from xtvd._core.scoring.years import YearMask, Years
from xtvd._core.selfcheck.baselines import Brackets, anchors, climate_coefficients, climate_sums

_BLOCK_CELLS = 2**22
# Each block hands on a few numbers a site. Thinner ones are joined, or those would rival the data.
_THINNEST = 64
_FAN_IN = 4

Mask = ValidationMask | YearMask


class CellList(Protocol):
    """Where n cells of a matrix lie, each (n,), in order of step."""

    @property
    def steps(self) -> Ints: ...

    @property
    def sites(self) -> Ints: ...


def plan_holdout(matrix: Any, survey: Survey, seed: int, cycles: list[float]) -> ValidationMask:
    """Choose the cells to hide. Copied gaps move by whole `cycles`, such as years."""
    plan = ValidationMask.draw(len(matrix), survey.count, seed)
    if not plan.copied:
        return plan
    pieces = np.concatenate(_results(_thick(matrix), _gaps, plan), axis=1)
    site, start, stop = pieces[:, np.lexsort((pieces[1], pieces[0]))]
    opens, closes = np.ones((2, site.size), bool)
    opens[1:] = closes[:-1] = (site[1:] != site[:-1]) | (start[1:] != stop[:-1])
    gaps = np.stack([site[opens], start[opens], stop[closes]])
    spans = np.stack([survey.first, survey.last])
    return plan.with_copies(gaps[:, plan.picks(gaps)], spans, survey.count, cycles)


def count_by_year(matrix: Any, years: Years) -> Ints:
    """(Y, M): the number of values in each year at each site."""
    counts = np.zeros((len(years.sizes), matrix.shape[1]), np.int32)
    for rows, sites, part in _results(_thick(matrix), Years.counts, years):
        counts[rows, sites] += part
    return counts


def hide(matrix: Any, plan: Mask) -> Any:
    """The matrix without the hidden cells; lazy if it was."""
    if not is_lazy(matrix):
        return np.concatenate(_results(matrix, type(plan).hide, plan))
    meta = np.empty((0, 0), matrix.dtype)
    return matrix.map_blocks(_hide_chunk, dask.delayed(plan, traverse=False), meta=meta)


def hidden_cells(matrix: Any, plan: Mask) -> WithheldValues:
    """The cells to score, with their true values, in order of step and then of site."""
    cells = WithheldValues.joined(_results(matrix, type(plan).cells, plan))
    return cells.take(np.lexsort((cells.sites, cells.steps)))


def gather(matrices: list[Any], cells: CellList) -> list[Floats]:
    """Each matrix's values at the cells. Lazy ones are computed together, once."""
    if not is_lazy(matrices[0]):
        return [matrix[cells.steps, cells.sites] for matrix in matrices]
    places = {m.chunks: _places(m, cells) for m in {m.chunks: m for m in matrices}.values()}
    wanted = {
        chunks: [dask.delayed((rows, columns), traverse=False) for _, rows, columns in own]
        for chunks, own in places.items()
    }
    tasks = [
        [
            dask.delayed(operator.getitem)(block, at)
            for block, at in zip(_blocks(matrix), wanted[matrix.chunks], strict=True)
        ]
        for matrix in matrices
    ]
    gathered = []
    for matrix, parts in zip(matrices, dask.compute(*tasks), strict=True):
        values = np.empty(len(cells.steps), matrix.dtype)
        for (index, _, _), part in zip(places[matrix.chunks], parts, strict=True):
            values[index] = part
        gathered.append(values)
    return gathered


def predict_simply(matrix: Any, cells: CellList, waves: Floats) -> tuple[Floats, Brackets]:
    """Each site's climatology, and the observations around some cells, as if those were missing.

    The climatology is (M, P): coefficients on the (N, P) `waves`. The matrix is read once.
    """
    matrix = _thick(divided(matrix))
    call = dask.delayed if is_lazy(matrix) else _at_once
    found: list[Any] = []
    columns: dict[int, list[Any]] = {}
    for block, (steps, sites), (_, *at) in zip(
        _blocks(matrix), _grid(matrix), _places(matrix, cells), strict=True
    ):
        both = call(_without_cells)(block, steps.start, sites.start, *at, waves[steps])
        found.append(both[0])
        columns.setdefault(sites.start, []).append(both[1])
    found, sums = dask.compute(found, [_total(parts, call) for parts in columns.values()])
    rows, places, values = map(np.concatenate, zip(*found, strict=True))
    brackets = Brackets.of(cells.steps, cells.sites, (rows, places, values), len(matrix))
    return climate_coefficients(np.concatenate(sums)), brackets


def neighbour_anomalies(
    matrix: Any,
    cells: CellList,
    waves: Floats,
    climate: Floats,
    lon: Floats | None,
    lat: Floats | None,
) -> Floats:
    """The anomaly that the neighbours give each of some missing cells; NaN where none reports.

    That is their mean anomaly, plus the site's mean difference from it. The difference is not zero
    if the sites' climatologies, (M, P) coefficients on the `waves`, come from different years.
    """
    if is_lazy(matrix):
        matrix = banded(_thick(matrix)).rechunk({1: -1})
    call = dask.delayed if is_lazy(matrix) else _at_once
    mean = NeighbourMean(climate, _candidates(matrix, waves, climate, lon, lat))
    shared = dask.delayed(mean, traverse=False) if is_lazy(matrix) else mean
    both = [
        call(NeighbourMean.predict)(shared, block, waves[steps], *at)
        for block, (steps, _), (_, *at) in zip(
            _blocks(matrix), _grid(matrix), _places(matrix, cells), strict=True
        )
    ]
    means, sums = dask.compute([own[0] for own in both], _total([own[1] for own in both], call))
    return np.concatenate(means) + (sums[0] / np.maximum(sums[1], 1))[cells.sites]


def _candidates(
    matrix: Any, waves: Floats, climate: Floats, lon: Floats | None, lat: Floats | None
) -> Ints:
    """Each site's possible neighbours: the nearest, or without positions the best correlated."""
    usable = ~np.isnan(climate[:, 0])
    if lon is None or lat is None:
        lon = lat = np.full(len(usable), np.nan)
    candidates = nearest_sites(lon, lat, usable)
    if len(unplaced := np.flatnonzero(usable & (candidates[:, 0] < 0))) and usable.sum() > 1:
        steps = sampled_steps(*matrix.shape)
        anomalies = np.asarray(matrix[steps]) - waves[steps] @ climate.T
        candidates[unplaced] = correlated_sites(anomalies, unplaced)
    return candidates


def _total(parts: list[Any], call: Callable[..., Any]) -> Any:
    """Summed a few at a time, so that dask need not hold them all."""
    while len(parts) > 1:
        parts = [call(sum)(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0]


def _at_once(function: Callable[..., Any]) -> Callable[..., Any]:
    return function


def _thick(matrix: Any) -> Any:
    if is_lazy(matrix) and max(matrix.chunks[0]) < _THINNEST:
        return matrix.rechunk({0: _THINNEST})
    return matrix


def _grid(matrix: Any) -> list[tuple[slice, slice]]:
    """The steps and sites of each block. A numpy matrix is cut too, to keep temporaries small."""
    n_steps, n_sites = matrix.shape
    if is_lazy(matrix):
        tops, lefts = (np.cumsum((0, *sizes)).tolist() for sizes in matrix.chunks)
    else:
        tops = [*range(0, n_steps, max(_BLOCK_CELLS // n_sites, _THINNEST)), n_steps]
        lefts = [0, n_sites]
    return [(slice(*steps), slice(*sites)) for steps in pairwise(tops) for sites in pairwise(lefts)]


def _blocks(matrix: Any) -> list[Any]:
    if is_lazy(matrix):
        # Unoptimised, matrices keep the keys of the work that they share.
        return list(matrix.to_delayed(optimize_graph=False).ravel())
    return [matrix[where] for where in _grid(matrix)]


def _results(matrix: Any, function: Callable[..., Any], plan: Mask | Years) -> list[Any]:
    pairs = zip(_blocks(matrix), _grid(matrix), strict=True)
    if not is_lazy(matrix):
        return [function(plan, block, *where) for block, where in pairs]
    shared = dask.delayed(plan, traverse=False)
    return list(dask.compute(*(dask.delayed(function)(shared, b, *where) for b, where in pairs)))


def _places(matrix: Any, cells: CellList) -> list[tuple[Ints, Ints, Ints]]:
    """For each block: which of the cells lie in it, and at which of its rows and columns."""
    places = []
    for steps, sites in _grid(matrix):
        low, high = np.searchsorted(cells.steps, np.array([steps.start, steps.stop], np.int32))
        own = cells.sites[low:high]
        index = low + np.flatnonzero((sites.start <= own) & (own < sites.stop))
        places.append((index, cells.steps[index] - steps.start, cells.sites[index] - sites.start))
    return places


def _gaps(plan: ValidationMask, block: Floats, steps: slice, sites: slice) -> Ints:
    """(3, gaps): those picked, and those that reach an edge and so cannot be judged here."""
    site, row = np.nonzero(np.diff(np.isnan(block).T, prepend=False, append=False))
    gaps = np.stack([site[::2] + sites.start, row[::2] + steps.start, row[1::2] + steps.start])
    return gaps[:, plan.picks(gaps) | (gaps[1] == steps.start) | (gaps[2] == steps.stop)]


def _hide_chunk(block: Floats, plan: Mask, block_info: Any = None) -> Floats:
    steps, sites = (slice(*span) for span in block_info[0]["array-location"])
    return plan.hide(block, steps, sites)


def _without_cells(
    block: Floats, top: int, left: int, rows: Ints, columns: Ints, waves: Floats
) -> tuple[tuple[Ints, Ints, Floats], Floats]:
    """The anchors of these cells of a block, and the block's climate sums without them."""
    block = block.copy()
    block[rows, columns] = np.nan
    rows, columns, values = anchors(block, rows, columns)
    placed = (rows + top).astype(np.int32), (columns + left).astype(np.int32), values
    return placed, climate_sums(block, waves)
