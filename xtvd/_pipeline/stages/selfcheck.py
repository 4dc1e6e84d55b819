"""Compares a variable's finished fill with the climatology and with linear interpolation."""

import numpy as np

from xtvd._blocks.holdout import predict_simply
from xtvd._core.kernels.threads import using_cores
from xtvd._core.preprocess.regressors import harmonics
from xtvd._core.selfcheck.baselines import Spread, climate_at
from xtvd._core.selfcheck.check import SelfCheck, choose_shares
from xtvd._core.selfcheck.fallback import Fallback, gap_kinds
from xtvd._pipeline.variable import StageFit, VariableData

_FEWEST_CELLS = 20


def fit_self_check(variable: VariableData) -> StageFit:
    """The three fills' errors on the withheld cells, and the fallback that they call for."""
    if (cells := variable.field_cells or variable.held_out) is None:
        return StageFit()
    frame, transform = variable.frame, variable.transform
    waves = harmonics(frame.time_axis.ticks, variable.group.periods)
    climate, around = predict_simply(frame.matrix(variable.name), cells, waves)
    truth, predicted = variable.on_transformed_scale(cells)
    with using_cores():
        simple = [climate_at(climate, waves, cells.steps, cells.sites), around.interpolated]
        own = transform.moments(predicted.mean, predicted.sd)[0]
        fills = np.vstack([own, np.clip(simple, transform.lower, transform.upper)])
        # A site may have no value left for a baseline.
        kept = np.flatnonzero(np.isfinite(fills[1:]).all(0))
        if len(kept) < _FEWEST_CELLS:
            return StageFit()
        errors, cells = (fills - transform.inverse(truth))[:, kept], cells.take(kept)
        kinds = gap_kinds(around.lengths, predicted.alone > 0.5)[kept]
        n_sites, helped = int(np.isfinite(climate[:, 0]).sum()), variable.group.site_covariates
        shares = choose_shares(errors, kinds, cells.steps, n_sites, bool(helped))
        fallback = None
        if shares is not None and variable.plan.asked.neighbours != 0:
            of_climate, of_line = (
                Spread.fit(simple_errors, around.remoteness[kept], cells.sites, len(climate), 0.0)
                for simple_errors in errors[1:]
            )
            fallback = Fallback(shares, climate, (of_climate, of_line))
        check = SelfCheck.of(errors, kinds, cells.steps, fallback)
    return StageFit(check, notice=_notice(variable.name, check))


def _notice(name: str, check: SelfCheck) -> str | None:
    finding = f"The model of {name!r} does worse than a simple fill on withheld values"
    errors = (
        f"Over all those values its RMSE is {check.model:.3g}, against {check.interpolation:.3g} "
        f"for linear interpolation and {check.climatology:.3g} for the climatology."
    )
    if check.fallback is not None and check.fallback.replaces_model:
        return f"{finding}, so {check.fallback.describe()}. {errors}"
    if check.loses:
        return (
            f"{finding}. {errors} With `neighbours` at 0 it is used all the same; the default "
            "would mend or replace it."
        )
    return None
