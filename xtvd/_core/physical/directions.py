"""Angles, in radians, from estimates of their two components. It works on numpy and dask."""

from typing import Any

import numpy as np

_UNIFORM_SD = np.pi / np.sqrt(3)
# The share of the components' errors that turns the direction. A vector of length 1 can only turn.
# One as long as the root of the speed also stretches, by half as much.
TURNING_ALONE, TURNING_WITH_SPEED = 1.0, 0.8


def wrapped(angles: Any, turn: float = 2 * np.pi) -> Any:
    """The same angles within half a `turn` of 0."""
    return (angles + turn / 2) % turn - turn / 2


def angular_sd(east: Any, north: Any, east_sd: Any, north_sd: Any, turning: float) -> Any:
    """The sd of the wrapped normal that the components imply; at most that of a uniform angle."""
    ratio = turning * (east_sd**2 + north_sd**2) / (east**2 + north**2 + 1e-12)
    return np.minimum(np.sqrt(np.log1p(ratio)), _UNIFORM_SD)


def turning_deviates(angle: Any, east: Any, north: Any) -> Any:
    """How far members turn from an `angle`, in sds, given their components' errors in sds."""
    return east * np.cos(angle) - north * np.sin(angle)
