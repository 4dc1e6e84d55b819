"""The spatial stage of one variable: what it learns, and how it improves the regions' estimates."""

from dataclasses import dataclass, replace

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.network import NetworkRecord
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.records.predictions import HeldOutPredictions
from xtvd._core.saved import saved
from xtvd._core.spatial.blend import Blend
from xtvd._core.spatial.climatology import FEWEST_DONORS, SpatialClimatology, WeatherSample
from xtvd._core.spatial.covariance import HEIGHT
from xtvd._core.spatial.cross_validation import Refit, cross_validate_blend
from xtvd._core.spatial.field import REACH, SpaceTimeField
from xtvd._core.spatial.weights import KrigingWeights
from xtvd._core.stage import Estimate, VariableWindow

# A record is short if its effective count is under this share of the usual one, and under this.
_SHORT_SHARE, _SHORT_COUNT = 0.25, 750

# With fewer values than this, the usual site cannot tell its own level, let alone its loadings.
FEW_VALUES = 20

_STRETCHES = 4  # of steps, that a field is learnt from
_BLOCK_CELLS = 2**21
_BY_VARIANCE = Blend()


@saved("Borrowers", {"kriging": "loan"}, sites="place")
@dataclass(frozen=True)
class KrigedSites:
    """Some of the record's own sites, (T,), and the weights that krige them from the donors."""

    sites: Ints
    kriging: KrigingWeights


@saved("Geography", {"climatology": "atlas"})
@dataclass(frozen=True)
class SpatialModel:
    """The spatial stage of one variable at M sites.

    The `climatology` kriges new places, the sites with `short` records and the `empty` ones. The
    `field` is for grids. It kriges the weather, or the values themselves if each site has too `few`
    to tell its own climate. Values here are standardised about one `origin` for all the sites.
    """

    climatology: SpatialClimatology
    short: KrigedSites | None = None
    empty: KrigedSites | None = None
    field: SpaceTimeField | None = None
    few: bool = False
    blend: Blend = _BY_VARIANCE  # of the field with the model
    origin: float = 0.0  # a usual value, taken off to keep single precision enough

    @classmethod
    def learn(
        cls,
        network: NetworkRecord,
        places: Floats,
        datum: float,
        krige_short: bool,
        field: Bools | None,
        refit: Refit,
        seed: int,
    ) -> tuple["SpatialModel | None", HeldOutPredictions | None]:
        """The stage, or None if too few sites have both a position and a record.

        `places` is (M, 4), as in `SpatialClimatology`. Short records are kriged only if asked. A
        field is learnt if `field` is given: it marks the sites that are to be in it even if they
        have no value. With a field come the cells that were withheld to learn its blend, and their
        predictions.
        """
        rng, (_, counts, effective_count) = np.random.default_rng([seed, 4]), network.coverage
        placed = ~np.isnan(places[:, 0])
        used = placed & (counts > 0)
        if used.sum() < FEWEST_DONORS:
            return None, None
        few = bool(np.median(counts[used]) < FEW_VALUES)
        short = used & (effective_count < _SHORT_SHARE * np.quantile(effective_count[used], 0.75))
        short &= effective_count < _SHORT_COUNT
        if few or (used & ~short).sum() < FEWEST_DONORS:
            short[:] = False
        donors = np.flatnonzero(used & ~short)
        climatology = SpatialClimatology.learn(
            places, datum, donors, network.climate, WeatherSample.of(network, rng), rng
        )
        members = used if field is None else used | (field & placed)
        sites = np.flatnonzero((short & krige_short) | (members & ~used))
        spatial_model = cls(climatology, few=few)
        if len(sites):
            # One shower in a dry month would set the weights of a transformed variable.
            reweigh = not network.transformed
            kriging = climatology.weights_at(places[sites]).corrected(
                network.evidence(sites), reweigh
            )
            spatial_model = replace(spatial_model, short=KrigedSites(sites, kriging))
        if field is None:
            return spatial_model, None
        return spatial_model._with_field(network, members, refit, rng)

    def _with_field(
        self, network: NetworkRecord, members: Bools, refit: Refit, rng: np.random.Generator
    ) -> tuple["SpatialModel", HeldOutPredictions | None]:
        known, usual = network.regressors.matrix, self._usual()
        runs = _stretches(network.coverage[0], rng)
        stretches = [network.values(steps) - known[steps] @ usual for steps in runs]
        heights = not np.isnan(self.climatology.datum)
        field = SpaceTimeField.learn(self.climatology.places, members, heights, stretches, rng)
        blend = Blend(favour=-3.0 * self.few, sharpness=1.5)
        clouds = cross_validate_blend(network, field, self._background, refit, rng)
        if not clouds:
            return replace(self, field=field, blend=blend), None
        blend = blend.learnt([cloud[2:] for cloud in clouds])
        # Regions overlap, so a cell may have been under two clouds.
        cells = np.hstack(clouds)
        steps, sites, truth, *gaussians = cells[:, np.unique(cells[:2], True, axis=1)[1]]
        steps, sites, (mean, variance) = steps.astype(int), sites.astype(int), blend(*gaussians)
        shift = network.shift[sites]
        scored = HeldOutPredictions(
            steps, sites, truth - shift, mean - shift, variance, np.ones(len(mean))
        )
        return replace(self, field=field, blend=blend), scored

    def common(self, own: Scaling) -> Scaling:
        """Given the sites' `own`, the scaling here: one centre, so that their levels compare."""
        return Scaling(np.array([self.origin]), own.scale[:1])

    def with_empty(self, sites: Ints) -> "SpatialModel":
        """This stage, made to fill also these sites, which have a position and no value."""
        if self.field is not None:
            sites = np.setdiff1d(sites, self.field.tiles)
        if not len(sites):
            return self
        return replace(
            self,
            empty=KrigedSites(sites, self.climatology.weights_at(self.climatology.places[sites])),
        )

    def apply(self, data: VariableWindow, estimate: Estimate) -> None:
        """Blend kriging into a window's estimate: at a grid's gaps, and at short or empty sites."""
        if self.short is None and self.empty is None and self.field is None:
            return
        inner, common = data.window.inner, self.common(data.scaling)
        near = slice(max(inner.start - REACH, 0), inner.stop + REACH)
        inner = slice(inner.start - near.start, inner.stop - near.start)
        values = common.standardise(data.without_suspects(data.columns)[near])
        shift = common.standardise(data.scaling.centre[None])
        estimate.mean += shift
        regressors = data.regressors[near]
        if self.field is not None:
            first = data.window.read.start + near.start
            draws = self.field.draws(range(first, first + len(values)), data.streams)
            self._krige_field(self.field, values, inner, regressors, draws, estimate)
        self._krige_sites(values[inner], regressors[inner], estimate)
        estimate.mean -= shift

    def describe(self) -> str:
        return "" if self.field is None else "kriging in space and time"

    @property
    def climate(self) -> Floats:
        """Each site's climate, (M, P): its own, or the kriged one."""
        climate = self.climatology.climate.copy()
        for own in filter(None, (self.short, self.empty)):
            climate[own.sites] = own.kriging.climate
        return climate

    def _krige_sites(self, values: Floats, regressors: Regressors, estimate: Estimate) -> None:
        """Improve the estimate at short and empty sites."""
        mean, variance = estimate.mean, estimate.variance
        for own in filter(None, (None if self.field else self.short, self.empty)):
            for steps in spans(len(values), _BLOCK_CELLS // values.shape[1]):
                known = self.weather(values[steps], regressors[steps], mean[steps], variance[steps])
                cells = steps, own.sites
                kriged = own.kriging.series(*known, regressors[steps])
                mean[cells], variance[cells] = _BY_VARIANCE(mean[cells], variance[cells], *kriged)

    def weather(
        self, values: Floats, regressors: Regressors, mean: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """The sites' weather, (n, M), with these Gaussians in its gaps; and its sd."""
        gap, climate = np.isnan(values), regressors.matrix @ self.climatology.climate.T
        weather = np.where(gap, mean, values) - climate.astype(np.float32)
        return weather, np.sqrt(np.where(gap, variance, 0))

    def _background(self, sites: Ints | slice, climate: Floats) -> Floats:
        """What a field departs from at these sites, given the climates that the model found."""
        if self.few:
            return self.climatology.places[sites, HEIGHT, None] * self.climatology.lapse
        is_short = np.zeros(len(self.climatology.places), bool)
        is_short[[] if self.short is None else self.short.sites] = True
        return np.where(is_short[sites, None], self.climate[sites], climate)

    def _usual(self) -> Floats:
        """The background of every site, (P, M)."""
        return self._background(slice(None), self.climatology.climate).T.astype(np.float32)

    def _krige_field(
        self,
        field: SpaceTimeField,
        values: Floats,
        inner: slice,
        regressors: Regressors,
        draws: Floats,
        estimate: Estimate,
    ) -> None:
        """Improve the estimate of the `inner` steps. The data run `REACH` steps past them."""
        mean, variance = estimate.mean, estimate.variance
        known, usual = regressors.matrix.astype(np.float32), self._usual()
        climate_variance, steps = np.zeros(values.shape[1]), range(inner.start, inner.stop)
        for step, kriged, spread, errors in field.fill(values - known @ usual, steps, draws):
            if (short := self.short) is not None and not self.few:
                climate_variance[short.sites] = short.kriging.climate_variance(
                    regressors[step : step + 1]
                )
            row, kriged = step - inner.start, kriged + known[step] @ usual
            spread = spread + climate_variance
            share = self.blend.kriged_share(variance[row], spread)
            estimate.errors[:, row] *= np.sqrt(1 - share)
            estimate.errors[:, row] += np.sqrt(share) * np.nan_to_num(errors)
            mean[row], variance[row] = self.blend(mean[row], variance[row], kriged, spread)


def _stretches(counts: Floats, rng: np.random.Generator) -> list[slice]:
    """A few runs of steps, drawn by the number of values that they hold."""
    runs = spans(len(counts), 2 * REACH + 1)
    sizes = np.array([counts[run].sum() for run in runs])
    count = min(_STRETCHES, int(np.count_nonzero(sizes)))
    return [runs[i] for i in rng.choice(len(runs), count, replace=False, p=sizes / sizes.sum())]
