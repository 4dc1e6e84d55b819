"""The course of one region's fit.

Where the dynamics are to be chosen or the error bars calibrated, most of the work is first done
without some probe cells, and judged on them. The fit then goes on with all the data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from xtvd._core import predictors
from xtvd._core.arrays import Floats, Ints
from xtvd._core.calibration import Calibration
from xtvd._core.chain import Chain
from xtvd._core.fitted import SCREENINGS, Fitted, panels_of, screen
from xtvd._core.loop import Run, iterate
from xtvd._core.neighbours import Neighbours
from xtvd._core.outliers import WITNESSES_ASKED, Outliers
from xtvd._core.panel import Panels
from xtvd._core.posterior import Factors, Posterior
from xtvd._core.probes import Probes, Scored
from xtvd._core.problem import Calendar, Settings
from xtvd._core.record import Record
from xtvd._core.saved import saved
from xtvd._core.signal import Smoothed
from xtvd._core.start import constant_start, mixed_start, padded

_WARM_UP = 5  # iterations with constant dynamics, before the weights start
_RACE = 12  # iterations that each start gets
_SWEEPS = 3  # of the weights and matrices in an iteration, while the weights find their shape
_SMOOTHNESS = (1.0, 4.0, 16.0)  # of each start's weights in turn, in steps
_TRIAL_TOLERANCE = 3e-4  # unless the fit's own is larger


class Journal(Protocol):
    """Follows a fit, and may know its stages from an earlier run that was cut short."""

    def recall(self, stage: str) -> Any:
        """What was last noted of this stage, or None."""

    def note(self, stage: str, state: Any) -> None:
        """A stage has got this far. `state` will change later, so it must be copied to be kept."""


@saved(bounds="iteration", seconds="iteration", probe_errors="dynamics kind")
@dataclass(frozen=True)
class Outcome:
    """How a fit went."""

    dynamics: str
    bounds: Floats
    seconds: Floats
    converged: bool
    bound_fell: bool
    probe_errors: Floats  # (2, 3): constant and varying, by kind of gap; NaN if not compared
    scored: Scored | None = None


@saved(errors="dynamics kind")
@dataclass(frozen=True)
class Trial:
    """What the probes decided."""

    dynamics: str
    factors: Factors
    neighbours: Neighbours | None
    calibration: Calibration
    errors: Floats
    scored: Scored | None = None


@saved(witnesses="site witness")
@dataclass(frozen=True)
class Screening:
    """What a robust fit makes of the values."""

    outliers: Outliers
    witnesses: Ints


def fit(
    record: Record,
    calendar: Calendar,
    groups: Ints,
    positions: Floats | None,
    settings: Settings,
    journal: Journal,
) -> tuple[Fitted, Outcome]:
    """Fit a standardised record whose sites have these noise `groups` and `positions`, (M, 3)."""
    chain = Chain(settings.n_states, padded(calendar.regressors))
    whole = _Fitter(record, calendar, groups, positions, settings, journal, chain)
    outliers = witnesses = None
    if settings.robust:
        outliers, witnesses = vars(whole.remembered("screening", whole.screening)).values()
        whole = replace(whole, record=record.edited(outliers.weigh))
    trial = whole.remembered("trial", whole.trial)
    run = whole.run("fit", lambda: Run(trial.factors), settings.max_iter, settings.tol)
    smoothed, panels = whole.smooth(run.factors)
    neighbours = whole.neighbours(run.factors, panels, trial.neighbours)
    outcome = Outcome(
        trial.dynamics,
        np.array(run.bounds),
        np.array(run.seconds),
        run.has_settled(whole.n_values, settings.tol),
        run.has_fallen(whole.n_values),
        trial.errors,
        trial.scored,
    )
    fitted = Fitted(run.factors, neighbours, trial.calibration, smoothed, outliers, witnesses)
    return fitted, outcome


@dataclass
class _Fitter:
    """The stages of a fit to one record. All work in one chain, the bulk of the memory."""

    record: Record
    calendar: Calendar
    groups: Ints
    positions: Floats | None
    settings: Settings
    journal: Journal
    chain: Chain

    @property
    def n_values(self) -> int:
        return max(self.record.n_values, 1)

    def remembered(self, stage: str, work: Callable[[], Any]) -> Any:
        if (result := self.journal.recall(stage)) is None:
            result = work()
            self.journal.note(stage, result)
        return result

    def run(
        self, stage: str, start: Callable[[], Run], limit: int, tol: float = 0.0, sweeps: int = 1
    ) -> Run:
        """Carry a run on until it has settled, or has `limit` iterations in all."""
        run = self.journal.recall(stage) or start()
        posterior = Posterior(run.factors, self.chain, self.record.tiles)
        limit, note = min(limit, self.settings.max_iter), partial(self.journal.note, stage)
        iterate(run, posterior, self.n_values, limit, tol, sweeps, note)
        return run

    def warm_up(self, stage: str = "warm-up") -> Run:
        def start() -> Run:
            rng = np.random.default_rng([self.settings.seed, 2])
            return Run(constant_start(self.record.tiles, self.chain, self.groups, rng).factors)

        return self.run(stage, start, _WARM_UP)

    def race(self, constant: Factors, dynamics: str) -> Run:
        """The start with the highest bound after a few iterations."""
        settings = self.settings

        def start(index: int) -> Run:
            posterior = Posterior(constant, self.chain, self.record.tiles)
            posterior.update_states()
            shape = settings.n_matrices, self.calendar.n_drives
            smoothness = _SMOOTHNESS[index % len(_SMOOTHNESS)]
            rng = np.random.default_rng([settings.seed, 3, index])
            return Run(mixed_start(posterior, dynamics, *shape, smoothness, rng).factors)

        runs = (
            self.run(f"start {index + 1}", partial(start, index), _RACE, sweeps=_SWEEPS)
            for index in range(settings.restarts)
        )
        return max(runs, key=lambda run: run.bounds[-1])

    def rivals(self) -> dict[str, Factors]:
        """Nearly finished fits with each of the dynamics that may be chosen; the constant first."""
        dynamics, limit = self.settings.dynamics, self.settings.max_iter
        warm, found = self.warm_up(), {}
        tol = max(_TRIAL_TOLERANCE, self.settings.tol)
        if dynamics != "constant":
            kind = "varying" if dynamics == "auto" else dynamics
            best = self.race(warm.factors, kind)
            found[kind] = self.run(kind, lambda: best, limit, tol, _SWEEPS).factors
        if dynamics in ("auto", "constant"):
            found = {"constant": self.run("constant", lambda: warm, limit, tol).factors} | found
        return found

    def trial(self) -> Trial:
        """Start the fit, and where that is asked for, choose its dynamics and calibrate it."""
        settings, errors = self.settings, np.full((2, 3), np.nan)
        dynamics, calibration = settings.dynamics, Calibration.none(self.calendar.waves.shape[1])
        probes = None
        if settings.calibrate or dynamics == "auto":
            probes = Probes.draw(self.record, settings.seed)
        if probes is None:
            # A record too small to spare any probes is too small to learn varying dynamics from.
            dynamics, run = "constant" if dynamics == "auto" else dynamics, self.warm_up()
            run = run if dynamics == "constant" else self.race(run.factors, dynamics)
            return Trial(dynamics, run.factors, None, calibration, errors)

        rest = replace(self, record=probes.without(self.record))
        rivals, found = rest.rivals(), []
        for factors in rivals.values():
            smoothed, panels = rest.smooth(factors)
            found.append(probes.errors(smoothed.mean[1:], factors.loadings.mean))
        if dynamics == "auto":
            errors = np.array(found)
            dynamics = "constant" if _favour_constant(errors) else "varying"
        if not settings.calibrate:
            return Trial(dynamics, rivals[dynamics], None, calibration, errors)
        if rivals[dynamics] is not factors:
            factors = rivals[dynamics]
            panels = rest.smooth(factors)[1]
        neighbours = rest.neighbours(factors, panels, None)
        calibration, scored = probes.calibrate(
            panels, neighbours, factors, self.chain, self.calendar
        )
        return Trial(dynamics, factors, neighbours, calibration, errors, scored)

    def screening(self) -> Screening:
        """Weigh each value, with a quick fit of constant dynamics."""
        record, calendar = self.record, self.calendar
        outliers = Outliers.gross(record)
        weighed = replace(self, record=record.edited(outliers.weigh))
        factors, neighbours = weighed.warm_up("screening 1").factors, None
        witnesses = self.candidates(factors, WITNESSES_ASKED)
        for number in range(1 + SCREENINGS):
            if number == 1:
                factors = weighed.run("screening 2", partial(Run, factors), _WARM_UP).factors
            panels = weighed.smooth(factors)[1]
            if number:
                neighbours = weighed.neighbours(factors, panels, neighbours)
            outliers = screen(record, panels, neighbours, factors, calendar, witnesses)
            weighed = replace(self, record=record.edited(outliers.weigh))
        return Screening(outliers, witnesses)

    def smooth(self, factors: Factors) -> tuple[Smoothed, Panels]:
        """q(X), and the record's panels until the chain is next used."""
        smoothed = Smoothed.of(factors, self.chain, self.record, self.settings.window_length)
        return smoothed, panels_of(factors, smoothed, self.chain, self.record)

    def candidates(self, factors: Factors, count: int) -> Ints:
        values, vectors = np.linalg.eigh(factors.state_scatter)
        loadings = factors.loadings.mean[:, : self.chain.size] @ (vectors * np.sqrt(values))
        return predictors.candidates(self.positions, loadings, count)

    def neighbours(
        self, factors: Factors, panels: Panels, earlier: Neighbours | None
    ) -> Neighbours | None:
        """The neighbour stage, from scratch or by refining an `earlier` one."""
        count = min(self.settings.neighbours, self.record.shape[1] - 1)
        if not self.settings.neighbours:
            return None
        self.journal.note("neighbours", None)
        noise, parts = factors.noise.mean, self.calendar.parts
        if earlier is None:
            near = self.candidates(factors, 3 * count)
            kin = np.zeros(near.shape, bool)
            if self.positions is not None:
                together = (self.positions[near] == self.positions[:, None]).all(2)
                kin = together & (self.groups[near] != self.groups[:, None])
            rows, lags = predictors.choose(panels, near, kin, count, self.calendar.periods)
            earlier = Neighbours.fit(panels, rows, lags, count, parts, noise)
        return earlier.refined(panels, parts, noise)


def _favour_constant(errors: Floats) -> bool:
    """Whether varying dynamics do worse overall, or gain little and lose in one kind of gap."""
    ratios = errors[1] / np.maximum(errors[0], 1e-30)
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) == 0:
        return True
    mean = np.prod(ratios) ** (1 / len(ratios))
    return bool(mean > (0.95 if ratios.max() > 1.03 else 1))
