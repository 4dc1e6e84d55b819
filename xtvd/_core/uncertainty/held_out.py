"""Observed cells that a fit is not shown at first, to be judged and calibrated on them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from xtvd._core.arrays import Floats, Ints
from xtvd._core.intervals import HALF_WIDTH, LEVEL
from xtvd._core.kernels import packed
from xtvd._core.kernels.threads import spans
from xtvd._core.neighbours.panel import Panels
from xtvd._core.neighbours.regression import NeighbourRegression, Prediction, predict
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.predictions import HeldOutPredictions
from xtvd._core.records.record import Record
from xtvd._core.records.windows import HALO
from xtvd._core.records.withholding import OUTAGE_STEPS, Kind, Withholding, uniform
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.posterior import Factors
from xtvd._core.uncertainty.variance import VarianceCalibration, memory_of

KINDS = (Kind.SCATTERED, Kind.OUTAGE, Kind.BLACKOUT)
_BLACKOUT_LENGTHS = (1, 2, 2, 3, 2, 1, 2, 5)
_FEWEST = 30  # in all
_MOST = 60_000  # of a kind; the other hidden cells are not scored


@dataclass(frozen=True)
class HeldOutCells:
    """The pattern of hidden cells, and n of them with their standardised values, each (n,).

    In a large record only a sample of the hidden cells is predicted.
    """

    withholding: Withholding
    steps: Ints
    sites: Ints
    kinds: Ints
    values: Floats

    @classmethod
    def draw(cls, record: Record, seed: int) -> "HeldOutCells | None":
        """Those of a record; None if it is too small to have enough."""
        n_values = record.n_values
        # Outages err as a whole, so a small record needs a larger share to have enough of them.
        shares = 0.03, float(np.clip(5000 / (n_values + 1), 0.03, 0.12)), 0.08
        # Odd seeds, since cross-validation hides cells with the even ones.
        plan = Withholding.draw(
            record.shape[0], 2 * seed + 1, shares, OUTAGE_STEPS, _BLACKOUT_LENGTHS
        )
        kept_share = np.array([0, *(_MOST / (np.array(shares) * n_values + 1))])
        found = []
        for tile in record:  # not `tiles`, which would be held beside those of the rest
            kinds = plan.kinds(tile.steps, tile.sites)
            rows, columns = np.nonzero(tile.observed & (kinds != Kind.SHOWN))
            steps, sites = rows + tile.steps.start, columns + tile.sites.start
            cells = steps, sites, kinds[rows, columns], tile.values[rows, columns]
            # A site's gap is scored whole or not at all.
            lots = uniform(~seed, np.where(cells[2] == Kind.SCATTERED, steps, steps >> 10), sites)
            kept = lots < kept_share[cells[2]]
            found.append([array[kept] for array in cells])
        steps, sites, kinds, values = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((sites, steps))
        if not _FEWEST <= len(order) <= 0.5 * n_values:
            return None
        return cls(plan, steps[order], sites[order], kinds[order], values[order])

    def without(self, record: Record) -> Record:
        """The record with every hidden cell missing."""
        return record.edited(self.withholding.hide)

    def errors(self, states: Floats, loadings: Floats) -> Floats:
        """The model's root mean square error for each kind of gap; NaN where there is none."""
        # In pieces that the cache holds, since this runs after every iteration of a trial.
        pieces = (
            (states[self.steps[p]], loadings[self.sites[p]]) for p in spans(len(self.steps), 512)
        )
        errors = np.concatenate([np.einsum("ne,ne->n", *piece) for piece in pieces]) - self.values
        groups = [errors[self.kinds == kind] for kind in KINDS]
        if len(loadings) == 1:  # a lone site's few outages are long blackouts, and mostly chance
            groups[1] = groups[1][:0]
        return np.array([np.sqrt(np.mean(e**2)) if len(e) else np.nan for e in groups])

    def predict(
        self,
        panels: Panels,
        neighbours: NeighbourRegression | None,
        noise: Floats,
        regressors: Regressors,
    ) -> tuple[Prediction, Prediction]:
        """The prediction here with the `neighbours`, and the model's own.

        `panels` are of the record without these cells.
        """
        parts = []
        for panel in panels():
            inside = slice(*np.searchsorted(self.steps, [panel.steps.start, panel.steps.stop]))
            cells = self.sites[inside], self.steps[inside] - panel.steps.start + HALO
            wanted = np.zeros(panel.guess.shape, bool)
            wanted[cells] = True
            staged = predict(panel, neighbours, noise, regressors[panel.steps], wanted)
            parts.append((staged.at(cells), Prediction.of_model(panel, noise).at(cells)))
        staged_parts, own_parts = zip(*parts, strict=True)
        return Prediction.joined(staged_parts), Prediction.joined(own_parts)

    def predicted(self, found: Prediction, variance: Floats) -> HeldOutPredictions:
        """These cells with their prediction and its whole variance."""
        return HeldOutPredictions(
            self.steps, self.sites, self.values, found.mean, variance, found.reporting_share
        )

    def calibrate(
        self,
        found: Prediction,
        state_variance: Floats,
        neighbours: NeighbourRegression | None,
        factors: Factors,
        chain: Chain,
        regressors: Regressors,
    ) -> tuple[VarianceCalibration, HeldOutPredictions]:
        """Fit the error bars to the errors of what was `found` here.

        The covariances in `chain` are of the record without these cells, and give each the
        `state_variance`.
        """
        waves = regressors.waves[self.steps]
        calibration = VarianceCalibration.fit(found, waves, self.values, self._effective_count())
        variances = calibration.variances_at(found, waves)
        variance = variances.sum(0)
        coherence = self._coherence(
            found.mean, variances, state_variance, factors, chain, neighbours
        )
        errors, out = (self.values - found.mean) / np.sqrt(variance), self.kinds == Kind.OUTAGE
        memory = memory_of(self.steps[out], self.sites[out], errors[out])
        calibration = replace(calibration, memory=memory, coherence=coherence)
        return calibration, self.predicted(found, variance)

    def _coherence(
        self,
        mean: Floats,
        variances: Floats,
        spread: Floats,
        factors: Factors,
        chain: Chain,
        neighbours: NeighbourRegression | None,
    ) -> float:
        """The factor on the states' share of the errors that suits a blackout's network mean."""
        cells, size = np.flatnonzero(self.kinds == Kind.BLACKOUT), chain.size
        steps, starts = np.unique(self.steps[cells], return_index=True)
        if len(steps) < _FEWEST:
            return 1.0
        reach = np.sqrt(variances[1] / (spread + 1e-30))[cells, None]
        summed = np.add.reduceat(reach * factors.loadings.mean[self.sites[cells], :size], starts)
        covariances = chain.forms[1 + steps, : packed.triangle(size)]
        together = packed.expected_quadratic(covariances, summed, np.zeros_like(covariances))
        error, local_variance, state_excess, loading_excess = (
            np.add.reduceat(term[cells], starts) for term in (self.values - mean, *variances)
        )
        shared = local_variance
        if neighbours is not None:
            entries = np.sqrt(variances[0, cells]), self.sites[cells], [*starts, len(cells)]
            noise = csr_array(entries, (len(steps), len(neighbours.rows))) @ neighbours.sharing
            shared = noise.power(2).sum(1)
        # What the states do not carry goes to the local noise.
        trials = np.linspace(0.3, 1.5, 61)[:, None]
        rest = shared * np.maximum(1 + (1 - trials) * state_excess / (local_variance + 1e-30), 0)
        sds = np.sqrt(trials * together + rest + loading_excess + 1e-30)
        # One factor cannot suit every length, and short blackouts are by far the commonest.
        short = (
            state_excess
            <= local_variance * np.median(state_excess / (local_variance + 1e-30)) + 1e-30
        )
        reached = np.quantile((np.abs(error) / sds)[:, short], LEVEL, axis=1) / HALF_WIDTH
        prior = np.log(trials[:, 0]) ** 2 / 0.5**2
        return float(trials[np.argmin(len(steps) * np.log(reached + 1e-30) ** 2 / 2 + prior), 0])

    def _effective_count(self) -> Floats:
        """Each cell as a share of an independent one. A blackout's step has about ten in all."""
        blackout = self.kinds == Kind.BLACKOUT
        together = np.bincount(self.steps, blackout)[self.steps]
        effective_count = np.where(self.kinds == Kind.OUTAGE, 1 / 5, 1 / 2)
        return np.where(blackout, 10 / (10 + together), effective_count)
