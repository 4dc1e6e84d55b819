"""One region's data and settings, with the operations that the steps of its fit share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.neighbours.fit import first_estimate
from xtvd._core.neighbours.panel import Panels, panels_of
from xtvd._core.neighbours.regression import NeighbourRegression
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.record import Record
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.fitter import SWEEPS, FitObserver, StateSpaceFitter
from xtvd._core.ssm.loop import Run
from xtvd._core.ssm.posterior import Factors
from xtvd._core.ssm.signal import SmoothedStates
from xtvd._core.ssm.start import padded
from xtvd._core.ssm.weights import ConstantWeights
from xtvd._core.uncertainty.held_out import HeldOutCells
from xtvd._pipeline.results import FitDiagnostics, RegionFit
from xtvd._pipeline.settings import Settings

Result = TypeVar("Result")


@dataclass(frozen=True)
class RegionProblem:
    """A standardised (N, M) record and all that its fit takes."""

    model: StateSpaceFitter  # holds the record
    regressors: Regressors
    positions: Floats | None  # (M, 3)
    settings: Settings
    # What broke down numerically and what was done instead. Copies of a problem share the list.
    failures: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        record: Record,
        regressors: Regressors,
        noise_groups: Ints,
        positions: Floats | None,
        settings: Settings,
        observer: FitObserver,
    ) -> "RegionProblem":
        chain = Chain(settings.n_states, padded(regressors.matrix))
        model = StateSpaceFitter(
            record,
            chain,
            noise_groups,
            settings.max_iter,
            settings.seed,
            observer,
            settings.stops_early,
        )
        return cls(model, regressors, positions, settings)

    @property
    def record(self) -> Record:
        return self.model.record

    def with_record(self, record: Record) -> "RegionProblem":
        """The same problem for an edited record, such as one without some cells."""
        return replace(self, model=replace(self.model, record=record))

    def checkpointed(self, name: str, work: Callable[[], Result]) -> Result:
        """The result of some work, from the checkpoint if that has it under this `name`."""
        if (result := self.model.observer.recall(name)) is None:
            result = work()
            self.model.observer.note(name, result)
        return result

    def without(self, cells: HeldOutCells) -> "RegionProblem":
        """The same problem without some cells, on which its runs may then be judged."""
        judge = cells.errors if self.settings.stops_early else None
        return replace(
            self, model=replace(self.model, record=cells.without(self.record), judge=judge)
        )

    def finish(self, start: Factors, iterations: int) -> Run:
        """Go on from a `start` for so many `iterations`; with 0, until the bound has settled."""
        settings, mixed = self.settings, not isinstance(start.weights, ConstantWeights)
        limit, sweeps = iterations or settings.max_iter, SWEEPS if iterations and mixed else 1
        run = self.model.run("fit", lambda: Run(start), limit, settings.tol, sweeps)
        if mixed and settings.restarts > 1 and not iterations:
            return self.model.retried(run, settings.tol)
        return run

    def smooth(self, factors: Factors) -> tuple[SmoothedStates, Panels]:
        """q(X), and the neighbour stage's view of the record, which holds until the next run."""
        chain = self.model.chain
        states = SmoothedStates.of(factors, chain, self.record, self.settings.window_length)
        return states, panels_of(factors, states, chain, self.record)

    def fit_neighbours(
        self, factors: Factors, panels: Panels, earlier: NeighbourRegression | None
    ) -> NeighbourRegression | None:
        """The neighbour stage, from scratch or by refining an `earlier` one.

        If that breaks down, the earlier one stands, or else the model alone.
        """
        if not (count := self.settings.neighbours):
            return None
        self.model.observer.note("neighbours", None)
        try:
            start = earlier or first_estimate(
                factors, panels, self.regressors, self.positions, count
            )
            return start.refined(panels, self.regressors.parts, factors.noise.mean)
        except np.linalg.LinAlgError as error:
            instead = "left out" if earlier is None else "kept as it was learnt on most of the data"
            self.failures.append(f"the neighbour stage broke down ({error}), so it is {instead}")
            return earlier


FitRegion = Callable[[RegionProblem], tuple[RegionFit, FitDiagnostics]]


def with_second_try(
    fit_region: FitRegion, problem: RegionProblem
) -> tuple[RegionFit, FitDiagnostics]:
    """Fit a region. If that breaks down and the dynamics were left to choose, try constant ones."""
    try:
        return fit_region(problem)
    except np.linalg.LinAlgError as error:
        if problem.settings.dynamics != "auto":
            raise
        failures = [f"the first try broke down ({error}), so the dynamics are constant"]
    model = replace(problem.model, observer=_SecondTry(problem.model.observer))
    settings = replace(problem.settings, dynamics="constant")
    return fit_region(replace(problem, model=model, settings=settings, failures=failures))


@dataclass(frozen=True)
class _SecondTry:
    """An observer that keeps the steps of a second try apart from those of the first."""

    observer: FitObserver

    def recall(self, name: str) -> Any:
        return self.observer.recall(f"second {name}")

    def note(self, name: str, state: Any) -> None:
        self.observer.note(f"second {name}", state)
