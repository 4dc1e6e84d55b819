"""The part of a region's fit that is done without some held-out cells, and judged on them.

Those cells choose the dynamics, decide whether the neighbour stage stays, and calibrate the error
bars. The fit to all the data then goes on from the chosen factors.
"""

import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.comparison import is_clearly_worse
from xtvd._core.neighbours.regression import NeighbourRegression
from xtvd._core.records.predictions import HeldOutPredictions
from xtvd._core.records.record import Record
from xtvd._core.saved import saved
from xtvd._core.ssm.fitter import SWEEPS
from xtvd._core.ssm.loop import Run
from xtvd._core.ssm.posterior import Factors, Posterior
from xtvd._core.uncertainty.held_out import HeldOutCells
from xtvd._core.uncertainty.variance import VarianceCalibration
from xtvd._pipeline.problem import RegionProblem
from xtvd._pipeline.results import FitDiagnostics

_TOLERANCE = 3e-4  # of the candidates' bounds, unless the fit's own is larger
_UNFINISHED, _LITTLE_SKILL = 0.01, 0.8  # a share of the error; an error, in the stations' sds
# The iterations with all the data after an early end, and in all for weights, which adapt slowly.
_FEWEST_LEFT, _LEAST_MIXED = 3, 13
_LONG_BLACKOUT, _LONG_SHARE = (6, 200), 0.02  # in steps; of all the gaps
_FORGETTING = 5  # iterations without the held-out cells, for a fit that has seen them
_STAGE_MARGIN = 0.02  # the share by which the neighbour stage may raise the RMSE, and stay
# Learnt from fewer steps, with no held-out cell to show it, that stage can extrapolate wildly.
_FEWEST_UNCHECKED_STEPS = 16


@saved("Trial", {"held_out": "scored"}, errors="dynamics kind")
@dataclass(frozen=True)
class ModelSelection:
    """What the held-out cells decided, and the fit without them to go on from."""

    dynamics: str
    factors: Factors
    neighbours: NeighbourRegression | None
    calibration: VarianceCalibration
    errors: Floats  # (2, 3): of constant and varying dynamics, by kind of gap; NaN if not compared
    held_out: HeldOutPredictions | None = None
    drops_neighbours: bool = False  # since that stage failed, or cannot be trusted
    failures: tuple[str, ...] = ()
    iterations_left: int = 0  # for all the data, if the held-out cells showed no more gain

    def diagnostics(
        self, problem: RegionProblem, run: Run, held_out: HeldOutPredictions | None
    ) -> FitDiagnostics:
        """How the whole fit went, given its last `run`."""
        n_values = problem.model.n_values
        return FitDiagnostics(
            dynamics=self.dynamics,
            bounds=np.array(run.bounds),
            seconds=np.array(run.seconds),
            converged=bool(self.iterations_left) or run.has_settled(n_values, problem.settings.tol),
            bound_fell=run.has_fallen(n_values),
            candidate_errors=self.errors,
            held_out=held_out,
            failures=tuple(dict.fromkeys([*self.failures, *problem.failures])),
        )


def select_model(problem: RegionProblem) -> ModelSelection:
    """Start the fit, and where that is asked for, choose its dynamics and calibrate it."""
    return problem.checkpointed("trial", partial(_selection, problem))


def _selection(problem: RegionProblem) -> ModelSelection:
    settings, regressors = problem.settings, problem.regressors
    dynamics, errors = settings.dynamics, np.full((2, 3), np.nan)
    calibration, cells = VarianceCalibration.none(regressors.waves.shape[1]), None
    if settings.calibrate or dynamics == "auto":
        cells = HeldOutCells.draw(problem.record, settings.seed)
    if cells is None:
        # A record too small to spare any cells is too small to learn varying dynamics from.
        dynamics, run = "constant" if dynamics == "auto" else dynamics, problem.model.warm_up()
        run = run if dynamics == "constant" else _best_restart(problem, run.factors, dynamics)
        too_short = problem.record.shape[0] < _FEWEST_UNCHECKED_STEPS
        return ModelSelection(dynamics, run.factors, None, calibration, errors, None, too_short)

    rest = problem.without(cells)
    candidates = _candidates(rest)
    if dynamics == "auto":
        errors = np.array([_errors(rest, cells, run) for run in candidates.values()])
        allowance = _allowance(errors[0]) if settings.stops_early else 0.0
        dynamics = "constant" if _favour_constant(errors, allowance) else "varying"
    run = candidates[dynamics]
    factors = run.factors
    if not settings.calibrate:
        return ModelSelection(dynamics, factors, None, calibration, errors)

    panels = rest.smooth(factors)[1]
    neighbours = rest.fit_neighbours(factors, panels, None)
    found, own = cells.predict(panels, neighbours, factors.noise.mean, regressors)
    with_stage, without = found.mean - cells.values, own.mean - cells.values
    if is_clearly_worse(with_stage, without, cells.steps, _STAGE_MARGIN):
        found, neighbours = own, None
    calibration, held_out = cells.calibrate(
        found, own.state_excess, neighbours, factors, problem.model.chain, regressors
    )
    dropped, failures = neighbours is None, tuple(problem.failures)
    left = 0  # without the neighbour stage, the model has to be finished
    if not dropped and run.has_stopped_gaining() and not _has_long_blackouts(problem.record):
        left = max(_FEWEST_LEFT, (_LEAST_MIXED - len(run.bounds)) * (dynamics != "constant"))
    return ModelSelection(
        dynamics, factors, neighbours, calibration, errors, held_out, dropped, failures, left
    )


def _has_long_blackouts(record: Record) -> bool:
    """Whether many gaps lie in blackouts longer than the held-out ones, but not endless.

    Their fill rests on the dynamics alone, and gains long after the held-out error has settled.
    """
    steps = record.blackouts(*_LONG_BLACKOUT)
    n_steps, n_sites = record.shape
    return bool(steps.sum() * n_sites > _LONG_SHARE * (n_steps * n_sites - record.n_values))


def _best_restart(problem: RegionProblem, constant: Factors, dynamics: str) -> Run:
    settings, n_drives = problem.settings, problem.regressors.n_drives
    return problem.model.best_restart(
        constant, dynamics, settings.n_matrices, n_drives, settings.restarts
    )


def _candidates(problem: RegionProblem) -> dict[str, Run]:
    """Nearly finished fits with each of the dynamics that may be chosen; the constant first."""
    model, settings = problem.model, problem.settings
    warm, found, tol = model.warm_up(), {}, max(_TOLERANCE, settings.tol)
    if settings.dynamics != "constant":
        kind = "varying" if settings.dynamics == "auto" else settings.dynamics
        best = _best_restart(problem, warm.factors, kind)
        found[kind] = model.run(kind, lambda: best, settings.max_iter, tol, SWEEPS)
    if settings.dynamics in ("auto", "constant"):
        found = {"constant": model.run("constant", lambda: warm, settings.max_iter, tol)} | found
    return found


def _errors(problem: RegionProblem, cells: HeldOutCells, run: Run) -> Floats:
    """A run's error in each kind of gap."""
    if run.errors is not None:
        # Varying dynamics may fall back for some iterations, while the weights lose their noise.
        return run.errors.min(0)
    return cells.errors(problem.smooth(run.factors)[0].mean[1:], run.factors.loadings.mean)


def _allowance(constant_errors: Floats) -> float:
    """What varying dynamics are yet to gain when their run has been ended early; or to lose.

    Where constant ones can hardly fill a blackout, as for daily rain, weights only add noise.
    """
    return -_UNFINISHED if constant_errors[-1] > _LITTLE_SKILL else _UNFINISHED


def _favour_constant(errors: Floats, allowance: float = 0.0) -> bool:
    """Whether varying dynamics do worse overall, or gain little and lose in one kind of gap."""
    ratios = errors[1] / np.maximum(errors[0], 1e-30)
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) == 0:
        return True
    mean = np.prod(ratios) ** (1 / len(ratios))
    return bool(mean > (0.95 if ratios.max() > 1.03 else 1 + allowance))


def predict_held_out(
    problem: RegionProblem, selection: ModelSelection, run: Run
) -> HeldOutPredictions | None:
    """The region's predictions of cells that it had not seen, for the stages that follow.

    A calibrated fit has them already. For the paper's model alone, a copy of the finished `run`
    goes on for a few iterations without those cells, so as to forget them.
    """
    if problem.settings.calibrate or not problem.settings.check:
        return selection.held_out
    if (cells := HeldOutCells.draw(problem.record, problem.settings.seed)) is None:
        return None
    rest, factors = problem.with_record(cells.without(problem.record)), copy.deepcopy(run.factors)
    posterior = Posterior(factors, rest.model.chain, rest.record.tiles)
    for _ in range(min(_FORGETTING, len(run.bounds))):
        posterior.iterate()
    _, own = cells.predict(rest.smooth(factors)[1], None, factors.noise.mean, problem.regressors)
    return cells.predicted(own, own.variance)
