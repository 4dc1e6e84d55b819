"""Facts about each column of a (time, site) matrix, gathered in one pass over its blocks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np

from xtvd._blocks.chunks import divided, is_lazy
from xtvd._core.kernels.threads import spans
from xtvd._core.records.withholding import scramble

_NEVER = np.iinfo(np.int64).max
_FAN_IN = 8
_CELLS = 2**15  # scanned at a time, so that the temporary arrays stay in the cache
_ROWS = 1024  # at least, so that merging costs little


@dataclass(frozen=True)
class Survey:
    """Statistics of each site's observations in an (N, M) matrix.

    Every array has the shape (M,). The statistics are NaN for a site with no value.
    """

    count: np.ndarray
    mean: np.ndarray
    sd: np.ndarray  # about the site's mean, with divisor `count`; exactly 0 for a constant site
    minimum: np.ndarray
    maximum: np.ndarray
    first: np.ndarray  # the first observed row, or -1
    last: np.ndarray
    zeros: np.ndarray
    skewness: np.ndarray  # 0 for a constant site
    digest: np.ndarray  # uint64: the wrapping sum of a hash of each (row, value)
    above_minimum: np.ndarray  # the second lowest distinct value, or NaN
    below_maximum: np.ndarray


class _Part(NamedTuple):
    """The survey of some rows, in a form that merges."""

    tallies: np.ndarray  # (4, m): count, zeros, first, last
    moments: np.ndarray  # (3, m): mean, and the sums of squared and cubed deviations
    extremes: np.ndarray  # (4, m): the two lowest distinct values of x, then those of -x
    digest: np.ndarray


def survey(matrix: Any) -> Survey:
    """Survey a numpy or dask matrix of shape (N, M), in which NaN is missing."""
    if not is_lazy(matrix):
        return _finish([_scan(matrix, 0)])
    matrix = divided(matrix)
    starts = np.cumsum((0, *matrix.chunks[0][:-1]))
    columns = []
    for blocks in matrix.to_delayed().T:
        parts = [dask.delayed(_scan)(b, int(s)) for b, s in zip(blocks, starts, strict=True)]
        while len(parts) > 1:
            groups = range(0, len(parts), _FAN_IN)
            parts = [dask.delayed(_merge)(*parts[i : i + _FAN_IN]) for i in groups]
        columns.append(parts[0])
    return _finish(list(dask.compute(*columns)))


def _scan(block: np.ndarray, start: int) -> _Part:
    """The survey of a block whose first row is row `start` of the matrix."""
    steps, sites = block.shape
    columns = []
    for own in spans(sites, _CELLS // _ROWS) or [slice(0, 0)]:
        bands = spans(steps, _CELLS // max(own.stop - own.start, 1)) or [slice(0, 0)]
        columns.append(_merge(*(_scan_piece(block[b, own], start + b.start) for b in bands)))
    return _side_by_side(columns)


@np.errstate(invalid="ignore", over="ignore")  # infinities are the caller's to report
def _scan_piece(piece: np.ndarray, start: int) -> _Part:
    values = np.ascontiguousarray(piece.T, np.float64)  # by site, so that sums run along memory
    seen, rows = ~np.isnan(values), np.arange(start, start + len(piece))
    count, first, last = seen.sum(1), np.full(len(values), _NEVER), np.full(len(values), -1)
    if len(rows):
        first = np.where(count > 0, rows[seen.argmax(1)], first)
        last = np.where(count > 0, rows[-1] - seen[:, ::-1].argmax(1), last)
    # Clearing bits makes a gap 0 without a branch, which scattered gaps would make slow.
    bits, kept = values.view(np.uint64), -seen.astype(np.uint64)
    mean = (bits & kept).view(np.float64).sum(1) / np.maximum(count, 1)
    # Deviations from the mean, since raw powers of pascals would cancel to noise.
    deviations = ((values - mean[:, None]).view(np.uint64) & kept).view(np.float64)
    squares = deviations * deviations
    extremes = []
    for signed in (values, -values):
        lowest = np.fmin.reduce(signed, 1, initial=np.inf)
        above = np.where(signed == lowest[:, None], np.inf, signed)
        extremes += [lowest, np.fmin.reduce(above, 1, initial=np.inf)]
    salts = scramble((rows + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15))
    return _Part(
        np.stack([count, np.count_nonzero(values == 0, axis=1), first, last]),
        np.stack([mean, squares.sum(1), (squares * deviations).sum(1)]),
        np.stack(extremes),
        (scramble(bits ^ salts) & kept).sum(1),
    )


def _side_by_side(columns: list[_Part]) -> _Part:
    """Join the surveys of the same rows of different sites."""
    return _Part(*(np.concatenate(field, axis=-1) for field in zip(*columns, strict=True)))


def _merge(*parts: _Part) -> _Part:
    """Join the surveys of different rows of the same sites."""
    tallies, moments, extremes, digests = (np.stack(field) for field in zip(*parts, strict=True))
    counts, (means, squares, cubes) = tallies[:, 0], moments.swapaxes(0, 1)
    with np.errstate(invalid="ignore", over="ignore"):  # infinities are the caller's to report
        mean = (counts * means).sum(0) / np.maximum(counts.sum(0), 1)
        shift = means - mean
        square = (squares + counts * shift**2).sum(0)
        cube = (cubes + 3 * shift * squares + counts * shift**3).sum(0)
    ends = []
    for pool in (extremes[:, :2], extremes[:, 2:]):
        lowest = pool.min((0, 1))
        ends += [lowest, np.where(pool > lowest, pool, np.inf).min((0, 1))]
    return _Part(
        np.stack([*tallies[:, :2].sum(0), tallies[:, 2].min(0), tallies[:, 3].max(0)]),
        np.stack([mean, square, cube]),
        np.stack(ends),
        digests.sum(0, dtype=np.uint64),
    )


def _finish(columns: list[_Part]) -> Survey:
    tallies, moments, extremes, digest = _side_by_side(columns)
    count, zeros, first, last = tallies
    minimum, maximum = np.where(count > 0, [extremes[0], -extremes[2]], np.nan)
    constant, varies = minimum == maximum, minimum < maximum
    with np.errstate(all="ignore"):
        variance = moments[1] / count
        skewness = moments[2] / count / variance**1.5
    return Survey(
        count=count,
        mean=np.where(varies, moments[0], minimum),
        sd=np.where(constant, 0.0, np.sqrt(variance)),
        minimum=minimum,
        maximum=maximum,
        first=np.where(count > 0, first, -1),
        last=last,
        zeros=zeros,
        skewness=np.where(constant, 0.0, skewness),
        digest=digest,
        above_minimum=np.where(varies, extremes[1], np.nan),
        below_maximum=np.where(varies, -extremes[3], np.nan),
    )
