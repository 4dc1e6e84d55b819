"""A covariance between any two cells, from their distance, their heights and their lag.

It is a sum of fixed shapes, each the product of one in space, one in height and one in time, with
amplitudes that are learnt. Any such sum is positive definite, and a ladder of scales can follow
whatever the data do: rough or smooth, with or without a plateau.

A point is six numbers: x, y and z in km, a height in km, a step and a site. Distances are chords,
which keeps the covariance valid on the whole sphere.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.compiling import compiled, subroutine
from xtvd._core.saved import saved

HEIGHT, STEP, SITE = 3, 4, 5

_RUNG = 3.0  # the ratio of one scale to the next
_MOST_RUNGS = 10
TIME_SCALES = (1e-3, 1.5, 5.0, 1e3)  # in steps: from no memory to no change
HEIGHT_SCALE = 0.3  # km: sites this far apart in height share half of what follows the height

# The shapes are tabulated over distance / (distance + knee), where the knee is this many times the
# shortest scale. An entry before those is for a site with itself.
_BINS = 2048
_KNEE = 30.0


def points_of(places: Floats, sites: Ints, steps: Ints | int = 0) -> Floats:
    """The points of these rows of `places`, (M, 4). A site of -1 is a point that is absent."""
    points = np.empty((*sites.shape, 6))
    points[..., :STEP], points[..., STEP], points[..., SITE] = places[sites], steps, sites
    return points


@saved("Covariance", amplitudes="height_shape time_shape space_shape")
@dataclass(frozen=True)
class Covariance:
    """The variance of each shape.

    In height, the shapes are a constant and, if heights are known, a slope and a likeness. In
    space, the first is what a site shares with no other.
    """

    shortest: float  # km
    n_lags: int
    amplitudes: Floats

    @classmethod
    def flat(cls, shortest: float, longest: float, heights: bool, n_lags: int = 1) -> "Covariance":
        """A unit variance, spread evenly over scales that span these two."""
        shortest = max(shortest, longest / _RUNG ** (_MOST_RUNGS - 1))
        rungs = 1 + int(np.ceil(np.log(max(longest / shortest, _RUNG)) / np.log(_RUNG) - 1e-9))
        shape = (3 if heights else 1, len(TIME_SCALES) if n_lags > 1 else 1, 1 + rungs)
        return cls(float(shortest), n_lags, np.full(shape, 1 / np.prod(shape)))

    @property
    def knee(self) -> float:
        return _KNEE * self.shortest

    @property
    def scales(self) -> Floats:
        """Those of the shapes in space, after the first, in km."""
        return self.shortest * _RUNG ** np.arange(self.amplitudes.shape[2] - 1)

    @cached_property
    def shapes(self) -> tuple[Floats, Floats]:
        """Each shape in time at each lag, and each shape in space at each entry of a table."""
        _, in_time, in_space = self.amplitudes.shape
        share = np.arange(_BINS + 1) / (_BINS + 1e-6)
        space = np.zeros((in_space, _BINS + 2))
        space[:, 0] = 1
        space[1:, 1:] = matern(self.knee * share / (1 - share) / self.scales[:, None])
        return matern(np.arange(self.n_lags) / np.array(TIME_SCALES[:in_time])[:, None]), space

    @cached_property
    def tables(self) -> Floats:
        """The covariance for each shape in height, lag and distance."""
        time, space = self.shapes
        return np.ascontiguousarray(time.T @ self.amplitudes @ space)

    def gradient(self, points: Floats, slopes: Floats) -> Floats:
        """From a function's `slopes` in the covariances of `points`, those in the amplitudes."""
        time, space = self.shapes
        tables = np.zeros_like(self.tables)
        _scatter(np.ascontiguousarray(points.mT), slopes, self.knee, tables)
        return time @ tables @ space.T


def matern(distance: Floats) -> Floats:
    """Matérn's of order 5/2. Sums of it over several scales can stand for the rougher ones."""
    scaled = np.sqrt(5) * distance
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


@subroutine
def _write_positions(points: Floats, i: int, knee: float, out: Floats) -> None:
    """Where the point `i` and each of those up to it lie in a table. `points` is (6, L)."""
    x, y, z, site = points[0], points[1], points[2], points[SITE]
    here = x[i], y[i], z[i], site[i]
    for j in range(i + 1):
        distance = np.sqrt((x[j] - here[0]) ** 2 + (y[j] - here[1]) ** 2 + (z[j] - here[2]) ** 2)
        out[j] = (1 + _BINS * distance / (distance + knee)) * (site[j] != here[3])


@subroutine
def _by_height(points: Floats, i: int, j: int) -> tuple[float, float]:
    """The slope's shape and the likeness's."""
    one, other = points[HEIGHT, i], points[HEIGHT, j]
    return one * other, HEIGHT_SCALE / (HEIGHT_SCALE + abs(one - other))


@subroutine
def write_row(points: Floats, i: int, tables: Floats, knee: float, out: Floats) -> None:
    """Write the covariances of the point `i` with those up to it. `points` is (6, L)."""
    _write_positions(points, i, knee, out)
    steps = points[STEP]
    for j in range(i + 1):
        lag, entry = np.uint32(abs(steps[i] - steps[j])), np.uint32(out[j])
        part, after = out[j] - entry, entry + np.uint32(1)
        rest = 1 - part
        value = rest * tables[0, lag, entry] + part * tables[0, lag, after]
        if len(tables) > 1:
            slope, likeness = _by_height(points, i, j)
            value += slope * (rest * tables[1, lag, entry] + part * tables[1, lag, after])
            value += likeness * (rest * tables[2, lag, entry] + part * tables[2, lag, after])
        out[j] = value


@compiled
def _scatter(cases: Floats, slopes: Floats, knee: float, tables: Floats) -> None:
    """The transpose of `write_row`, for every pair of points in each case, (B, 6, L)."""
    positions = np.empty(cases.shape[2])
    for case in range(len(cases)):
        points = cases[case]
        for i in range(len(positions)):
            _write_positions(points, i, knee, positions)
            for j in range(i + 1):
                if points[SITE, i] < 0 or points[SITE, j] < 0:
                    continue
                lag, entry = int(abs(points[STEP, i] - points[STEP, j])), int(positions[j])
                part = positions[j] - entry
                total = slopes[case, i, j] + slopes[case, j, i] * (i != j)
                slope, likeness = _by_height(points, i, j)
                for shape in range(len(tables)):
                    value = total * (1.0 if shape == 0 else slope if shape == 1 else likeness)
                    tables[shape, lag, entry] += (1 - part) * value
                    tables[shape, lag, entry + 1] += part * value
