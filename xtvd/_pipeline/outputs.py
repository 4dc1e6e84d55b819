"""The last step of a fill: from a window's Gaussians to values, sds and flags in real units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri

from xtvd._blocks.windows import Layout
from xtvd._core.arrays import Floats
from xtvd._flags import Flag
from xtvd._pipeline.blending import VariableEstimate
from xtvd._pipeline.task import FillTask


def layout_of(task: FillTask, dtype: np.dtype[Any]) -> Layout:
    """The name, type and leading shape of each array that `outputs_of` gives."""
    layout: Layout = {"flag": (np.dtype(np.int8), ())}
    if task.members:
        return layout | {"members": (dtype, (len(task.members),))}
    names = ["value", "sd", *(["signal", "signal_sd"] if task.signal else [])]
    layout |= dict.fromkeys(names, (dtype, ()))
    if task.quantiles:
        layout["quantile"] = dtype, (len(task.quantiles),)
    return layout


def outputs_of(task: FillTask, variables: list[VariableEstimate]) -> dict[str, np.ndarray]:
    """The arrays of one window of n steps, each (..., n, variables · sites of the task)."""
    shape = len(variables[0].suspect), len(variables), len(task.sites)
    out = {
        name: np.empty((*leading, *shape), dtype)
        for name, (dtype, leading) in layout_of(task, variables[0].data.values.dtype).items()
    }
    everywhere = np.array_equal(task.sites, np.arange(task.fit.group.n_sites))
    for k, variable in enumerate(variables):
        for name, array in _arrays(task, variable):
            out[name][..., k, :] = array if everywhere else array[..., task.sites]
    return {name: array.reshape(*array.shape[:-2], -1) for name, array in out.items()}


def _arrays(task: FillTask, variable: VariableEstimate) -> Iterator[tuple[str, np.ndarray]]:
    """One variable's arrays, (..., n, M). An observed cell keeps its value, bit for bit."""
    data, estimate, transform = variable.data, variable.estimate, variable.data.transform
    observed, mixture = data.values[data.window.inner], estimate.mixture
    gap, cells = np.isnan(observed), estimate.cells(data)
    gaussians = estimate.gaussians(data, cells)

    def values_at(deviates: Floats) -> Floats:
        values = transform.inverse(gaussians.mean + gaussians.sd * deviates)
        return values if mixture is None else mixture.values_at(transform, values, deviates)

    def placed(values: Floats, elsewhere: Floats = observed) -> Floats:
        out = np.broadcast_to(elsewhere, (*values.shape[:-1], *observed.shape)).copy()
        out[..., *cells] = values
        if not np.isfinite(out[..., *cells]).all():
            raise np.linalg.LinAlgError("some filled values are not finite")
        return out

    flag = np.select([gap, variable.suspect], [Flag.LEFT_MISSING, Flag.OUTLIER_KEPT], Flag.OBSERVED)
    flag[cells] = np.where(gap[cells], Flag.FILLED, Flag.OUTLIER_REPLACED)
    yield "flag", flag
    if task.members:
        yield "members", placed(values_at(estimate.errors[:, *cells]))
        return
    value, sd = transform.moments(gaussians.mean, gaussians.sd)
    if mixture is not None:
        value, sd = mixture.moments(transform, value, sd)
    yield "value", placed(value)
    yield "sd", placed(sd, np.where(gap, observed, 0))
    if task.quantiles:
        yield "quantile", placed(values_at(ndtri(task.quantiles)[:, None]))
    if task.signal:
        mean, sd = data.scaling.restore(*variable.signal)
        signal, signal_sd = transform.moments((mean + data.covariate_effect).ravel(), sd.ravel())
        yield "signal", signal.reshape(gap.shape)
        yield "signal_sd", signal_sd.reshape(gap.shape)
