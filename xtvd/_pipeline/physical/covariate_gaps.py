"""Completes the covariates that have gaps, and widens the error bars where that was done."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np

from xtvd._blocks.chunks import read_blocks
from xtvd._blocks.columns import along_time, by_step
from xtvd._blocks.workers import beside_the_data
from xtvd._core.arrays import Floats
from xtvd._core.physical.bridging import REACH, bridged
from xtvd._core.preprocess.regressors import harmonics, natural_periods
from xtvd._core.preprocess.transform import Transform
from xtvd._core.selfcheck.baselines import climate_coefficients, climate_sums
from xtvd._labels import Fill, Flag, Frame


def completed(frame: Frame, values: Any) -> tuple[Any, Any]:
    """An (N, M) covariate without gaps, and the variance of what was put in them.

    A gap fades from the values around it to the seasons. A site with no value takes the network's.
    """
    axis = frame.time_axis
    waves = harmonics(axis.ticks, natural_periods(axis.year, axis.day, axis.size))
    coefficients = beside_the_data(partial(_climate, waves), values)
    coefficients[np.isnan(coefficients[:, 0])] = np.nanmean(coefficients, axis=0)
    climate = sum(
        by_step(wave, values) * own for wave, own in zip(waves.T, coefficients.T, strict=True)
    )
    anomalies = (values - climate).astype(values.dtype)
    variance, change = dask.compute(
        np.nanmean(anomalies**2), _mean_square(anomalies[1:] - anomalies[:-1])
    )
    memory = np.clip(1 - change / (2 * variance + 1e-30), 0, 0.995)
    guess, left = along_time(lambda block: bridged(block, memory), [anomalies], 2, REACH)
    return np.where(np.isnan(values), climate + guess, values).astype(values.dtype), variance * left


def _climate(waves: Floats, values: Any, scheduler: Any) -> Floats:
    """Each site's coefficients on the (N, P) waves, (M, P)."""
    n_sites = values.shape[1]
    sums = np.zeros((n_sites, waves.shape[1], waves.shape[1] + 1))
    for steps, sites, block in read_blocks(values, np.arange(n_sites), scheduler):
        sums[sites] += climate_sums(block, waves[steps])
    return climate_coefficients(sums)


def widened(fill: Fill, mean: Callable[[], Fill], variance: Any, transform: Transform) -> Fill:
    """A fill, or its members, with a `variance` on the transformed scale added at each cell."""
    centre = fill if fill.sd is not None else mean()
    above = np.maximum(centre.value - transform.origin, 0)
    slope = (
        1
        if transform.power == 1
        else max(transform.power, 1) * above ** (1 - 1 / (transform.power or np.inf))
    )
    filled = (centre.flag == Flag.FILLED) & (variance > 0)
    factor = np.sqrt(1 + slope**2 * variance / np.where(centre.sd > 0, centre.sd, np.inf) ** 2)

    def spread(values: Any) -> Any:
        wider = np.clip(
            centre.value + factor * (values - centre.value), transform.lower, transform.upper
        )
        return np.where(filled, wider, values).astype(values.dtype)

    if fill.sd is None:
        return replace(fill, value=spread(fill.value))
    quantile = None if fill.quantile is None else spread(fill.quantile)
    return replace(fill, sd=(factor * fill.sd).astype(fill.sd.dtype), quantile=quantile)


def _mean_square(values: Floats) -> Any:
    return np.nansum(values**2) / np.maximum((~np.isnan(values)).sum(), 1)
