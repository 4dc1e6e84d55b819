"""From the regions' estimates for a window to its filled values, error bars and flags."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.fitted import Estimate, Fitted
from xtvd._core.fitting import Outcome
from xtvd._core.problem import Calendar
from xtvd._core.scaling import Scaling
from xtvd._flags import Flag


@dataclass(frozen=True)
class Region:
    """The fit of some columns. A column's `share` over all the regions that hold it sums to 1."""

    columns: Ints
    share: Floats
    fitted: Fitted
    outcome: Outcome


@dataclass(frozen=True)
class Filler:
    """Everything that filling a window takes, besides the values that it reads."""

    regions: tuple[Region, ...]
    scaling: Scaling
    calendar: Calendar
    wanted: Ints  # the columns to give, in order
    signal: bool

    def layout(self, dtype: np.dtype[Any]) -> dict[str, np.dtype[Any]]:
        """The name and type of each array that `fill` gives."""
        names = ["value", "sd", *(["signal", "signal_sd"] if self.signal else [])]
        return dict.fromkeys(names, dtype) | {"flag": np.dtype(np.int8)}

    def fill(self, index: int, values: Floats) -> dict[str, np.ndarray]:
        """One window's results, from every column's `values` on the steps that it reads."""
        window = self.regions[0].fitted.smoothed.windows[index]
        observed = values[window.inner][:, self.wanted]
        gap, scaling = np.isnan(observed), self.scaling[self.wanted]
        estimate = self._blended(index, values)
        mean, sd = scaling.restore(estimate.mean, estimate.variance)
        flag = np.where(np.isnan(mean), np.int8(Flag.LEFT_MISSING), np.int8(Flag.FILLED))
        out = {
            "value": np.where(gap, mean.astype(values.dtype), observed),
            "sd": np.where(gap, sd, 0),
            "flag": np.where(gap, flag, np.int8(Flag.OBSERVED)),
        }
        if self.signal:
            out["signal"], out["signal_sd"] = scaling.restore(
                estimate.signal, estimate.signal_variance
            )
        return {
            name: out[name].astype(t, copy=False) for name, t in self.layout(values.dtype).items()
        }

    def _blended(self, index: int, values: Floats) -> Estimate:
        """The wanted columns' estimates, averaged over their regions; NaN where there is none."""
        window = self.regions[0].fitted.smoothed.windows[index]
        total = np.zeros((4, window.steps.stop - window.steps.start, values.shape[1]), np.float32)
        covered = np.zeros(values.shape[1], bool)
        for region in self.regions:
            columns = region.columns
            block = self.scaling[columns].standardise(values[:, columns])
            estimate = region.fitted.estimate(window, index, block, self.calendar[window.read])
            for out, part in zip(total, vars(estimate).values(), strict=True):
                out[:, columns] += region.share.astype(np.float32) * part
            covered[columns] = True
        total[:, :, ~covered] = np.nan
        return Estimate(*total[:, :, self.wanted])
