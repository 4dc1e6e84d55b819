"""Which of a group's columns each region holds."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from xtvd._blocks.chunks import read_blocks
from xtvd._blocks.workers import beside_the_data
from xtvd._core.arrays import Floats, Ints
from xtvd._core.records import regions
from xtvd._errors import InputError
from xtvd._labels import Frame, Sites
from xtvd._labels.wording import counted, listing
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.positions import positions_of

# Sites with no position are placed by their changes over at most this many steps and cells.
_SAMPLE_STEPS, _SAMPLE_CELLS = 512, 2**23


def lay_out(
    frame: Frame, matrix: Any, observed: Ints, options: FitOptions
) -> list[tuple[Ints, Floats]]:
    """Each region's columns, and its share of each. A site's variables stay together."""
    used, site_of = np.unique(observed % frame.sites.size, return_inverse=True)
    homes, asked = None, options.regions
    if asked == "auto":
        # Variables that are joined unasked must not make a region outgrow the memory.
        count = regions.default_count(len(used if options.joint is True else observed))
    elif isinstance(asked, str):
        homes = _homes_by_label(frame, asked, used)
        count = int(homes.max()) + 1
    elif (count := asked) > len(used):
        raise InputError(
            f"regions={asked} is more than the {counted(len(used), 'site')} with a value. "
            "Ask for fewer regions."
        )
    if count == 1:
        return [(observed, np.ones(len(observed)))]

    points = _points(frame.sites)[used]
    if not np.isfinite(points).all():
        first_columns = observed[np.unique(site_of, return_index=True)[1]]
        points = regions.placed(points, beside_the_data(partial(_changes, first_columns), matrix))
    homes = regions.bisect(points, count) if homes is None else homes
    layout = []
    for sites, share in regions.overlapping(points, homes):
        held = np.isin(site_of, sites)
        layout.append((observed[held], share[np.searchsorted(sites, site_of[held])]))
    return layout


def _points(sites: Sites) -> Floats:
    if (positions := positions_of(sites)) is not None:
        return positions
    if sites.is_grid:
        return np.indices(sites.shape, float).reshape(len(sites.shape), -1).T
    return np.full((sites.size, 1), np.nan)


def _homes_by_label(frame: Frame, name: str, used: Ints) -> Ints:
    variables, dims = frame.dataset.variables, set(frame.space_dims)
    if name not in variables:
        choices = [key for key, v in variables.items() if v.dims and set(v.dims) <= dims]
        raise InputError(
            f"`regions` must be 'auto', a number, or a coordinate of the sites, not {name!r}."
            + f" Their coordinates are {listing(choices, 20)}." * bool(choices)
        )
    # The sites with no label form one region.
    homes, labels = pd.factorize(frame.site_values(name)[used], use_na_sentinel=False)
    if len(labels) == len(used) > 20:
        raise InputError(
            f"regions={name!r} would give every site a region of its own. Name a coordinate that "
            "sites share, such as their country, or give a number."
        )
    return homes


def _changes(columns: Ints, matrix: Any, scheduler: Any) -> Floats:
    """The change to the next step, from steps spread over the record. It has no season in it."""
    count = int(np.clip(_SAMPLE_CELLS // len(columns), 32, _SAMPLE_STEPS))
    starts = np.unique(np.linspace(0, max(len(matrix) - 2, 0), count).astype(int))
    rows = np.concatenate([starts, np.minimum(starts + 1, len(matrix) - 1)])
    sample = np.empty((len(rows), len(columns)), matrix.dtype)
    for steps, places, block in read_blocks(matrix, columns, scheduler):
        inside = np.flatnonzero((rows >= steps.start) & (rows < steps.stop))
        sample[np.ix_(inside, places)] = block[rows[inside] - steps.start]
    return sample[len(starts) :] - sample[: len(starts)]
