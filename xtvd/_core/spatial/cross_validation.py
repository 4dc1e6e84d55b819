"""Compares the model with a field's kriging on withheld cells, to learn their blend.

The cells are hidden in the shapes of the record's own gaps, which for a satellite are clouds.
Standing patterns favour the model and drifting eddies favour kriging, and neither one's variance
tells which holds. Nor can the finished fit be asked, since its loadings have seen every value. So a
few regions are fitted again.
"""

from collections.abc import Callable, Iterator

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.network import NetworkRecord, RegionSignal
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.record import Record
from xtvd._core.spatial.field import SpaceTimeField

# Fits a standardised (n, m) record with these regressors and positions, (m, 3), as one region. It
# gives the mean and the variance of every gap, and the fitted signal.
Refit = Callable[[Floats, Regressors, Floats], tuple[Floats, Floats, RegionSignal]]
# From some sites and the climates that a refit found for them, those that the field departs from.
Background = Callable[[Ints, Floats], Floats]

_MOST_STEPS, _MOST_CELLS = 1100, 2**21
_FEWEST_CLOUDS, _MOST_CLOUDS, _STEPS_A_CLOUD = 3, 40, 8  # in one region
# Under a single cloud either estimate may be far off, so a short record needs more regions.
_ENOUGH_REGIONS, _ENOUGH_CLOUDS = 4, 30
_DRAWS = 8  # of a cloud, until one hides something in the region


def cross_validate_blend(
    network: NetworkRecord,
    field: SpaceTimeField,
    background: Background,
    refit: Refit,
    rng: np.random.Generator,
) -> list[Floats]:
    """For each cloud, (7, cells): step, site, truth, and each estimate's mean and variance."""
    clouds: list[Floats] = []
    counts, cells = network.coverage[0], 0
    steps = max(spans(len(counts), _MOST_STEPS), key=lambda run: counts[run].sum())
    for tried, index in enumerate(rng.permutation(len(network.regions)), 1):
        sites = np.intersect1d(network.regions[index].columns - network.first, field.tiles)
        sites = sites[sites >= 0]
        cells += len(sites) * (steps.stop - steps.start)
        if len(sites):
            clouds += _one(network, steps, sites, field, background, refit, rng)
        if cells > _MOST_CELLS or (tried >= _ENOUGH_REGIONS and len(clouds) >= _ENOUGH_CLOUDS):
            break
    return clouds


def _one(
    network: NetworkRecord,
    steps: slice,
    sites: Ints,
    field: SpaceTimeField,
    background: Background,
    refit: Refit,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    # The model sees only its region, but kriging sees past a cloud that covers all of it.
    beyond = rng.permutation(np.setdiff1d(field.tiles[field.tiles >= 0], sites))[: len(sites)]
    sites, inside = np.append(sites, beyond), np.arange(len(sites) + len(beyond)) < len(sites)
    truth, regressors = network.columns(steps, sites), network.regressors[steps]
    values, clouded = _under_clouds(truth, inside, field.over(sites), rng)
    kept = ~np.isnan(values).all(0)
    if not len(clouded) or not (kept & inside).any():
        return
    sites, inside, values, truth = sites[kept], inside[kept], values[:, kept], truth[:, kept]
    local, centre = field.over(sites), np.nanmean(values[:, inside], axis=0)
    centred = values[:, inside] - centre
    own_mean, own_variance, signal = refit(centred, regressors, local.places[inside, :3])
    climate = network.climate[sites]
    climate[inside] = NetworkRecord(Record.of(centred), [signal], 0, centre, regressors).climate
    usual = regressors.matrix @ background(sites, climate).T
    for step, mean, variance, _ in local.fill(values - usual, clouded):
        modelled = own_mean[step] + centre, own_variance[step]
        kriged = (mean + usual[step])[inside], variance[inside]
        if (hidden := (np.isnan(values[step]) & ~np.isnan(truth[step]))[inside]).any():
            where = np.full(len(hidden), steps.start + step), sites[inside]
            yield np.array([*where, truth[step, inside], *modelled, *kriged])[:, hidden]


def _under_clouds(
    truth: Floats, inside: Bools, field: SpaceTimeField, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The values with clouds that reach the sites `inside`, and the steps that got one."""
    observed, values = ~np.isnan(truth), truth.copy()
    useful = np.flatnonzero(observed[:, inside].any(1))
    count = np.clip(len(useful) // _STEPS_A_CLOUD, _FEWEST_CLOUDS, _MOST_CLOUDS)
    clouded = np.sort(rng.permutation(useful)[: min(count, len(useful) // 2)])
    for step in clouded:
        for _ in range(_DRAWS):
            cloud = field.cloud(observed, step, rng)
            if (cloud & observed[step] & inside).any():
                values[step, cloud] = np.nan
                break
    return values, clouded
