"""From the data's own units to the standardised ones of the model, and back."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.saved import saved


@saved("Scaling", centre="column", scale="column")
@dataclass(frozen=True)
class Scaling:
    """Standardises C columns: (value - centre) / scale.

    Each column is centred on its own mean. All columns of one variable share a scale, the median of
    their sds, so that one noise level suits them all.
    """

    centre: Floats  # (C,)
    scale: Floats  # (C,)

    @classmethod
    def of(cls, means: Floats, sds: Floats) -> "Scaling":
        """From the means and sds of (variable, site), which are NaN for a site with no value."""
        scales = np.array([_typical_sd(*pair) for pair in zip(means, sds, strict=True)])[:, None]
        scales = _settled(scales, scales)
        centres = np.where(sds > 0, _settled(means, scales), np.nan_to_num(means))
        return cls(centres.ravel(), np.repeat(scales, means.shape[1]))

    def __getitem__(self, columns: Ints | slice) -> "Scaling":
        return Scaling(self.centre[columns], self.scale[columns])

    def standardise(self, block: Floats) -> Floats:
        """A single-precision copy of an (n, C) block."""
        out = np.empty(block.shape, np.float32)
        for rows in spans(len(block), max(1, 2**18 // block.shape[1])):
            out[rows] = (block[rows] - self.centre) / self.scale
        return out

    def of_gaussians(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The standardised mean and variance of Gaussians: the inverse of `restore`."""
        return (mean - self.centre) / self.scale, (sd / self.scale) ** 2

    def restore(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and the sd, in the data's units, of standardised Gaussians."""
        return self.centre + self.scale * mean, self.scale * np.sqrt(variance)


def _settled(values: Floats, scales: Floats) -> Floats:
    """The values to a millionth of their scale, so that chunks do not change their last bits.

    Other bits could tip a choice of neighbours. The rounding turns at an irrational fraction of
    the unit, on which no mean of round numbers lies.
    """
    unit = 2 ** np.floor(np.log2(scales) - 20 + np.pi % 1)
    return np.floor(values / unit + np.sqrt(2) % 1) * unit


def _typical_sd(means: Floats, sds: Floats) -> float:
    """The median, which a wild site cannot move. Where no site varies, their spread must do."""
    if (sds > 0).any():
        return float(np.median(sds[sds > 0]))
    return float(np.nanstd(means)) or 1.0
