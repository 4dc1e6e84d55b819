"""List the gaps of a record."""

import numpy as np
import xarray as xr

from xtvd._blocks.runs import find_runs
from xtvd._labels.frame import Frame


def gaps(frame: Frame) -> xr.Dataset:
    """Every gap along the dimension `gap`, and the share of steps that each site has observed.

    A gap has a `variable`, a `gap_station` (`station` is usually taken, by the dimension), a
    `start` and an `end` (its first and last missing step) and a `length` in steps. The share is
    `coverage`, or `<name>_coverage` if there are several variables. Sites outside the mask have
    no gaps, and neither has the land of a grid without a mask: the cells never observed.
    """
    sites, steps = frame.sites, frame.time_axis.size
    found, coverages = [], {}
    for number, name in enumerate(frame.variables):
        site, start, length = find_runs(frame.matrix(name))
        coverage = 1 - np.bincount(site, length, sites.size) / steps
        if frame.wanted is not None:
            listed, coverage[~frame.wanted] = frame.wanted[site], np.nan
        else:
            listed = (length < steps) | (not sites.is_grid)
        found.append(np.stack([np.full_like(site, number), site, start, length])[:, listed])
        coverages["coverage" if len(frame.variables) == 1 else f"{name}_coverage"] = (
            sites.dims,
            coverage.reshape(sites.shape),
            {"long_name": f"share of steps at which {name} was observed", "units": "1"},
        )
    number, site, start, length = np.concatenate(found, axis=1)
    times = frame.stamps.data
    dated = {k: v for k, v in frame.time_axis.times.attrs.items() if k in ("units", "calendar")}
    listing = {
        "variable": ("gap", np.array(frame.variables)[number], {"long_name": "variable"}),
        "gap_station": ("gap", sites.labels[site], {"long_name": "station or grid cell"}),
        "start": ("gap", times[start], {"long_name": "first missing step", **dated}),
        "end": ("gap", times[start + length - 1], {"long_name": "last missing step", **dated}),
        "length": ("gap", length, {"long_name": "number of missing steps", "units": "1"}),
    }
    ours = listing | coverages
    return sites.coords.drop_vars(list(ours), errors="ignore").assign(ours)
