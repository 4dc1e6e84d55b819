"""The second stage: what a site shares with its nearest neighbours and with its own past.

Each site has a Gaussian over the model's leave-one-out residual and a few dozen predictors. A
missing cell is conditioned on those that were observed.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels import packed
from xtvd._core.kernels.threads import over_rows, spans
from xtvd._core.neighbours import conditional
from xtvd._core.neighbours.panel import Panel, Panels, Row
from xtvd._core.neighbours.predictors import lagged_count
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.windows import HALO
from xtvd._core.saved import saved

# The covariances change over the parts of the leading cycle. Each part borrows from those beside
# it, and a little from all.
_FROM_ADJACENT, _FROM_ALL = 0.5, 0.1

# The model's own noise level counts as this many values of a site's residual.
_PRIOR_COUNT = 5.0

# How strongly the guess is discounted for its excess variance: with no neighbour reporting, and
# the rise to all reporting. In an outage the model has lost the site's own states and the
# neighbours know better; in a blackout the model is all there is.
_DISCOUNT_ALONE, _DISCOUNT_AMONG = 0.15, 15.0


@dataclass(frozen=True)
class Prediction:
    """A Gaussian for each cell, in standardised units, with its variance by source.

    All the fields have one shape: (M, steps) for a panel, or (n,) for a list of cells.
    """

    mean: Floats
    local_variance: Floats  # what would remain if the model were as sure as it usually is
    state_excess: Floats  # the states' variance beyond that
    loading_excess: Floats  # the loadings' variance beyond that: large for a short record
    isolation: Floats  # the log of `local_variance` over its value with every predictor observed
    reporting_share: Floats  # the share of the site's neighbours that reported

    @property
    def variance(self) -> Floats:
        """The whole variance, before it is calibrated."""
        return self.local_variance + self.state_excess + self.loading_excess

    @classmethod
    def of_model(cls, panel: Panel, noise: Floats) -> "Prediction":
        """The model's own, as (site, step) arrays over the whole panel."""
        local_variance = np.broadcast_to(1 / noise[:, None].astype(np.float32), panel.guess.shape)
        reporting_share = np.broadcast_to(
            np.mean(~np.isnan(panel.anomaly), 0, np.float32), local_variance.shape
        )
        variances = local_variance, panel.state_variance, panel.loading_variance
        return cls(
            panel.climate + panel.guess, *variances, np.zeros_like(local_variance), reporting_share
        )

    @classmethod
    def joined(cls, parts: Iterable["Prediction"]) -> "Prediction":
        """One-dimensional predictions, end to end."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def at(self, cells: tuple[Ints | slice, Ints | slice]) -> "Prediction":
        """Some cells of these arrays."""
        return Prediction(*(array[cells] for array in vars(self).values()))


@saved(
    "Neighbours",
    rows="site predictor",
    lags="predictor",
    slopes="site neighbour",
    covariances="season site pair",
    own_variance="site",
    usual_variance="source site",
)
@dataclass(frozen=True)
class NeighbourRegression:
    """The neighbour stage, for M sites with P - 1 predictors each, in B parts of a cycle.

    A site's residual r is its value less the model's guess without that value. The stage holds the
    joint covariance Σ of r and the predictors. In a gap, with v those predictors that were
    observed:

        mean of r = Σ_rv Σ_vv⁻¹ v          variance = Σ_rr - Σ_rv Σ_vv⁻¹ Σ_vr
    """

    rows: Ints  # (M, P): into `Panel.series`
    lags: Ints  # (P,)
    slopes: Floats  # (M, neighbours): the regression behind `Row.LOCAL`
    covariances: Floats  # (B, M, triangle(P))
    own_variance: Floats  # (M,): what no predictor explains
    usual_variance: Floats  # (2, M): the two parts of the guess's, where the site reported

    @classmethod
    def fit(
        cls, panels: Panels, rows: Ints, lags: Ints, count: int, parts: Ints, noise: Floats
    ) -> "NeighbourRegression":
        """A first estimate, in which the model fills the predictors' gaps; refine it once.

        `count` is the number of neighbours, and `parts` each step's part of the cycle.
        """
        n_sites = len(rows)
        slopes, nothing = np.zeros((n_sites, count), np.float32), np.empty((0, 0, 0), np.float32)
        blank = cls(rows, lags, slopes, nothing, 1 / noise, np.zeros((2, n_sites)))
        return blank.refined(panels, np.zeros_like(parts), noise)

    @cached_property
    def regression(self) -> csr_array:
        """The same-step regression on the neighbours, as an (M, M) sparse matrix."""
        n_sites, count = self.slopes.shape
        columns, starts = self.rows[:, :count].ravel(), np.arange(n_sites + 1) * count
        # scipy sorts a matrix in place when it needs to, which must not reach `slopes`.
        matrix = csr_array((self.slopes.ravel(), columns, starts), (n_sites, n_sites), copy=True)
        matrix.sort_indices()
        return matrix

    @cached_property
    def sharing(self) -> csr_array:
        """A matrix that mixes white noise between neighbours, and keeps its variance.

        A site takes from its neighbours by their slopes, and in all no more than from itself.
        """
        pull = self.regression.maximum(0)
        # Large slopes are offset by negative ones, and would make the noise network-wide.
        pull = diags_array(1 / np.maximum(pull.sum(1), 1)) @ pull
        mix = eye_array(len(self.rows), dtype=np.float32) + pull
        mix = csr_array(diags_array(mix.power(2).sum(1) ** -0.5) @ mix)
        mix.sort_indices()
        return mix

    def predict(
        self, panel: Panel, parts: Ints, wanted: Bools, series: Floats | None = None
    ) -> Prediction:
        """Predict the `wanted` cells of the window proper, whose steps are in these `parts`.

        The result is (site, step) over the whole panel, and means nothing at other cells.
        """
        known = panel.series(self.regression) if series is None else series
        out = np.zeros((*wanted.shape, 5), np.float32)

        def write(sites: slice) -> None:
            for part, covariances in enumerate(self.covariances):
                steps = HALO + np.flatnonzero(parts % len(self.covariances) == part)
                cells = known, self.rows[sites], self.lags, steps, wanted[sites]
                conditional.condition(*cells, covariances[sites], out[sites])

        over_rows(write, len(self.rows), 2e3 * len(parts))
        residual, local_variance, least, pull, spread = np.moveaxis(out, -1, 0)
        usual = self.usual_variance.astype(np.float32)[:, :, None]
        state_excess = np.maximum(panel.state_variance - usual[0], 0)
        loading_excess = np.maximum(panel.loading_variance - usual[1], 0)
        matrix = self.regression.copy()
        matrix.data[:] = 1 / max(self.slopes.shape[1], 1)
        reporting_share = matrix @ (~np.isnan(panel.anomaly)).astype(np.float32)
        discount = (_DISCOUNT_ALONE + _DISCOUNT_AMONG * reporting_share) * state_excess
        mean = (
            panel.climate + panel.guess + residual - pull * discount / (discount + spread + 1e-30)
        )
        isolation = np.log((local_variance + 1e-30) / (least + 1e-30))
        return Prediction(
            mean, local_variance, state_excess, loading_excess, isolation, reporting_share
        )

    def refined(self, panels: Panels, parts: Ints, noise: Floats) -> "NeighbourRegression":
        """One step of expectation-maximisation: this stage fills the predictors' gaps."""
        gram, present, usual, persistence = self._sums(panels, parts)
        (n_sites, size), count = self.rows.shape, self.slopes.shape[1]
        counts, on_diagonal = present[:, :, -1], packed.positions(size).diagonal()
        total = counts.sum(0)
        variance = (gram[:, :, -1].sum(0) + _PRIOR_COUNT / noise) / (total + _PRIOR_COUNT)
        # A filled predictor lacks the part of its variance that is its own.
        kind, site = np.divmod(self.rows, n_sites)
        own = (self.own_variance if self.covariances.size else variance)[site]
        lost = own * np.isin(kind, [Row.ANOMALY, Row.LOCAL])
        gram[:, :, on_diagonal] += lost * (counts[:, :, None] - present)

        ridge = _ridge(size, count, persistence) * variance[:, None]
        pooling = _pooling(len(gram))
        covariances = np.empty(gram.shape, np.float32)
        slopes, own_variance = self.slopes.copy(), np.empty(n_sites)
        for sites in spans(n_sites, 256):
            pooled = np.tensordot(np.vstack([pooling, np.ones(len(gram))]), gram[:, sites], 1)
            pooled[:, :, on_diagonal] += ridge[sites]
            # Enough to stay positive definite when rounded to single precision.
            pooled[:, :, on_diagonal] *= 1 + 2e-6
            weight = pooling @ counts[:, sites] + _PRIOR_COUNT
            covariances[:, sites] = pooled[:-1] / weight[:, :, None]
            if count and not self.covariances.size:
                # The anomaly is the guess plus the residual.
                targets = pooled[-1][:, packed.positions(size)[-2:, :count]].sum(1).copy("C")
                packed.solve(pooled[-1, :, : packed.triangle(count)].copy(), targets)
                slopes[sites] = targets
            packed.solve(pooled[-1], np.zeros((pooled.shape[1], size)))
            own_variance[sites] = 1 / pooled[-1, :, -1] / (total[sites] + _PRIOR_COUNT)
        # A short record says little of what is usual, and its loadings are unsure even there.
        usual /= total + _PRIOR_COUNT
        usual[1] *= total / (total + size)
        return NeighbourRegression(self.rows, self.lags, slopes, covariances, own_variance, usual)

    def _sums(self, panels: Panels, parts: Ints) -> tuple[Floats, Floats, Floats, float]:
        """By part and site: Σ v vᵀ and each entry's count. By site: the guess's variances.

        Last comes the lag-one correlation of what the neighbours leave unexplained.
        """
        (n_sites, size), n_parts = self.rows.shape, int(parts.max()) + 1
        gram = np.zeros((n_parts, n_sites, packed.triangle(size)))
        present, usual = np.zeros((n_parts, n_sites, size)), np.zeros((2, n_sites))

        def add(series: Floats, filled: Floats, own_parts: Ints) -> None:
            def add_sites(sites: slice) -> None:
                for part in np.unique(own_parts):
                    steps = HALO + np.flatnonzero(own_parts == part)
                    cells = series, filled, self.rows[sites], self.lags, steps
                    conditional.accumulate(*cells, gram[part, sites], present[part, sites])

            over_rows(add_sites, n_sites, len(own_parts) * gram.shape[2])

        lagged = np.zeros(2)
        for panel in panels():
            series, missing = panel.series(self.regression), np.isnan(panel.anomaly)
            for total, variance in zip(
                usual, (panel.state_variance, panel.loading_variance), strict=True
            ):
                total += np.where(missing, 0, variance)[:, panel.inner].sum(1, np.float64)
            anomaly = panel.guess
            if self.covariances.size:
                # In a blackout the stage has little to add, at the highest cost.
                wanted = missing & ~missing.all(0)
                mean = self.predict(panel, parts[panel.steps], wanted, series).mean
                anomaly = mean - panel.climate
                lagged += _lagged_sums(series.reshape(len(Row), n_sites, -1)[Row.LOCAL])
            add(series, panel.completed(series, anomaly), parts[panel.steps])
        return gram, present, usual, float(np.clip(lagged[0] / (lagged[1] + 1e-30), 0.3, 0.8))


def predict(
    panel: Panel,
    neighbours: NeighbourRegression | None,
    noise: Floats,
    regressors: Regressors,
    wanted: Bools,
) -> Prediction:
    """The neighbour stage's prediction, or without one the model's."""
    if neighbours is None:
        return Prediction.of_model(panel, noise)
    return neighbours.predict(panel, regressors.parts, wanted)


def _lagged_sums(series: Floats) -> Floats:
    later, earlier = series[:, 1:], series[:, :-1]
    products = later * earlier, (later**2 + earlier**2) / 2
    return np.array([np.nansum(terms, dtype=float) for terms in products])


def _ridge(size: int, count: int, persistence: float) -> Floats:
    """The prior precision of each coefficient. It counts for less as the record grows."""
    ridge = np.full(size, 50.0)
    ridge[:count] = 8 * np.arange(1, count + 1) ** 0.7  # the nearest may have large ones
    # Persistent residuals say less of the neighbours than their number suggests.
    ridge[: count + 2 * lagged_count(count)] *= (1 + persistence) / (1 - persistence)
    ridge[-2:] = 4.0, _PRIOR_COUNT
    return ridge


def _pooling(n_parts: int) -> Floats:
    """How much each part's covariance takes from the sums of each part."""
    own = np.eye(n_parts)
    pooling = own + _FROM_ADJACENT * (np.roll(own, 1, 0) + np.roll(own, -1, 0)) + _FROM_ALL
    return pooling / pooling.max()
