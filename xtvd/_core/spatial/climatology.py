"""What a network says of any place: its climate, and how its weather follows that of the sites.

A site's climate is its coefficients on the regressors: the level, the waves and the covariates. Its
weather is the rest. Each has a covariance of its own, since a lapse rate or a coast shapes the two
differently. Kriging the weather is kriging the loadings, and also what the states leave over.

Values here are standardised about one centre, so that the levels of two sites can be compared.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.intervals import variance_factor
from xtvd._core.kernels.threads import spans
from xtvd._core.network import NetworkRecord
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.saved import saved
from xtvd._core.spatial import search
from xtvd._core.spatial.covariance import HEIGHT, Covariance, points_of
from xtvd._core.spatial.kriging import KrigingProblems, krige
from xtvd._core.spatial.weights import KrigingWeights

FEWEST_DONORS = 3

_COUNTS = (20, 6, 3)  # of donors at each scale
# A summit has more in common with other summits than with its valley. So this many more donors
# are the nearest when 1 km of height counts as this many km of distance.
_ALIKE, _KM_A_KM = 12, 500.0
_CASES = 400
_SAMPLE_STEPS, _SAMPLE_CELLS = 366, 2**22
_MOST_CHECKED = 4000  # donors that are left out in turn, for the error bars
_PLACES_AT_ONCE = 4096
_NEARBY = 10  # the donors whose errors set those of a place,
_NETWORK = 3.0  # against which the whole network's count as this many


@saved(
    "Atlas", places="site coordinate", donors="donor", climate="site regressor", lapse="regressor"
)
@dataclass(frozen=True)
class SpatialClimatology:
    """The climates of M sites, and the two covariances that krige climate and weather to any place.

    It is learnt from the `donors`: the sites with a position and a long enough record. Its error
    bars are matched to the errors at donors that are left out in turn. P is the number of
    regressors.
    """

    places: Floats  # (M, 4): x, y, z, and the height above `datum`, in km
    datum: float  # NaN if heights are not used
    donors: Ints  # in the order of `search.tiles_of`
    climate: Floats  # (M, P)
    lapse: Floats  # (P,): the usual change of the climate over 1 km of height
    of_climate: Covariance
    of_weather: Covariance
    shape: Floats  # (P, P): how the errors of a kriged climate go together
    checked: Ints  # the donors that were left out in turn
    factors: Floats  # (checked, 2 + waves): logs, on the climate's variance and then the weather's

    @classmethod
    def learn(
        cls,
        places: Floats,
        datum: float,
        donors: Ints,
        climate: Floats,
        sample: "WeatherSample",
        rng: np.random.Generator,
    ) -> "SpatialClimatology":
        """From the sites' climates, and their weather at a sample of steps."""
        order = search.tiles_of(places[donors, :3], 8).ravel()
        donors = donors[order[order >= 0]]
        spacing, extent = search.extent_of(places[donors, :3])
        start = Covariance.flat(spacing, 2 * extent, not np.isnan(datum))
        checked = donors[:: -(-len(donors) // _MOST_CHECKED)]
        size, n_waves = climate.shape[1], sample.regressors.waves.shape[1]
        blank = np.zeros(size), start, start, np.eye(size), checked
        climatology = cls(
            places, datum, donors, climate, *blank, np.zeros((len(checked), 2 + n_waves))
        )
        climatology = replace(climatology, lapse=climatology._usual_lapse())

        sites = climatology._training_cases(rng)
        points, n_known = points_of(places, sites), sites.shape[1] - 1
        sizes = np.sqrt(np.mean(sample.regressors.matrix**2, axis=0))
        curves = climatology._departures(sites) * sizes
        return replace(
            climatology,
            of_climate=KrigingProblems(points, curves, n_known).learn(start),
            of_weather=sample.cases(points, sites).learn(start),
        )._calibrated(sample)

    def weights_at(self, places: Floats) -> KrigingWeights:
        """The kriging weights of places, (T, 4), whose height may be NaN."""
        parts = [self._weights_at(places[part]) for part in spans(len(places), _PLACES_AT_ONCE)]
        donors, weights, climate, climate_factor, spread = map(
            np.concatenate, zip(*parts, strict=True)
        )
        return KrigingWeights(donors, weights, climate, climate_factor, self.shape[None], spread)

    def roughness(self, series: Floats, regressors: Regressors) -> float:
        """The variance that kriging leaves of other `series`, (n, M), over that of the weather."""
        kriging = self._left_out
        errors = series[:, self.checked] - (kriging.matrix(len(self.places)) @ series.T).T
        return float(np.mean(errors**2 / kriging.weather_variance(regressors)))

    @cached_property
    def _left_out(self) -> KrigingWeights:
        donors, weights, climate, climate_factor, spread = self._weights_at(
            self.places[self.checked], self.checked
        )
        return KrigingWeights(donors, weights, climate, climate_factor, self.shape[None], spread)

    def _weights_at(self, places: Floats, own: Ints | None = None) -> tuple[np.ndarray, ...]:
        """The arrays of a `KrigingWeights`. Each place does without the site that is its `own`."""
        places, height_variance = with_heights(places, self.places, self.donors)
        sites = self._around(places, self.donors, own)
        targets = np.column_stack([places, np.zeros(len(places)), np.full(len(places), 0.5)])
        points = np.hstack([points_of(self.places, sites), targets[:, None]])
        nothing = np.zeros((*sites.shape, 0))
        climate, weather = (krige(c, points, nothing) for c in (self.of_climate, self.of_weather))
        coefficients = self._trend(places) + (climate.weights @ self._departures(sites))[:, 0]

        nearby = search.nearest(self.places[:, :3], self.checked, places[:, :3], _NEARBY + 1)
        used = (nearby >= 0) & (nearby != (-1 if own is None else own[:, None]))
        used &= np.cumsum(used, axis=1) <= _NEARBY
        total = np.einsum("tk,tkf->tf", used, self._factor_of[nearby])
        factors = (total + _NETWORK * self.factors.mean(0)) / (used.sum(1)[:, None] + _NETWORK)
        climate_factor = climate.variance[:, 0] * np.exp(factors[:, 0])
        climate_factor += height_variance * self.lapse[0] ** 2 / self.shape[0, 0]
        factors[:, 1] += np.log(weather.variance[:, 0])
        # An absent donor has no weight, but must still be a site with values.
        sites = np.where(sites < 0, self.donors[0], sites).astype(np.int32)
        return (
            sites,
            weather.weights[:, 0].astype(np.float32),
            coefficients,
            climate_factor,
            factors[:, 1:],
        )

    @cached_property
    def _factor_of(self) -> Floats:
        factors = np.zeros((len(self.places), self.factors.shape[1]))
        factors[self.checked] = self.factors
        return factors

    @cached_property
    def _usual(self) -> Floats:
        return (self.climate - self.places[:, HEIGHT, None] * self.lapse)[self.donors].mean(0)

    def _trend(self, places: Floats) -> Floats:
        return self._usual + places[..., HEIGHT, None] * self.lapse

    def _departures(self, sites: Ints) -> Floats:
        departures = self.climate[sites] - self._trend(self.places[sites])
        return np.where(sites[..., None] >= 0, departures, 0)

    def _around(self, places: Floats, among: Ints, own: Ints | None) -> Ints:
        found = np.hstack(search.at_scales(self.places[:, :3], among, places[:, :3], _COUNTS))
        if not np.isnan(self.datum):
            stretch = np.array([1, 1, 1, _KM_A_KM])
            alike = search.nearest(self.places * stretch, among, places * stretch, _ALIKE)
            found = np.hstack([found, alike])
        return search.distinct(found if own is None else np.where(found == own[:, None], -1, found))

    def _usual_lapse(self) -> Floats:
        """From differences between neighbours, since mountains also differ in their latitude."""
        count, own = min(6, len(self.donors)), self.checked
        near = search.nearest(self.places[:, :3], self.donors, self.places[own, :3], count)
        rise = self.places[own, HEIGHT] - self.places[near, HEIGHT].mean(1)
        change = self.climate[own] - self.climate[near].mean(1)
        # The ridge keeps a flat network from finding a steep slope in its noise.
        return rise @ change / (rise @ rise + 0.05**2)

    def _training_cases(self, rng: np.random.Generator) -> Ints:
        """Donors, then a target. Some come from a thinned network, to teach the long distances."""
        training = []
        for every, share in ((1, 1.0), (5, 0.15), (25, 0.1), (125, 0.05)):
            among = self.donors[every // 2 :: every]
            if len(among) >= FEWEST_DONORS:
                count = round(share * min(_CASES, len(self.donors)))
                own = rng.choice(self.donors, count, replace=False)
                training.append(np.column_stack([self._around(self.places[own], among, own), own]))
        return np.vstack(training)

    def _calibrated(self, sample: "WeatherSample") -> "SpatialClimatology":
        """With error bars that match the errors at donors which are left out in turn."""
        own, regressors = self.checked, sample.regressors
        donors, weights, climate, climate_factor, spread = self._weights_at(self.places[own], own)
        kriging = KrigingWeights(donors, weights, climate, climate_factor, self.shape[None], spread)
        missed = self.climate[own] - climate
        scaled = missed / np.sqrt(climate_factor)[:, None]
        # Capped, so that a site with a wrong height does not decide the shape.
        size = np.mean((scaled @ regressors.matrix.T) ** 2, axis=1)
        typical = max(np.median(size), 1e-6)
        scaled *= np.sqrt(typical / np.maximum(size / 6, typical))[:, None]
        shape = scaled.T @ scaled
        shape = (shape + np.diag(10 * shape.diagonal() / len(own) + 1e-6)) / (len(own) + 10)

        seen = sample.observed[:, own]
        errors = sample.weather[:, own] - (kriging.matrix(len(self.places)) @ sample.weather.T).T
        spread = _log_linear(
            errors**2 / kriging.weather_variance(regressors), seen, regressors.waves
        )
        of_climate = np.log(0.3 + 0.7 * np.minimum(size / typical, 20))
        factors = np.column_stack([of_climate - of_climate.mean(), spread])
        climatology = replace(self, shape=shape, factors=factors)

        donors, weights, climate, climate_factor, spread = climatology._weights_at(
            self.places[own], own
        )
        kriging = KrigingWeights(donors, weights, climate, climate_factor, shape[None], spread)
        of_weather = variance_factor((errors**2 / kriging.weather_variance(regressors))[seen])
        missed = regressors.matrix @ missed.T
        of_climate = variance_factor((missed**2 / kriging.climate_variance(regressors)).ravel())
        variance = of_weather * kriging.weather_variance(regressors)
        variance += of_climate * kriging.climate_variance(regressors)
        both = variance_factor(((errors + missed) ** 2 / variance)[seen])
        factors[:, :2] += np.log([both * of_climate, both * of_weather])
        return replace(climatology, factors=factors)


@dataclass(frozen=True)
class WeatherSample:
    """The weather of every site at some steps, (n, M), with the model's in the gaps."""

    regressors: Regressors
    weather: Floats
    observed: Bools

    @classmethod
    def of(cls, network: NetworkRecord, rng: np.random.Generator) -> "WeatherSample":
        """The weather at steps drawn from all over the record."""
        useful = np.flatnonzero(network.coverage[0])
        count = int(np.clip(_SAMPLE_CELLS // len(network.shift), 8, _SAMPLE_STEPS))
        steps = np.sort(rng.choice(useful, min(count, len(useful)), replace=False))
        values = np.vstack([network.values(slice(step, step + 1)) for step in steps])
        regressors = network.regressors
        sampled = Regressors(
            regressors.ticks[steps], regressors.periods, regressors.covariates[steps]
        )
        return cls(sampled, network.weather(values, steps), ~np.isnan(values))

    def cases(self, points: Floats, sites: Ints) -> KrigingProblems:
        """The last of each row of `sites` from the others, at the steps where it reported."""
        seen = self.observed[:, sites[:, -1]].T
        useful = seen.any(1)
        sites, seen = sites[useful], seen[useful]
        values = np.where(sites[..., None] >= 0, self.weather.T[sites], 0) * seen[:, None]
        # Only the products of these series count, and a square root of them is much shorter.
        products = values @ values.transpose(0, 2, 1) / seen.sum(1)[:, None, None]
        sizes, vectors = np.linalg.eigh(products)
        roots = vectors * np.sqrt(np.maximum(sizes, 0) * sites.shape[1])[:, None]
        return KrigingProblems(points[useful], roots, sites.shape[1] - 1)


def with_heights(places: Floats, known: Floats, among: Ints) -> tuple[Floats, Floats]:
    """Places with any missing height guessed from the `known` sites `among`; and its variance."""
    places, variance = places.copy(), np.zeros(len(places))
    lacking = np.isnan(places[:, HEIGHT]) & ~np.isnan(places[:, 0])
    if lacking.any():
        near = known[search.nearest(known[:, :3], among, places[lacking, :3], min(8, len(among)))]
        weights = 1 / (np.linalg.norm(near[..., :3] - places[lacking, None, :3], axis=2) + 1e-3)
        places[lacking, HEIGHT] = np.average(near[..., HEIGHT], 1, weights)
        variance[lacking] = np.mean((near[..., HEIGHT] - places[lacking, HEIGHT, None]) ** 2, 1)
    return places, variance


def _log_linear(ratios: Floats, seen: Bools, waves: Floats) -> Floats:
    """For each column, the log of the mean of `ratios` as a level and waves, (T, 1 + waves)."""
    count = seen.sum(0)
    level = (np.where(seen, np.minimum(ratios, 50), 0).sum(0) + 2) / (count + 2)
    logs = np.where(seen, np.log(ratios / level + 0.1), 0)
    logs -= seen * logs.sum(0) / np.maximum(count, 1)
    # The offset under the logarithm flattens its slope to about this.
    slopes = waves.T @ logs / (0.7 * (count / 2 + 5))
    return np.column_stack([np.log(level), slopes.T])
