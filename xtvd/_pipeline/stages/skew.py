"""Fits the correction of a transformed or bounded variable's Gaussians."""

from dataclasses import replace

import numpy as np

from xtvd._core.comparison import is_clearly_worse
from xtvd._core.kernels.threads import using_cores
from xtvd._core.records.predictions import HeldOutPredictions
from xtvd._core.uncertainty.skew import SkewCalibration
from xtvd._pipeline.variable import StageFit, VariableData

_FEWEST_CELLS = 100
# The correction is there for the quantiles and the totals too, so it may raise the RMSE this much.
_MARGIN = 0.05


def fit_skew_calibration(variable: VariableData) -> StageFit:
    """The correction, unless it is needless, cannot be fitted, or makes the errors larger."""
    transform, cells = variable.transform, variable.held_out
    if transform.is_identity or cells is None or len(cells.steps) < _FEWEST_CELLS:
        return StageFit()
    truth, predicted = variable.on_transformed_scale(cells)
    normal, scale = variable.survey.mean[cells.sites], float(variable.scaling.scale[0])
    with using_cores():
        try:
            stage = SkewCalibration.fit(transform, scale, predicted, truth)
        except np.linalg.LinAlgError as error:
            return StageFit(
                notice=f"The correction of {variable.name!r} for its skew broke down ({error}), so "
                "it is left out. The totals and the quantiles may be off."
            )
        stage = stage.keeping_totals(transform, predicted, truth, normal, cells.steps)
        corrected, plain = (
            transform.moments(*gaussians)[0] - transform.inverse(truth)
            for gaussians in (stage.corrected(predicted), (predicted.mean, predicted.sd))
        )
        if is_clearly_worse(corrected, plain, cells.steps, _MARGIN):
            return StageFit()
    field_cells = variable.field_cells and _corrected(stage, variable, variable.field_cells)
    return StageFit(stage, held_out=_corrected(stage, variable, cells), field_cells=field_cells)


def _corrected(
    stage: SkewCalibration, variable: VariableData, cells: HeldOutPredictions
) -> HeldOutPredictions:
    mean, sd = stage.corrected(variable.on_transformed_scale(cells)[1])
    scaling, effect = variable.scaling[cells.sites], variable.covariate_effect(cells)
    mean, variance = scaling.of_gaussians(mean - effect, sd)
    return replace(cells, mean=mean, variance=variance)
