"""Moves the levels of all the segments of a tile at once.

One site at a time, the levels would take very long to move together, and a trend that the breaks
gave to the whole network would stay.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import find_objects, label

from xtvd._core.arrays import Bools, Floats
from xtvd._core.breaks.segments import Segments


def level_changes(
    segments: Segments, summed_precision: Floats, pull: Floats, variance: float, noise: Floats
) -> Floats:
    """What to add to the K levels for a draw from their joint posterior, given K standard normals.

    `summed_precision`, (T + 1, m, m), is the weather's precision summed up to each month. `pull`,
    (T, m), is that precision times the residuals, and `variance` is a level's prior one.
    """
    site, first, stop = segments.site, segments.first, segments.last + 1
    start = np.maximum(first, first[:, None])
    end = np.maximum(np.minimum(stop, stop[:, None]), start)
    pairs = site[:, None], site
    precision = summed_precision[end, *pairs] - summed_precision[start, *pairs]
    root = np.linalg.cholesky(precision + np.eye(len(site)) / variance)
    pulls = np.vstack([np.zeros(pull.shape[1]), np.cumsum(pull, axis=0)])
    gradient = pulls[stop, site] - pulls[first, site] - segments.level / variance
    whitened = solve_triangular(root, gradient, lower=True, check_finite=False)
    return solve_triangular(root, whitened + noise, trans="T", lower=True, check_finite=False)


def majority_steps(segments: Segments, known: Bools, a_year: int, least: float) -> Floats:
    """The steps of over `least` that most of the sites take within about a year, as a (T,) path.

    The data cannot tell those from the opposite steps of the other sites, which are fewer breaks
    and so far likelier. But no draw of a single site leads from the one reading to the other.
    Steps near a `known` change, (T, m), are left out.
    """
    (n_months, n_sites), months = known.shape, np.arange(len(known))
    early, late = np.maximum(months - a_year, 0), np.minimum(months + a_year - 1, n_months - 1)
    levels = segments.paths(months, n_sites)[0]
    first, last = np.full(n_sites, n_months), np.zeros(n_sites, int)
    np.minimum.at(first, segments.site, segments.first)
    np.maximum.at(last, segments.site, segments.last)
    reporting = (first < months[:, None]) & (months[:, None] <= last)
    jumps, path = reporting * (levels[late] - levels[early]), np.zeros(n_months)
    for sign in (1, -1):
        takes = sign * jumps > least
        for (run,) in find_objects(label(2 * takes.sum(1) > reporting.sum(1))[0]):
            middle = (run.start + run.stop) // 2
            if not known[run].any():
                path[middle:] += np.median(jumps[middle, takes[middle]])
    return path
