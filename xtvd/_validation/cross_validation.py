"""Withholds observed cells, refits without them, and scores the fill beside simple baselines."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr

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
from xtvd._model.model import Model, fit
from xtvd._pipeline.group import Group
from xtvd._pipeline.options import FillOptions, FitOptions
from xtvd._validation.table import VariableScores, labelled, require_free_names

_FEWEST_CELLS = 10
_MOST_CELLS_AT_ONCE = 2**21
_TOLERATED_LOSS = 0.05
# The baselines learn their sds on cells of their own, drawn with a seed that no user would give.
_OTHER_SEED = 2**40


@dataclass(frozen=True)
class _Trial:
    """One variable without its withheld cells, and those that are scored."""

    visible: Any
    cells: WithheldValues


def cross_validate(data: Data, **options: Any) -> xr.Dataset:
    """See `TvdAccessor.cross_validate`, and `docs/validation.md`."""
    checked = FitOptions.of(options)
    frame, surveys = read_for_fit(data, checked)
    require_free_names(frame)
    trials = {name: _trial(frame, name, surveys[name], checked.seed) for name in frame.variables}

    thinned = frame.dataset.copy()
    for name, trial in trials.items():
        thinned[name] = thinned.variables[name].copy(data=frame.unstack(trial.visible, name).data)
    refit = replace(checked, dims=(frame.time_dim, *frame.space_dims), variables=frame.variables)
    if checked.checkpoint is not None:
        # This is a fit of other data, which must neither resume the user's nor replace it.
        refit = replace(refit, checkpoint=checked.checkpoint.rstrip("/\\") + ".validation")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XtvdWarning)  # all were given for the whole record
        left, left_surveys = read_for_fit(thinned, refit)
    model = fit(left, left_surveys, refit)

    results = {}
    for group in model._contents.groups:
        own = _own_fills(model, group, left, left_surveys, trials)
        for name in group.names:
            baselines = _baselines(frame, trials[name], left_surveys[name], checked)
            results[name] = _scored(name, trials[name].cells, own[name], *baselines)
    return labelled(results, frame, checked, model)


def _trial(frame: Frame, name: str, survey: Survey, seed: int) -> _Trial:
    trial = _withheld(frame, frame.matrix(name), survey, seed)
    observed, withheld = int(survey.count.sum()), len(trial.cells.steps)
    if min(withheld, observed - withheld) < _FEWEST_CELLS:
        raise InputError(
            f"{name!r} has too few values to validate: {observed}, of which {withheld} could be "
            "withheld. Give a record with at least about 150, or leave it out of `variables`."
        )
    return trial


def _withheld(frame: Frame, matrix: Any, survey: Survey, seed: int) -> _Trial:
    cycles = [cycle for cycle in (frame.time_axis.year, frame.time_axis.day) if cycle]
    plan = plan_holdout(matrix, survey, seed, cycles)
    return _Trial(hide(matrix, plan), hidden_cells(matrix, plan))


def _own_fills(
    model: Model, group: Group, frame: Frame, surveys: dict[str, Survey], trials: dict[str, _Trial]
) -> dict[str, CellScores]:
    """A transformed or bounded variable is judged by its quantiles, and any other by its sd."""
    frame = replace(frame, variables=group.names)
    levels = () if all(link.transform.is_identity for link in group.links) else QUANTILES
    is_large = frame.time_axis.size * frame.sites.size > _MOST_CELLS_AT_ONCE
    if levels and is_large and not dask.is_dask_collection(frame.dataset):
        # Each quantile is as large as the record, and only the withheld cells are wanted.
        steps = max(_MOST_CELLS_AT_ONCE // frame.sites.size, 1)
        frame = replace(frame, dataset=frame.dataset.chunk({frame.time_dim: steps}))
    filled = model._fill(frame, surveys, FillOptions(quantiles=levels)).variables
    verdicts = {}
    for name, link in zip(group.names, group.links, strict=True):
        cells, others = trials[name].cells, [filled[f"{name}_sd"]]
        if not link.transform.is_identity:
            others = [filled[f"{name}_quantile"].isel(quantile=i) for i in range(len(levels))]
        mean, *spread = gather([frame.stack(v) for v in (filled[name], *others)], cells)
        if link.transform.is_identity:
            verdicts[name] = CellScores.of_gaussian(cells.values, mean, spread[0])
        else:
            verdicts[name] = CellScores.of_quantiles(cells.values, mean, np.array(spread))
    return verdicts


def _baselines(
    frame: Frame, trial: _Trial, survey: Survey, options: FitOptions
) -> tuple[CellScores, CellScores, Ints]:
    """Climatology and interpolation, and the length of the gap that each cell lies in.

    Their sds come from their errors on more cells, hidden among those that are left.
    """
    time_axis, cells, periods = frame.time_axis, trial.cells, options.seasonal
    if isinstance(periods, str) or not periods:
        periods = natural_periods(time_axis.year, time_axis.day, time_axis.size)
    waves = harmonics(time_axis.ticks, periods)
    practice = _withheld(frame, trial.visible, survey, options.seed + _OTHER_SEED)
    known = practice.cells
    tried_climate, tried = predict_simply(practice.visible, known, waves)
    climate, around = predict_simply(trial.visible, cells, waves)
    tried_climate = climate_at(tried_climate, waves, known.steps, known.sites)
    climate = climate_at(climate, waves, cells.steps, cells.sites)

    def verdict(values: Floats, tries: Floats) -> CellScores:
        errors, usual = tries - known.values, float(np.nanmean(survey.sd))
        spread = Spread.fit(errors, tried.remoteness, known.sites, frame.sites.size, usual)
        return CellScores.of_gaussian(
            cells.values, values, spread.sd(around.remoteness, cells.sites)
        )

    interpolation = verdict(around.interpolated, tried.interpolated)
    return verdict(climate, tried_climate), interpolation, around.lengths


def _scored(
    name: str,
    cells: WithheldValues,
    own: CellScores,
    climate: CellScores,
    line: CellScores,
    lengths: Ints,
) -> VariableScores:
    """All methods are scored on the same cells: those that each could fill."""
    verdicts = {"xtvd": own, "climatology": climate, "interpolation": line}
    kept = np.all([np.isfinite(verdict.error) for verdict in verdicts.values()], axis=0)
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
    verdicts = {
        filler: CellScores(verdict.error[kept], verdict.crps[kept], verdict.inside[:, kept])
        for filler, verdict in verdicts.items()
    }
    return VariableScores(cells.take(kept), lengths[kept], verdicts)
