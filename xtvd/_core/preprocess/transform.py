"""A variable as a transformed and bounded Gaussian.

The value is inverse(clip(t)) for a Gaussian t. What falls past a bound is a point mass on it, such
as the dry days of rain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from xtvd._core.arrays import Floats
from xtvd._core.kernels.threads import spans
from xtvd._core.saved import saved

TRANSFORMS = ("none", "sqrt", "cbrt", "log")
_POWERS = {"none": 1, "sqrt": 2, "cbrt": 3}

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_REACH = 6.0  # sds, beyond which the Gaussian is taken to have no mass


@saved("Warp", {"name": "transform"})
@dataclass(frozen=True)
class Transform:
    """How a variable is made Gaussian: t = f(value - origin), within bounds that may be infinite.

    `name` says what f is: "none", "sqrt", "cbrt" or "log". On the way back, any t beyond a bound
    gives the bound itself.
    """

    name: str = "none"
    lower: float = -np.inf
    upper: float = np.inf
    origin: float = 0.0

    @property
    def is_identity(self) -> bool:
        return self.name == "none" and self.lower == -np.inf and self.upper == np.inf

    @property
    def power(self) -> int:
        """Of the inverse; 0 for the logarithm."""
        return _POWERS.get(self.name, 0)

    @property
    def is_amount(self) -> bool:
        """Whether it is a root of something like rain: a factor on t is then one on the value."""
        return self.power > 0 and self.lower == self.origin and self.upper == np.inf

    @property
    def limits(self) -> Floats:
        """The bounds, transformed."""
        return self.forward(np.array([self.lower, self.upper]))

    def forward(self, values: Any) -> Any:
        """Values, numpy or dask, on the Gaussian's scale."""
        if self.is_identity:
            return values
        inside = np.clip(values, self.lower, self.upper)
        if self.name == "none":
            return inside
        return getattr(np, self.name)(np.maximum(inside - self.origin, np.float32(1e-37)))

    def inverse(self, latent: Floats) -> Floats:
        """Draws or quantiles of the Gaussian, as values."""
        if self.is_identity:
            return latent
        inside = np.clip(latent, *self.limits)
        if self.name == "log":
            values: Floats = np.exp(np.minimum(inside, 80)) + self.origin
        else:
            values = inside**self.power + self.origin
        # Rounding must neither cross a bound nor lift a point mass off it.
        return np.where(
            latent <= self.limits[0], self.lower, np.clip(values, self.lower, self.upper)
        )

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The mean and the sd of the value, given those of the Gaussian; all one-dimensional."""
        if self.is_identity:
            return mean, sd
        out = np.empty((2, len(mean)))
        for part in spans(len(mean), 2**13):
            centre, width = mean[part, None], np.maximum(sd[part, None], 1e-30)
            ends = np.clip((self.limits - centre) / width, -_REACH, _REACH)
            half = (ends[:, 1:] - ends[:, :1]) / 2
            nodes = ends[:, :1] + half * (1 + _NODES)
            masses = half * _WEIGHTS * np.exp(-(nodes**2) / 2) / np.sqrt(2 * np.pi)
            masses = np.hstack([masses, ndtr(ends * [1, -1])])
            masses /= masses.sum(1, keepdims=True)
            values = self.inverse(centre + width * np.hstack([nodes, ends]))
            out[0, part] = np.einsum("nq,nq->n", masses, values)
            out[1, part] = np.einsum("nq,nq->n", masses, (values - out[0, part, None]) ** 2)
        # A filled value is never certain, as an observed one with its sd of 0 is.
        return np.clip(out[0], self.lower, self.upper), np.sqrt(np.maximum(out[1], 1e-60))

    def describe(self) -> str:
        """As a Model tells it; empty for the identity."""
        parts = [f"{self.name} transform"] if self.name != "none" else []
        if np.isfinite([self.lower, self.upper]).any():
            parts.append(f"bounds {self.lower:g} to {self.upper:g}")
        return "; ".join(parts)
