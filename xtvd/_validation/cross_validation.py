"""Withholds observed cells, refits without them, and scores the fill beside simple baselines."""

import numpy as np
import xarray as xr

from xtvd._core.scoring.years import StationYears
from xtvd._errors import InputError, notify
from xtvd._labels import Frame, Survey
from xtvd._labels.wording import counted
from xtvd._model.description import describe_fit
from xtvd._model.inputs import Data, read_for_fit
from xtvd._pipeline.options import FitOptions
from xtvd._validation.baselines import score_baselines
from xtvd._validation.refit import Refit
from xtvd._validation.table import VariableScores, YearScores, labelled, require_free_names
from xtvd._validation.withholding import Gaps, WholeYears, Withheld

_FEWEST_CELLS = 10
_TOLERATED_LOSS = 0.05


def cross_validate(data: Data, options: FitOptions) -> xr.Dataset:
    """The scores that `docs/validation.md` describes."""
    frame, surveys = read_for_fit(data, options)
    require_free_names(frame)
    gaps, refit = _score_gaps(frame, surveys, options)
    fits = {name: describe_fit(refit.model._fit_of(name)) for name in gaps}
    years = _score_years(frame, surveys, options, [name for name in gaps if refit.turn_of(name)])
    return labelled(gaps, years, fits, frame, options)


def _score_gaps(
    frame: Frame, surveys: dict[str, Survey], options: FitOptions
) -> tuple[dict[str, VariableScores], Refit]:
    """Each variable's scores in the four shorter kinds of gap, and the refit that gave them."""
    gaps, withheld_of = Gaps(frame, options.seed), {}
    for name in frame.variables:
        withheld_of[name] = gaps.withhold(frame.matrix(name), surveys[name])
        observed, hidden = int(surveys[name].count.sum()), len(withheld_of[name].cells.steps)
        if min(hidden, observed - hidden) < _FEWEST_CELLS:
            raise InputError(
                f"{name!r} has too few values to validate: {observed}, of which {hidden} could be "
                "withheld. Give a record with at least about 150, or leave it out of `variables`."
            )
    refit = Refit.without(withheld_of, frame, options, ".validation")
    results = _score(refit, withheld_of, gaps, options)
    if unscored := [name for name in withheld_of if name not in results]:
        raise InputError(
            f"No withheld value of {unscored[0]!r} could be filled, since its stations have too "
            "few others. Give a longer record, or leave it out of `variables`."
        )
    return results, refit


def _score_years(
    frame: Frame, surveys: dict[str, Survey], options: FitOptions, angles: list[str]
) -> dict[str, YearScores]:
    """The scores of the variables that have whole years to spare.

    Years have a refit of their own, so that they change no score of the other kinds.
    """
    if (whole := WholeYears.of(frame, options.seed)) is None:
        return {}
    withheld_of = {n: whole.withhold(frame.matrix(n), surveys[n]) for n in frame.variables}
    # The annual mean of a direction's numbers means nothing.
    linear = {n: w for n, w in withheld_of.items() if n not in angles}
    if not (spared := {n: own for n, own in linear.items() if len(own.cells.steps)}):
        return {}
    withheld_of = linear if options.joint is True else spared
    refit = Refit.without(withheld_of, frame, options, ".validation-years")
    if not (results := _score(refit, withheld_of, whole, options)):
        return {}
    cells_of = {name: result.cells for name, result in results.items()}
    inside = refit.annual_intervals_hold(cells_of, whole.years, options.seed)
    return {
        name: YearScores(result, StationYears.of(result.cells, whole.years), inside[name])
        for name, result in results.items()
    }


def _score(
    refit: Refit, withheld_of: dict[str, Withheld], kinds: Gaps | WholeYears, options: FitOptions
) -> dict[str, VariableScores]:
    """Score every filler on the cells that each could fill. A variable with none is left out."""
    results = {}
    for name, own in refit.score_fills({n: w.cells for n, w in withheld_of.items()}).items():
        withheld, survey = withheld_of[name], refit.surveys[name]
        if not len(withheld.cells.steps):
            continue
        second = kinds.withhold(withheld.visible, survey, again=True)
        baselines, lengths = score_baselines(
            refit.frame, withheld, second, survey, options, refit.turn_of(name)
        )
        scores = {"xtvd": own, **baselines}
        kept = np.all([np.isfinite(one.error) for one in scores.values()], axis=0)
        if not kept.any():
            continue
        if 1 - kept.mean() > _TOLERATED_LOSS:
            notify(
                f"{counted(int((~kept).sum()), 'withheld value')} of {name!r}, out of "
                f"{kept.size:,}, could not be filled and are not scored. Their stations have too "
                "few others."
            )
        scores = {filler: one.take(kept) for filler, one in scores.items()}
        results[name] = VariableScores(withheld.cells.take(kept), lengths[kept], scores)
    return results
