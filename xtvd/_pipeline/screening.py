"""The search for outliers in one region: before a robust fit, and in a new record after it."""

from dataclasses import dataclass
from functools import partial

from xtvd._core.arrays import Ints
from xtvd._core.neighbours.fit import nearest_sites
from xtvd._core.neighbours.panel import panels_of
from xtvd._core.outliers.screening import screen
from xtvd._core.outliers.weights import BUDDIES, Outliers
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.record import Record
from xtvd._core.saved import saved
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.fitter import WARM_UP
from xtvd._core.ssm.loop import Run
from xtvd._core.ssm.signal import SmoothedStates
from xtvd._pipeline.problem import RegionProblem
from xtvd._pipeline.results import RegionFit

# An outlier makes its neighbours look wrong too, until a later round has it out of the way.
_ROUNDS = 3


@saved("Screening", {"buddies": "witnesses"}, buddies="site witness")
@dataclass(frozen=True)
class Screening:
    """The outliers of a record, and the nearby sites, (M, few), that were asked to confirm them."""

    outliers: Outliers
    buddies: Ints


def screen_outliers(
    problem: RegionProblem,
) -> tuple[tuple[Outliers | None, Ints | None], RegionProblem]:
    """The outliers and the buddies of a robust fit, and the problem with its outliers held down."""
    if not problem.settings.robust:
        return (None, None), problem
    found = problem.checkpointed("screening", partial(_screening, problem))
    weighed = problem.with_record(problem.record.edited(found.outliers.weigh))
    return (found.outliers, found.buddies), weighed


def _screening(problem: RegionProblem) -> Screening:
    """Weigh each value, with a quick fit of constant dynamics. Neighbours join in round two."""
    record, outliers = problem.record, Outliers.gross(problem.record, problem.regressors.matrix)
    weighed = problem.with_record(record.edited(outliers.weigh))
    factors, neighbours = weighed.model.warm_up("screening 1").factors, None
    buddies = nearest_sites(factors, problem.positions, BUDDIES)
    for number in range(1 + _ROUNDS):
        if number == 1:
            factors = weighed.model.run("screening 2", partial(Run, factors), WARM_UP).factors
        panels = weighed.smooth(factors)[1]
        if number:
            neighbours = weighed.fit_neighbours(factors, panels, neighbours)
        outliers = screen(
            record, panels, neighbours, factors.noise.mean, problem.regressors, buddies
        )
        weighed = problem.with_record(record.edited(outliers.weigh))
    return Screening(outliers, buddies)


def screen_new_record(
    fit: RegionFit, record: Record, regressors: Regressors, chain: Chain
) -> Outliers | None:
    """The outliers of another record, if the fit is robust. Its weights must be on those steps."""
    if fit.buddies is None:
        return None
    factors, outliers = fit.factors, Outliers.gross(record, regressors.matrix)
    for _ in range(_ROUNDS):
        weighed = record.edited(outliers.weigh)
        states = SmoothedStates.of(factors, chain, weighed, fit.states.window_length)
        panels = panels_of(factors, states, chain, weighed)
        outliers = screen(
            record, panels, fit.neighbours, factors.noise.mean, regressors, fit.buddies
        )
    return outliers
