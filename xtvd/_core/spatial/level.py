"""The change that all the sites of a field share."""

import numpy as np

from xtvd._core.arrays import Floats

_SITES = 4000  # are enough to tell it
_SWEEPS = 12


def common_level(values: Floats) -> tuple[Floats, Floats]:
    """Each step's level in (step, site) values, and its variance where it had to be guessed.

    Local kriging cannot see this well: the cells that one step shows may be far from those that
    the next one does. Each site has a level of its own too, or a clear sky over warm water would
    pass for a warm day.
    """
    sites = np.flatnonzero(~np.isnan(values).all(0))
    some = values[:, sites[:: max(len(sites) // _SITES, 1)]].astype(np.float64)
    observed, some = ~np.isnan(some), np.nan_to_num(some)
    counts, weights = observed.sum(1), observed.astype(np.float64)
    level, own = np.zeros(len(values)), np.zeros(some.shape[1])
    for _ in range(_SWEEPS):
        level = (some.sum(1) - weights @ own) / np.maximum(counts, 1)
        # A site that was seen once says nothing of the change, but must still tie the levels down.
        own = (some.sum(0) - level @ weights) / (weights.sum(0) + 0.05)
    return _bridged(level, counts > 0.01 * counts.max())


def _bridged(level: Floats, known: np.ndarray) -> tuple[Floats, Floats]:
    """A series with its gaps filled as a first-order autoregression would, and their variance."""
    steps, at = np.arange(len(level)), np.flatnonzero(known)
    if len(at) < 2:
        return np.full(len(level), level[at].sum()), np.zeros(len(level))
    centre, spread = level[at].mean(), level[at].var()
    jumps = np.mean(np.diff(level[at]) ** 2 / np.diff(at)) / 2
    memory = np.clip(1 - jumps / (spread + 1e-30), 1e-3, 0.999)
    following = np.searchsorted(at, steps)
    before, after = at[np.maximum(following - 1, 0)], at[np.minimum(following, len(at) - 1)]
    a, b = (np.where(d > 0, memory ** np.abs(d), 0) for d in (steps - before, after - steps))
    guess = a * (1 - b**2) * (level[before] - centre) + b * (1 - a**2) * (level[after] - centre)
    variance = spread * (1 - a**2) * (1 - b**2) / (1 - (a * b) ** 2)
    return np.where(known, level, centre + guess / (1 - (a * b) ** 2)), np.where(known, 0, variance)
