"""The course of one region's fit.

Where the dynamics are to be chosen or the error bars calibrated, most of the work is first done
without some probe cells, and judged on them. The fit then goes on with all the data.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.comparison import is_clearly_worse
from xtvd._core.neighbours import predictors
from xtvd._core.neighbours.panel import Panels
from xtvd._core.neighbours.regression import NeighbourRegression
from xtvd._core.outliers.weights import BUDDIES, Outliers
from xtvd._core.records.record import Record
from xtvd._core.saved import saved
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.loop import Run, iterate
from xtvd._core.ssm.posterior import Factors, Posterior
from xtvd._core.ssm.settings import Regressors, Settings
from xtvd._core.ssm.signal import SmoothedStates
from xtvd._core.ssm.start import constant_start, mixed_start, padded
from xtvd._core.uncertainty.held_out import HeldOutCells, HeldOutPredictions
from xtvd._core.uncertainty.variance import VarianceCalibration
from xtvd._pipeline.results import SCREENINGS, RegionFit, panels_of, screen

_WARM_UP = 5  # iterations with constant dynamics, before the weights start
_RACE = 12  # iterations that each start gets
_SWEEPS = 3  # of the weights and matrices in an iteration, while the weights find their shape
_SMOOTHNESS = (1.0, 4.0, 16.0)  # of each start's weights in turn, in steps
_TRIAL_TOLERANCE = 3e-4  # unless the fit's own is larger
_FORGETTING = 5  # iterations without the probes, for a fit that has seen them
# Learnt from fewer steps, with no probes to show it, the neighbour stage can extrapolate wildly.
_FEWEST_UNCHECKED_STEPS = 16
_STAGE_MARGIN = 0.02  # the share by which the neighbour stage may raise the RMSE, and stay


class FitObserver(Protocol):
    """Follows a fit, and may know its stages from an earlier run that was cut short."""

    def recall(self, stage: str) -> Any:
        """What was last noted of this stage, or None."""

    def note(self, stage: str, state: Any) -> None:
        """A stage has got this far. `state` will change later, so it must be copied to be kept."""


@saved("Outcome", bounds="iteration", seconds="iteration", probe_errors="dynamics kind")
@dataclass(frozen=True)
class FitDiagnostics:
    """How a fit went."""

    dynamics: str
    bounds: Floats
    seconds: Floats
    converged: bool
    bound_fell: bool
    probe_errors: Floats  # (2, 3): constant and varying, by kind of gap; NaN if not compared
    scored: HeldOutPredictions | None = None
    failures: tuple[str, ...] = ()  # what broke down numerically, and what was done instead


@saved("Trial", errors="dynamics kind")
@dataclass(frozen=True)
class ModelSelection:
    """What the probes decided."""

    dynamics: str
    factors: Factors
    neighbours: NeighbourRegression | None
    calibration: VarianceCalibration
    errors: Floats
    scored: HeldOutPredictions | None = None
    drops_neighbours: bool = False  # since that stage failed, or cannot be trusted
    failures: tuple[str, ...] = ()


@saved("Screening", {"buddies": "witnesses"}, buddies="site witness")
@dataclass(frozen=True)
class Screening:
    """What a robust fit makes of the values."""

    outliers: Outliers
    buddies: Ints


def fit(
    record: Record,
    regressors: Regressors,
    groups: Ints,
    positions: Floats | None,
    settings: Settings,
    observer: FitObserver,
) -> tuple[RegionFit, FitDiagnostics]:
    """Fit a standardised record whose sites have these noise `groups` and `positions`, (M, 3)."""
    chain = Chain(settings.n_states, padded(regressors.matrix))
    whole = _Fitter(record, regressors, groups, positions, settings, observer, chain)
    try:
        return whole.fit()
    except np.linalg.LinAlgError as error:
        if settings.dynamics != "auto":
            raise
        failures = [f"varying dynamics broke down ({error}), so they are constant"]
    settings, observer = replace(settings, dynamics="constant"), _SecondTry(observer)
    return replace(whole, settings=settings, observer=observer, failures=failures).fit()


@dataclass(frozen=True)
class _SecondTry:
    """A journal whose stages are kept apart from those of the first try."""

    observer: FitObserver

    def recall(self, stage: str) -> Any:
        return self.observer.recall(f"second {stage}")

    def note(self, stage: str, state: Any) -> None:
        self.observer.note(f"second {stage}", state)


@dataclass
class _Fitter:
    """The stages of a fit to one record. All work in one chain, the bulk of the memory."""

    record: Record
    regressors: Regressors
    groups: Ints
    positions: Floats | None
    settings: Settings
    observer: FitObserver
    chain: Chain
    failures: list[str] = field(default_factory=list)

    def fit(self) -> tuple[RegionFit, FitDiagnostics]:
        settings, whole = self.settings, self
        outliers = buddies = None
        if settings.robust:
            outliers, buddies = vars(self.remembered("screening", self.screening)).values()
            whole = replace(self, record=self.record.edited(outliers.weigh))
        trial = whole.remembered("trial", whole.trial)
        run = whole.run("fit", lambda: Run(trial.factors), settings.max_iter, settings.tol)
        scored = trial.scored if settings.calibrate or not settings.check else whole.score(run)
        smoothed, panels = whole.smooth(run.factors)
        neighbours = None
        if not trial.drops_neighbours:
            neighbours = whole.neighbours(run.factors, panels, trial.neighbours)
        outcome = FitDiagnostics(
            trial.dynamics,
            np.array(run.bounds),
            np.array(run.seconds),
            run.has_settled(whole.n_values, settings.tol),
            run.has_fallen(whole.n_values),
            trial.errors,
            scored,
            tuple(dict.fromkeys([*trial.failures, *self.failures])),
        )
        fitted = RegionFit(run.factors, neighbours, trial.calibration, smoothed, outliers, buddies)
        return fitted, outcome

    @property
    def n_values(self) -> int:
        return max(self.record.n_values, 1)

    def remembered(self, stage: str, work: Callable[[], Any]) -> Any:
        if (result := self.observer.recall(stage)) is None:
            result = work()
            self.observer.note(stage, result)
        return result

    def run(
        self, stage: str, start: Callable[[], Run], limit: int, tol: float = 0.0, sweeps: int = 1
    ) -> Run:
        """Carry a run on until it has settled, or has `limit` iterations in all."""
        run = self.observer.recall(stage) or start()
        posterior = Posterior(run.factors, self.chain, self.record.tiles)
        limit, note = min(limit, self.settings.max_iter), partial(self.observer.note, stage)
        iterate(run, posterior, self.n_values, limit, tol, sweeps, note)
        return run

    def warm_up(self, stage: str = "warm-up") -> Run:
        def start() -> Run:
            rng = np.random.default_rng([self.settings.seed, 2])
            return Run(constant_start(self.record.tiles, self.chain, self.groups, rng).factors)

        return self.run(stage, start, _WARM_UP)

    def best_restart(self, constant: Factors, dynamics: str) -> Run:
        """The start with the highest bound after a few iterations."""
        settings = self.settings

        def start(index: int) -> Run:
            posterior = Posterior(constant, self.chain, self.record.tiles)
            posterior.update_states()
            shape = settings.n_matrices, self.regressors.n_drives
            smoothness = _SMOOTHNESS[index % len(_SMOOTHNESS)]
            rng = np.random.default_rng([settings.seed, 3, index])
            return Run(mixed_start(posterior, dynamics, *shape, smoothness, rng).factors)

        best = None
        for index in range(settings.restarts):
            try:
                run = self.run(f"start {index + 1}", partial(start, index), _RACE, sweeps=_SWEEPS)
            except np.linalg.LinAlgError:  # another start may do
                if best is None and index == settings.restarts - 1:
                    raise
                continue
            if best is None or run.bounds[-1] > best.bounds[-1]:
                best = run
        assert best is not None
        return best

    def fit_candidates(self) -> dict[str, Factors]:
        """Nearly finished fits with each of the dynamics that may be chosen; the constant first."""
        dynamics, limit = self.settings.dynamics, self.settings.max_iter
        warm, found = self.warm_up(), {}
        tol = max(_TRIAL_TOLERANCE, self.settings.tol)
        if dynamics != "constant":
            kind = "varying" if dynamics == "auto" else dynamics
            best = self.best_restart(warm.factors, kind)
            found[kind] = self.run(kind, lambda: best, limit, tol, _SWEEPS).factors
        if dynamics in ("auto", "constant"):
            found = {"constant": self.run("constant", lambda: warm, limit, tol).factors} | found
        return found

    def trial(self) -> ModelSelection:
        """Start the fit, and where that is asked for, choose its dynamics and calibrate it."""
        settings, errors = self.settings, np.full((2, 3), np.nan)
        dynamics, calibration = (
            settings.dynamics,
            VarianceCalibration.none(self.regressors.waves.shape[1]),
        )
        held_out = None
        if settings.calibrate or dynamics == "auto":
            held_out = HeldOutCells.draw(self.record, settings.seed)
        if held_out is None:
            # A record too small to spare any probes is too small to learn varying dynamics from.
            dynamics, run = "constant" if dynamics == "auto" else dynamics, self.warm_up()
            run = run if dynamics == "constant" else self.best_restart(run.factors, dynamics)
            too_short = self.record.shape[0] < _FEWEST_UNCHECKED_STEPS
            return ModelSelection(dynamics, run.factors, None, calibration, errors, None, too_short)

        rest = replace(self, record=held_out.without(self.record))
        candidates, by_rival = rest.fit_candidates(), []
        for factors in candidates.values():
            smoothed, panels = rest.smooth(factors)
            by_rival.append(held_out.errors(smoothed.mean[1:], factors.loadings.mean))
        if dynamics == "auto":
            errors = np.array(by_rival)
            dynamics = "constant" if _favour_constant(errors) else "varying"
        if not settings.calibrate:
            return ModelSelection(dynamics, candidates[dynamics], None, calibration, errors)
        if candidates[dynamics] is not factors:
            factors = candidates[dynamics]
            panels = rest.smooth(factors)[1]
        neighbours = rest.neighbours(factors, panels, None)
        found, own = held_out.predict(panels, neighbours, factors.noise.mean, self.regressors)
        with_stage, without = found.mean - held_out.values, own.mean - held_out.values
        if is_clearly_worse(with_stage, without, held_out.steps, _STAGE_MARGIN):
            found, neighbours = own, None
        calibration, scored = held_out.calibrate(
            found, own.state_excess, neighbours, factors, self.chain, self.regressors
        )
        dropped, failures = neighbours is None, tuple(self.failures)
        return ModelSelection(
            dynamics, factors, neighbours, calibration, errors, scored, dropped, failures
        )

    def score(self, run: Run) -> HeldOutPredictions | None:
        """The paper's model on withheld cells, for a fit that was run on all the data.

        A copy of the fit goes on for a few iterations without those cells, so as to forget them.
        """
        if (held_out := HeldOutCells.draw(self.record, self.settings.seed)) is None:
            return None
        rest, factors = (
            replace(self, record=held_out.without(self.record)),
            copy.deepcopy(run.factors),
        )
        posterior = Posterior(factors, self.chain, rest.record.tiles)
        for _ in range(min(_FORGETTING, len(run.bounds))):
            posterior.iterate()
        _, own = held_out.predict(
            rest.smooth(factors)[1], None, factors.noise.mean, self.regressors
        )
        return held_out.scored(own, own.local_variance + own.state_excess + own.loading_excess)

    def screening(self) -> Screening:
        """Weigh each value, with a quick fit of constant dynamics."""
        record, regressors = self.record, self.regressors
        outliers = Outliers.gross(record)
        weighed = replace(self, record=record.edited(outliers.weigh))
        factors, neighbours = weighed.warm_up("screening 1").factors, None
        buddies = self.nearest(factors, BUDDIES)
        for number in range(1 + SCREENINGS):
            if number == 1:
                factors = weighed.run("screening 2", partial(Run, factors), _WARM_UP).factors
            panels = weighed.smooth(factors)[1]
            if number:
                neighbours = weighed.neighbours(factors, panels, neighbours)
            outliers = screen(record, panels, neighbours, factors, regressors, buddies)
            weighed = replace(self, record=record.edited(outliers.weigh))
        return Screening(outliers, buddies)

    def smooth(self, factors: Factors) -> tuple[SmoothedStates, Panels]:
        """q(X), and the record's panels until the chain is next used."""
        smoothed = SmoothedStates.of(factors, self.chain, self.record, self.settings.window_length)
        return smoothed, panels_of(factors, smoothed, self.chain, self.record)

    def nearest(self, factors: Factors, count: int) -> Ints:
        values, vectors = np.linalg.eigh(factors.state_scatter)
        loadings = factors.loadings.mean[:, : self.chain.size] @ (vectors * np.sqrt(np.abs(values)))
        return predictors.candidates(self.positions, loadings, count)

    def neighbours(
        self, factors: Factors, panels: Panels, earlier: NeighbourRegression | None
    ) -> NeighbourRegression | None:
        """The neighbour stage, from scratch or by refining an `earlier` one.

        If that breaks down, the earlier one stands, or else the model alone.
        """
        if not self.settings.neighbours:
            return None
        self.observer.note("neighbours", None)
        try:
            return self._neighbours(factors, panels, earlier)
        except np.linalg.LinAlgError as error:
            instead = "left out" if earlier is None else "kept as it was learnt on most of the data"
            self.failures.append(f"the neighbour stage broke down ({error}), so it is {instead}")
            return earlier

    def _neighbours(
        self, factors: Factors, panels: Panels, earlier: NeighbourRegression | None
    ) -> NeighbourRegression:
        count = min(self.settings.neighbours, self.record.shape[1] - 1)
        noise, parts = factors.noise.mean, self.regressors.parts
        if earlier is None:
            near = self.nearest(factors, 3 * count)
            kin = np.zeros(near.shape, bool)
            if self.positions is not None:
                together = (self.positions[near] == self.positions[:, None]).all(2)
                kin = together & (self.groups[near] != self.groups[:, None])
            rows, lags = predictors.choose(panels, near, kin, count, self.regressors.periods)
            earlier = NeighbourRegression.fit(panels, rows, lags, count, parts, noise)
        return earlier.refined(panels, parts, noise)


def _favour_constant(errors: Floats) -> bool:
    """Whether varying dynamics do worse overall, or gain little and lose in one kind of gap."""
    ratios = errors[1] / np.maximum(errors[0], 1e-30)
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) == 0:
        return True
    mean = np.prod(ratios) ** (1 / len(ratios))
    return bool(mean > (0.95 if ratios.max() > 1.03 else 1))
