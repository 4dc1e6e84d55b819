"""Kriging in space and time from the nearest cells that were observed, for grids.

A cloud hides a cell together with all its fixed neighbours, and ten steps cannot teach a cell its
own covariances. So the cells share one covariance, and each gap looks for what was observed around
it. A tile of cells shares one set of such neighbours, and so one solve.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.intervals import variance_factor
from xtvd._core.kernels.threads import parallel, spans
from xtvd._core.saved import saved
from xtvd._core.spatial import search
from xtvd._core.spatial.covariance import Covariance, points_of
from xtvd._core.spatial.kriging import ROUGHNESS_COUNT, KrigingProblems, krige
from xtvd._core.spatial.level import common_level

REACH = 8  # steps on either side that a gap may draw on

_TILE, _REACHED = 36, 72  # the sites in a tile, and those around its centre that it fills
# The neighbours at each scale: at the gap's own step, and then at each of the best other steps.
_COUNTS = ((32, 12, 10, 8), *[(10, 3, 3, 3)] * 2, *[(5, 1, 1, 1)] * 3)
_TILES_AT_ONCE = 64

# The covariance is learnt from this many made-up clouds, tiles under them, and cells of each.
_CLOUDS, _CASES, _TARGETS = 24, 288, 10
# A few clouds say little of the long scales. The neighbours' likelihood, at this weight, says more.
_JOINT = 0.5

Found = dict[int, list[Ints]]  # by step and scale, (tiles, count): the observed sites around each


@saved("Field", places="site coordinate", tiles="tile member")
@dataclass(frozen=True)
class SpaceTimeField:
    """A field's covariance in space and time, about the level that its sites share at each step.

    `tiles`, (tiles, 36), groups its sites into compact patches, padded with -1. `widening` is the
    factor on the kriging variance that withheld cells called for.
    """

    places: Floats  # (M, 4)
    tiles: Ints
    covariance: Covariance
    widening: float

    @classmethod
    def learn(
        cls,
        places: Floats,
        members: Bools,
        heights: bool,
        stretches: Sequence[Floats],
        rng: np.random.Generator,
    ) -> "SpaceTimeField":
        """From some `stretches` of steps, each (n, M), by filling cells under made-up clouds."""
        sites = np.flatnonzero(members)
        spacing, extent = search.extent_of(places[sites, :3])
        start = Covariance.flat(1.5 * spacing, extent, heights, 2 * REACH + 1)
        field = cls(places, _tiles(places, sites), start, 1.0)
        training = [
            cases
            for values in stretches
            for cases in field._training_cases(values, _CLOUDS // len(stretches), rng)
        ]
        if not training:
            return field
        points = np.concatenate([cases.points for cases in training])
        cases = KrigingProblems(
            points, np.concatenate([c.values for c in training]), training[0].n_known, _JOINT
        )
        covariance = cases.learn(start)
        kriged, errors = cases.solved(covariance)
        variance = kriged.variance * _roughness(cases.values[:, : cases.n_known], kriged.dual)
        factor = variance_factor((errors[..., 0] ** 2 / variance)[cases.asked])
        return replace(field, covariance=covariance, widening=factor)

    def over(self, sites: Ints) -> "SpaceTimeField":
        """The same covariance, for a record of these sites alone."""
        places = self.places[sites]
        return replace(self, places=places, tiles=_tiles(places, np.arange(len(sites))))

    def fill(self, values: Floats, steps: Iterable[int]) -> Iterator[tuple[int, Floats, Floats]]:
        """Each of these steps that has gaps, with their means and variances; NaN at other sites."""
        level, level_variance = common_level(values)
        found: Found = {}

        def solve(step: int, tiles: Ints) -> Floats:
            """Each gap that these tiles reach: its site, weight, and weighted mean and variance."""
            sites, tapers = self._reach[0][tiles], self._reach[1][tiles]
            targets = np.where(np.isnan(values[step, sites]), sites, -1)
            cases = self._cases(values, level, step, found, tiles, targets)
            known = cases.values[:, : cases.n_known]
            kriged = krige(self.covariance, cases.points, known)
            mean = level[step] + (kriged.weights @ known)[..., 0]
            variance = (
                level_variance[step]
                + self.widening * _roughness(known, kriged.dual) * kriged.variance
            )
            return np.array([sites, tapers, tapers * mean, tapers * variance])[:, cases.asked]

        for step in steps:
            tiles = np.flatnonzero(self._members(np.isnan(values[step])).max(1) >= 0)
            if not len(tiles):
                continue
            around = _around(step, len(values))
            found = {other: found.get(other) or self._search(values[other]) for other in around}
            parts = [tiles[part] for part in spans(len(tiles), _TILES_AT_ONCE)]
            sites, *terms = np.hstack(parallel(partial(solve, step), parts))
            total, *sums = (np.bincount(sites.astype(int), term, values.shape[1]) for term in terms)
            mean, variance = sums / np.where(total > 0, total, np.nan)
            yield step, mean, variance

    @cached_property
    def _reach(self) -> tuple[Ints, Floats]:
        """The sites that each tile fills, and its weights. Tiles overlap, to hide the seams."""
        members, positions = self.tiles[self.tiles >= 0], self.places[:, :3]
        near = search.nearest(positions, members, self._centres, min(_REACHED, len(members)))
        sites = np.sort(search.distinct(np.hstack([near, self.tiles])), axis=1)
        sites = sites[:, (sites >= 0).any(0)]
        offsets = positions[np.hstack([sites, near[:, -1:]])] - self._centres[:, None]
        squares = np.sum(offsets**2, axis=2) + 1e-12
        return sites, np.maximum(1 - squares[:, :-1] / squares[:, -1:], 1e-3)

    @cached_property
    def _centres(self) -> Floats:
        inside = (self.tiles >= 0)[..., None]
        return np.where(inside, self.places[self.tiles, :3], 0).sum(1) / inside.sum(1)

    def _members(self, chosen: Bools) -> Ints:
        """The tiles, with only these sites."""
        return np.where(chosen[self.tiles], self.tiles, -1)

    def _search(self, row: Floats) -> list[Ints]:
        observed = self._members(~np.isnan(row))
        among = observed[observed >= 0]
        return search.at_scales(self.places[:, :3], among, self._centres, _COUNTS[0])

    def _cases(
        self, values: Floats, level: Floats, step: int, found: Found, tiles: Ints, targets: Ints
    ) -> KrigingProblems:
        """The problem of each of these tiles at one step."""
        others, n_sites = np.array(_around(step, len(values))), len(self.places)
        near = [
            np.stack([found[other][scale][tiles] for other in others])
            for scale in range(len(_COUNTS[0]))
        ]
        # The best steps are the nearest at which the tile, or something close to it, was seen.
        fourth_nearest = near[0][:, :, 3]
        distance = np.linalg.norm(self.places[fourth_nearest, :3] - self._centres[tiles], axis=2)
        cost = np.where(fourth_nearest >= 0, distance / self.covariance.shortest + 2, 1e30)
        cost *= np.abs(others - step)[:, None] ** 0.7
        ranked, parts = np.argsort(cost, axis=0, kind="stable"), []
        for rank, counts in enumerate(_COUNTS):
            best = ranked[min(rank, len(ranked) - 1)]
            for sites, count in zip(near, counts, strict=True):
                own = sites[best, np.arange(len(tiles)), :count]
                parts.append(np.where(own >= 0, others[best, None] * n_sites + own, -1))
        asked = np.where(targets >= 0, step * n_sites + targets, -1)
        keys = np.hstack([search.distinct(np.hstack(parts)), asked])
        when, where = np.divmod(keys, n_sites)
        points = points_of(self.places, np.where(keys >= 0, where, -1), when)
        read = np.where(keys >= 0, values[when, where] - level[when], 0)
        return KrigingProblems(points, read[..., None], keys.shape[1] - targets.shape[1])

    def _training_cases(
        self, values: Floats, count: int, rng: np.random.Generator
    ) -> Iterator[KrigingProblems]:
        """The cases under `count` clouds."""
        observed, (level, _) = ~np.isnan(values), common_level(values)
        found = dict(enumerate(map(self._search, values)))
        for step in np.resize(rng.permutation(np.flatnonzero(observed.any(1))), count):
            hidden = observed[step] & self.cloud(observed, step, rng)
            targets = self._members(hidden)
            if not (sizes := np.sum(targets >= 0, axis=1)).any():
                continue
            number = min(_CASES // _CLOUDS, int(np.count_nonzero(sizes)))
            tiles = rng.choice(len(sizes), number, replace=False, p=sizes / sizes.sum())
            shuffled = rng.permuted(targets[tiles], axis=1)
            first = np.argsort(shuffled < 0, axis=1, kind="stable")[:, :_TARGETS]
            clouded = found | {step: self._search(np.where(hidden, np.nan, values[step]))}
            targets = np.take_along_axis(shuffled, first, axis=1)
            yield self._cases(values, level, step, clouded, tiles, targets)

    def cloud(self, observed: Bools, step: int, rng: np.random.Generator) -> Bools:
        """Mostly the gaps of another step, since those have the real shapes; else a disc."""
        gaps, shown = ~observed[rng.integers(len(observed))], observed[step]
        if rng.random() < 0.75 and np.sum(gaps & shown) > 0.01 * shown.sum():
            return gaps
        centre = self.places[rng.choice(self.tiles[self.tiles >= 0]), :3]
        distance = np.linalg.norm(self.places[:, :3] - centre, axis=1)
        return distance <= np.nanquantile(distance, 0.5 * rng.random() ** 3)


def _tiles(places: Floats, sites: Ints) -> Ints:
    return np.append(sites, -1)[search.tiles_of(places[sites, :3], _TILE)]


def _around(step: int, n_steps: int) -> range:
    return range(max(step - REACH, 0), min(step + REACH + 1, n_steps))


def _roughness(known: Floats, dual: Floats) -> Floats:
    """How much more than usual each case's neighbours vary, (B, 1)."""
    count = np.count_nonzero(dual, axis=1)
    return (ROUGHNESS_COUNT + (known * dual).sum(1)) / (ROUGHNESS_COUNT + count)
