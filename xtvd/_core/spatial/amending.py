"""Where each variable's geography meets the regions' estimate for a window."""

from typing import TYPE_CHECKING

from xtvd._core.arrays import Floats
from xtvd._core.fitted import Estimate
from xtvd._core.signal import Window
from xtvd._core.spatial.backdrop import hide_suspects
from xtvd._core.spatial.field import REACH

if TYPE_CHECKING:
    from xtvd._core.filling import Filler


def amend(filler: "Filler", window: Window, values: Floats, estimate: Estimate) -> None:
    """Improve the estimate in place, given the columns' `values` on the steps that are read."""
    start = max(window.steps.start - REACH, window.read.start)
    near = Window(window.steps, slice(start, min(window.steps.stop + REACH, window.read.stop)))
    values = values[start - window.read.start : near.read.stop - window.read.start]
    for index, geography in enumerate(filler.geographies):
        if geography is not None and geography.amends:
            n_sites = len(geography.atlas.places)
            columns = slice(index * n_sites, (index + 1) * n_sites)
            common = geography.common(filler.scaling[columns])
            shift = common.standardise(filler.scaling.centre[None, columns])
            own, mean = common.standardise(values[:, columns]), estimate.mean[:, columns]
            hide_suspects(own, [r.outline for r in filler.regions], near.read, columns.start)
            mean += shift
            calendar = filler.calendar[near.read]
            geography.amend(own, near.inner, calendar, mean, estimate.variance[:, columns])
            mean -= shift
