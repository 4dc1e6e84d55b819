"""Where each variable's geography meets the regions' estimate for a window."""

from typing import TYPE_CHECKING

from xtvd._core.arrays import Floats
from xtvd._core.spatial.field import REACH
from xtvd._core.spatial.network import hide_suspects
from xtvd._core.ssm.signal import Window
from xtvd._pipeline.results import Estimate

if TYPE_CHECKING:
    from xtvd._pipeline.fill import Filler


def amend(filler: "Filler", window: Window, values: Floats, estimate: Estimate) -> None:
    """Improve the estimate in place, given the columns' `values` on the steps that are read."""
    start = max(window.steps.start - REACH, window.read.start)
    near = Window(window.steps, slice(start, min(window.steps.stop + REACH, window.read.stop)))
    values = values[start - window.read.start : near.read.stop - window.read.start]
    for index, spatial_model in enumerate(filler.geographies):
        if spatial_model is not None and spatial_model.amends:
            n_sites = len(spatial_model.climatology.places)
            columns = slice(index * n_sites, (index + 1) * n_sites)
            common = spatial_model.common(filler.scaling[columns])
            shift = common.standardise(filler.scaling.centre[None, columns])
            own, mean = common.standardise(values[:, columns]), estimate.mean[:, columns]
            hide_suspects(own, [r.outline for r in filler.regions], near.read, columns.start)
            mean += shift
            regressors = filler.regressors[near.read]
            spatial_model.amend(own, near.inner, regressors, mean, estimate.variance[:, columns])
            mean -= shift
