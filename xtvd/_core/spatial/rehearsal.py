"""Tries the model and a field side by side, under clouds that neither has seen through.

Standing patterns favour the model and drifting eddies favour kriging, and neither one's variance
tells which holds. Nor can the finished fit be asked, since its loadings have seen every value. So a
few regions are fitted again.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.problem import Calendar
from xtvd._core.record import Record
from xtvd._core.spatial.backdrop import Backdrop
from xtvd._core.spatial.field import Field
from xtvd._core.threads import spans

if TYPE_CHECKING:
    from xtvd._core.filling import Region

# Fits a standardised record, with this calendar and these positions, as one region.
Refit = Callable[[Record, Calendar, Floats], "Region"]
# From some sites and the climates that a refit found for them, those that the field departs from.
Background = Callable[[Ints, Floats], Floats]

_MOST_STEPS, _MOST_CELLS = 1100, 2**21
_FEWEST_CLOUDS, _MOST_CLOUDS, _STEPS_A_CLOUD = 3, 40, 8  # in one region
# Under a single cloud either estimate may be far off, so a short record needs more regions.
_ENOUGH_REGIONS, _ENOUGH_CLOUDS = 4, 30


def rehearse(
    backdrop: Backdrop, field: Field, background: Background, refit: Refit, rng: np.random.Generator
) -> list[Floats]:
    """For each cloud, (5, cells): the truth, then the mean and variance of each estimate."""
    clouds: list[Floats] = []
    counts, cells = backdrop.census[0], 0
    steps = max(spans(len(counts), _MOST_STEPS), key=lambda run: counts[run].sum())
    for tried, index in enumerate(rng.permutation(len(backdrop.regions)), 1):
        sites = np.intersect1d(backdrop.regions[index].columns - backdrop.first, field.tiles)
        sites = sites[sites >= 0]
        cells += len(sites) * (steps.stop - steps.start)
        if len(sites):
            clouds += _one(backdrop, steps, sites, field, background, refit, rng)
        if cells > _MOST_CELLS or (tried >= _ENOUGH_REGIONS and len(clouds) >= _ENOUGH_CLOUDS):
            break
    return clouds


def _one(
    backdrop: Backdrop,
    steps: slice,
    sites: Ints,
    field: Field,
    background: Background,
    refit: Refit,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    truth, calendar = backdrop.columns(steps, sites), backdrop.calendar[steps]
    observed, values, local = ~np.isnan(truth), truth.copy(), field.over(sites)
    useful = np.flatnonzero(observed.any(1))
    count = np.clip(len(useful) // _STEPS_A_CLOUD, _FEWEST_CLOUDS, _MOST_CLOUDS)
    clouded = np.sort(rng.permutation(useful)[: min(count, len(useful) // 2)])
    for step in clouded:
        values[step, local.cloud(observed, step, rng)] = np.nan
    kept = ~np.isnan(values).all(0)
    if not len(clouded) or not kept.any():
        return
    sites, values, truth = sites[kept], values[:, kept], truth[:, kept]
    centre, local = np.nanmean(values, axis=0), field.over(sites)
    record = Record.of(values - centre)
    region = refit(record, calendar, local.places[:, :3])
    (window,) = region.fitted.smoothed.windows
    own = region.fitted.solve(window, 0, values - centre, calendar).estimate
    climate = background(sites, Backdrop(record, [region.outline], 0, centre, calendar).climate)
    usual = calendar.regressors @ climate.T
    for step, mean, variance in local.fill(values - usual, clouded):
        rows = (
            truth[step],
            own.mean[step] + centre,
            own.variance[step],
            mean + usual[step],
            variance,
        )
        if (hidden := np.isnan(values[step]) & ~np.isnan(truth[step])).any():
            yield np.array(rows)[:, hidden]
