"""Withholds observed cells, refits without them, and scores the fill beside simple baselines."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.holdout import gather, hidden_cells, hide, plan_holdout, predict_simply
from xtvd._core.arrays import Floats, Ints
from xtvd._core.preprocess.regressors import harmonics, natural_periods
from xtvd._core.scoring.mask import WithheldValues
from xtvd._core.scoring.scores import QUANTILES, CellScores
from xtvd._core.selfcheck.baselines import Spread, climate_at
from xtvd._errors import InputError, XtvdWarning, notify
from xtvd._labels import Frame, Survey
from xtvd._labels.wording import counted
from xtvd._model.inputs import Data, read_for_fit
from xtvd._model.model import Model, fit_model
from xtvd._pipeline.group import VariableGroup
from xtvd._pipeline.options import FillOptions, FitOptions
from xtvd._validation.table import VariableScores, labelled, require_free_names

_FEWEST_CELLS = 10
_MOST_CELLS_AT_ONCE = 2**21
_TOLERATED_LOSS = 0.05
# The baselines learn their sds on cells of their own, drawn with a seed that no user would give.
_OTHER_SEED = 2**40


@dataclass(frozen=True)
class _Withheld:
    """One variable without its withheld cells, and those that are scored."""

    visible: Any
    cells: WithheldValues


def cross_validate(data: Data, checked: FitOptions) -> xr.Dataset:
    """The scores that `docs/validation.md` describes."""
    frame, surveys = read_for_fit(data, checked)
    require_free_names(frame)
    withheld_of = {
        name: _withhold(frame, name, surveys[name], checked.seed) for name in frame.variables
    }

    thinned = frame.dataset.copy()
    for name, withheld in withheld_of.items():
        thinned[name] = thinned.variables[name].copy(
            data=frame.unstack(withheld.visible, name).data
        )
    refit = replace(checked, dims=(frame.time_dim, *frame.space_dims), variables=frame.variables)
    if checked.checkpoint is not None:
        # This is a fit of other data, which must neither resume the user's nor replace it.
        refit = replace(refit, checkpoint=checked.checkpoint.rstrip("/\\") + ".validation")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XtvdWarning)  # all were given for the whole record
        left, left_surveys = read_for_fit(thinned, refit)
    model = fit_model(left, left_surveys, refit)

    results = {}
    for group in (fit.group for fit in model._fits):
        own = _own_fills(model, group, left, left_surveys, withheld_of)
        for name in group.names:
            baselines = _baselines(frame, withheld_of[name], left_surveys[name], checked)
            results[name] = _scored(name, withheld_of[name].cells, own[name], *baselines)
    return labelled(results, frame, checked, model)


def _withhold(frame: Frame, name: str, survey: Survey, seed: int) -> _Withheld:
    withheld = _hide(frame, frame.matrix(name), survey, seed)
    observed, hidden = int(survey.count.sum()), len(withheld.cells.steps)
    if min(hidden, observed - hidden) < _FEWEST_CELLS:
        raise InputError(
            f"{name!r} has too few values to validate: {observed}, of which {hidden} could be "
            "withheld. Give a record with at least about 150, or leave it out of `variables`."
        )
    return withheld


def _hide(frame: Frame, matrix: Any, survey: Survey, seed: int) -> _Withheld:
    cycles = [cycle for cycle in (frame.time_axis.year, frame.time_axis.day) if cycle]
    plan = plan_holdout(matrix, survey, seed, cycles)
    return _Withheld(hide(matrix, plan), hidden_cells(matrix, plan))


def _own_fills(
    model: Model,
    group: VariableGroup,
    frame: Frame,
    surveys: dict[str, Survey],
    withheld_of: dict[str, _Withheld],
) -> dict[str, CellScores]:
    """A transformed or bounded variable is judged by its quantiles, and any other by its sd."""
    frame = replace(frame, variables=group.names)
    transforms = group.preprocessing.transforms
    levels = () if all(transform.is_identity for transform in transforms) else QUANTILES
    is_large = frame.time_axis.size * frame.sites.size > _MOST_CELLS_AT_ONCE
    if levels and is_large and not is_lazy(frame.dataset):
        # Each quantile is as large as the record, and only the withheld cells are wanted.
        steps = max(_MOST_CELLS_AT_ONCE // frame.sites.size, 1)
        frame = replace(frame, dataset=frame.dataset.chunk({frame.time_dim: steps}))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fill reaches", XtvdWarning)  # it is not delivered
        filled = model._fill(frame, surveys, FillOptions(quantiles=levels)).variables
    scores = {}
    for name, transform in zip(group.names, transforms, strict=True):
        cells, others = withheld_of[name].cells, [filled[f"{name}_sd"]]
        if not transform.is_identity:
            others = [filled[f"{name}_quantile"].isel(quantile=i) for i in range(len(levels))]
        mean, *spread = gather([frame.stack(v) for v in (filled[name], *others)], cells)
        if transform.is_identity:
            scores[name] = CellScores.of_gaussian(cells.values, mean, spread[0])
        else:
            scores[name] = CellScores.of_quantiles(cells.values, mean, np.array(spread))
    return scores


def _baselines(
    frame: Frame, withheld: _Withheld, survey: Survey, options: FitOptions
) -> tuple[CellScores, CellScores, Ints]:
    """Climatology and interpolation, and the length of the gap that each cell lies in.

    Their sds come from their errors on more cells, hidden among those that are left.
    """
    time_axis, cells, periods = frame.time_axis, withheld.cells, options.seasonal
    if isinstance(periods, str) or not periods:
        periods = natural_periods(time_axis.year, time_axis.day, time_axis.size)
    waves = harmonics(time_axis.ticks, periods)
    second = _hide(frame, withheld.visible, survey, options.seed + _OTHER_SEED)
    known = second.cells
    tried_climate, tried = predict_simply(second.visible, known, waves)
    climate, around = predict_simply(withheld.visible, cells, waves)
    tried_climate = climate_at(tried_climate, waves, known.steps, known.sites)
    climate = climate_at(climate, waves, cells.steps, cells.sites)

    def judged(values: Floats, tries: Floats) -> CellScores:
        errors, usual = tries - known.values, float(np.nanmean(survey.sd))
        spread = Spread.fit(errors, tried.remoteness, known.sites, frame.sites.size, usual)
        return CellScores.of_gaussian(
            cells.values, values, spread.sd(around.remoteness, cells.sites)
        )

    interpolation = judged(around.interpolated, tried.interpolated)
    return judged(climate, tried_climate), interpolation, around.lengths


def _scored(
    name: str,
    cells: WithheldValues,
    own: CellScores,
    climate: CellScores,
    line: CellScores,
    lengths: Ints,
) -> VariableScores:
    """All methods are scored on the same cells: those that each could fill."""
    scores = {"xtvd": own, "climatology": climate, "interpolation": line}
    kept = np.all([np.isfinite(one.error) for one in scores.values()], axis=0)
    if not kept.any():
        raise InputError(
            f"No withheld value of {name!r} could be filled, since its stations have too few "
            "others. Give a longer record, or leave it out of `variables`."
        )
    if 1 - kept.mean() > _TOLERATED_LOSS:
        notify(
            f"{counted(int((~kept).sum()), 'withheld value')} of {name!r}, out of {kept.size:,}, "
            "could not be filled and are not scored. Their stations have too few others."
        )
    scores = {
        filler: CellScores(one.error[kept], one.crps[kept], one.inside[:, kept])
        for filler, one in scores.items()
    }
    return VariableScores(cells.take(kept), lengths[kept], scores)
