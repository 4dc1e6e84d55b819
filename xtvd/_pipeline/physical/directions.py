"""A direction is modelled as the two components of a vector, which is longer in a stronger wind."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from xtvd._core.physical import directions
from xtvd._labels import Fill, Flag, Frame
from xtvd._pipeline.physical.treatment import Treatment, others_on_sites


def limits(treatment: Treatment) -> tuple[float, float]:
    """Values beyond these are codes, such as 990 for a variable wind."""
    start, end = treatment.turn
    return start - 1e-4 * (end - start), end + 1e-4 * (end - start)


def components(frame: Frame, treatment: Treatment, values: Any) -> list[Any]:
    """The eastward and the northward one, each (N, M)."""
    angles = values * _radians(treatment)
    length: Any = 1.0
    if treatment.speed in others_on_sites(frame):
        speed = frame.matrix(str(treatment.speed)).astype(values.dtype) / treatment.usual_speed
        length = np.sqrt(np.where(speed >= 0, np.minimum(speed, 9), 1))
    return [length * np.sin(angles), length * np.cos(angles)]


def from_components(treatment: Treatment, east: Fill, north: Fill) -> Fill:
    """The direction's fill, with an angular sd. Its quantiles run clockwise."""
    angle, sd = _angle(treatment, east.value, north.value, east.sd, north.sd)
    extras = {}
    if east.quantile is not None:
        turns = [np.clip(float(ndtri(level)) * sd, -np.pi, np.pi) for level in east.levels]
        extras["quantile"] = np.stack([on_circle(treatment, angle + turn) for turn in turns])
    if east.signal is not None:
        signal = _angle(treatment, east.signal, north.signal, east.signal_sd, north.signal_sd)
        extras["signal"] = on_circle(treatment, signal[0])
        extras["signal_sd"] = signal[1] / _radians(treatment)
    value, flag = on_circle(treatment, angle), _flag(east, north)
    return Fill(value, sd / _radians(treatment), flag, levels=east.levels, **extras)


def members_from_components(treatment: Treatment, fills: list[Fill], members: list[Fill]) -> Fill:
    """The direction's members, which spread as the sd of its fill says."""
    east, north = fills
    angle, sd = _angle(treatment, east.value, north.value, east.sd, north.sd)
    errors = (
        (drawn.value - fill.value) / np.maximum(fill.sd, 1e-30)
        for drawn, fill in zip(members, fills, strict=True)
    )
    turns = sd * directions.turning_deviates(angle, *errors)
    return Fill(on_circle(treatment, angle + turns), None, _flag(*members))


def on_circle(treatment: Treatment, radians: Any) -> Any:
    """Angles in the variable's own units and range."""
    start, end = treatment.turn
    return (radians / _radians(treatment) - start) % (end - start) + start


def in_radians(treatment: Treatment, values: Any) -> Any:
    return values * _radians(treatment)


def _radians(treatment: Treatment) -> float:
    return 2 * np.pi / (treatment.turn[1] - treatment.turn[0])


def _angle(
    treatment: Treatment, east: Any, north: Any, east_sd: Any, north_sd: Any
) -> tuple[Any, Any]:
    turning = directions.TURNING_WITH_SPEED if treatment.speed else directions.TURNING_ALONE
    return np.arctan2(east, north), directions.angular_sd(east, north, east_sd, north_sd, turning)


def _flag(east: Fill, north: Fill) -> Any:
    """A direction is a suspect if either component is, and is replaced only if both are."""
    return np.where(east.flag == north.flag, east.flag, np.int8(Flag.OUTLIER_KEPT))
