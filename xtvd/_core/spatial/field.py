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
from xtvd._core.records.streams import Purpose, Stream
from xtvd._core.saved import saved
from xtvd._core.spatial import search
from xtvd._core.spatial.covariance import SITE, STEP, Covariance, points_of
from xtvd._core.spatial.kriging import ROUGHNESS_COUNT, KrigingProblems, krige
from xtvd._core.spatial.level import common_level
from xtvd._core.spatial.simulation import random_field, time_shapes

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

    def fill(
        self, values: Floats, steps: Iterable[int], draws: Floats | None = None
    ) -> Iterator[tuple[int, Floats, Floats, Floats]]:
        """Each of these steps that has gaps, with their means and variances; NaN at other sites.

        Last come errors of unit variance, (members, M): those that the same kriging makes on the
        `draws` of `self.draws`.
        """
        level, level_variance = common_level(values)
        fields = np.zeros((*values.shape, 0)) if draws is None else draws[:, :-1]
        found: Found = {}

        def solve(step: int, tiles: Ints) -> Floats:
            """Each gap that these tiles reach: its site, its weight, and its weighted results."""
            sites, tapers = self._reach[0][tiles], self._reach[1][tiles]
            targets = np.where(np.isnan(values[step, sites]), sites, -1)
            cases = self._cases(values, level, step, found, tiles, targets)
            known = cases.values[:, : cases.n_known]
            kriged = krige(self.covariance, cases.points, known)
            mean = level[step] + (kriged.weights @ known)[..., 0]
            factor = self.widening * _roughness(known, kriged.dual)
            variance = level_variance[step] + factor * kriged.variance
            cells = (cases.points[..., axis].astype(int) for axis in (STEP, SITE))
            shown, hidden = np.split(fields[*cells], [cases.n_known], axis=1)
            errors = np.sqrt(factor)[..., None] * (hidden - kriged.weights @ shown)
            results = tapers * np.array([mean, variance, *np.moveaxis(errors, 2, 0)])
            return np.concatenate([[sites, tapers], results])[:, cases.asked]

        for step in steps:
            tiles = np.flatnonzero(self._members(np.isnan(values[step])).max(1) >= 0)
            if not len(tiles):
                continue
            around = _around(step, len(values))
            found = {other: found.get(other) or self._search(values[other]) for other in around}
            parts = [tiles[part] for part in spans(len(tiles), _TILES_AT_ONCE)]
            solved = np.hstack(parallel(partial(solve, step), parts))
            sites, terms = solved[0].astype(int), solved[1:]
            total, *sums = (np.bincount(sites, term, values.shape[1]) for term in terms)
            (mean, variance), errors = np.split(sums / np.where(total > 0, total, np.nan), [2])
            if draws is not None:
                # The mean of several tiles errs less than their mean variance, which is stated.
                weights = terms[0] / (total * variance)[sites]
                stated = np.sum(weights * (terms[3:] / terms[0]) ** 2, axis=1)
                errors *= np.sqrt(stated / (np.nansum(errors**2 / variance, 1) + 1e-30))[:, None]
                errors += np.sqrt(level_variance[step]) * draws[step, -1][:, None]
            yield step, mean, variance, errors / np.sqrt(variance)

    def draws(self, steps: range, streams: Sequence[Stream]) -> Floats:
        """A random field for each stream, (n, M + 1, members). The last site is for the level."""
        out = np.empty((len(steps), len(self.places) + 1, len(streams)), np.float32)

        def write(member: int) -> None:
            stream = streams[member]
            out[:, :-1, member] = random_field(self.covariance, self.places, steps, stream)
            out[:, -1:, member] = time_shapes(2, steps, stream, Purpose.FIELD_LEVEL, 1)[1]

        parallel(write, range(len(streams)))
        return out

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
