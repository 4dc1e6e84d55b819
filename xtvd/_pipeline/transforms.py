"""Choose a variable's transform and bounds, from its kind, its units and its values."""

import re
from typing import Any

import numpy as np

from xtvd._cf.quantities import TEMPERATURE_UNITS, Kind, describing_words, kinds_of
from xtvd._cf.units import factors
from xtvd._core.preprocess.transform import Transform
from xtvd._errors import InputError, notify
from xtvd._labels import Survey
from xtvd._pipeline.options import FitOptions

# Units are read word by word, as they were for the checkpoints that resume with these choices.
_TEMPERATURES = [factors(units) for units in TEMPERATURE_UNITS]
_SHARES = [factors(units) for units in ("%", "1")]
_CONCENTRATIONS = [factors(units) for units in ("ug m-3", "mg m-3", "ppb", "ppbv")]


def is_direction(name: str, attrs: dict[str, Any]) -> bool:
    """Whether a variable is an angle on the circle, whose mean across north would be south."""
    units, words = str(attrs.get("units", "")).lower(), describing_words(name, attrs)
    if re.fullmatch(r"(angular.)?(deg(ree)?s?|°|rad(ian)?s?)(.?(true|t))?", units):
        return Kind.DIRECTION in kinds_of(name, attrs)
    return not units and bool(re.search(r"direction|\b(wdir|winddir)\b", words))


def choose_transform(
    name: str, attrs: dict[str, Any], survey: Survey, options: FitOptions, format_1: bool = False
) -> Transform:
    """The transform and bounds that the options give, or else that suit the variable.

    A checkpoint of `format_1` does not record them, so it resumes with the choice of its time,
    which took every "RH" for a humidity.
    """
    lowest, highest = float(np.nanmin(survey.minimum)), float(np.nanmax(survey.maximum))
    transform, lower, upper = _suggested(name, attrs, survey, format_1)
    asked, bounds = options.transform_of(name), options.bounds_of(name)
    if not isinstance(bounds, str):
        lower, upper = (
            far if bound is None else bound
            for bound, far in zip(bounds, (-np.inf, np.inf), strict=True)
        )
        if (lowest >= upper > -np.inf and highest > upper) or (highest <= lower and lowest < lower):
            raise InputError(
                f"{name!r} runs from {lowest:g} to {highest:g}, outside its bounds {lower:g} to "
                f"{upper:g}. Give the bounds in the variable's units."
            )
        transform = transform if np.isfinite(lower) else "none"
    transform = transform if asked == "auto" else asked
    if transform == "none":
        return Transform(transform, lower, upper)
    if lower == -np.inf:
        if lowest < 0:
            raise InputError(
                f"{name!r} goes down to {lowest:g}, which has no {transform}. Give a lower bound "
                "to measure from, or transform='none'."
            )
        lower = 0.0
    origin = lower
    if transform == "log" and lowest <= lower:
        # The bound itself occurs, and must have a logarithm.
        origin -= max(float(np.nanmean(survey.mean)) - lower, 1e-30) / 10
        if lower == 0 and survey.zeros.sum() > survey.count.sum() / 2:
            notify(
                f"Most values of {name!r} are 0, so its logarithm may give fills and sds that are "
                "far too large. Prefer transform='sqrt'."
            )
    return Transform(transform, lower, upper, origin)


def _may_be_humidity(name: str, attrs: dict[str, Any], survey: Survey) -> bool:
    """Whether nothing speaks against it. "RH" is also the Dutch weather service's name for rain."""
    words = describing_words(name, attrs)
    is_depth = re.search(r"(?<![a-z])(mm|cm|in|inch|inches|kg)\b", str(attrs.get("units", "")))
    is_often_zero = survey.zeros.sum() > survey.count.sum() / 10
    is_amount = Kind.AMOUNT in kinds_of(name, attrs) and "humidity" not in words
    return not (is_depth or is_often_zero or is_amount)


def _suggested(
    name: str, attrs: dict[str, Any], survey: Survey, format_1: bool
) -> tuple[str, float, float]:
    lowest, highest = float(np.nanmin(survey.minimum)), float(np.nanmax(survey.maximum))
    kinds = kinds_of(name, attrs, by_words_only=format_1)
    units = factors(str(attrs.get("units", "")))
    # Instruments stray a little below zero; a quantity with a sign goes far below it.
    if units in _TEMPERATURES or Kind.SIGNED in kinds or lowest < -0.02 * highest:
        return "none", -np.inf, np.inf
    is_cover = Kind.COVER in kinds and units in _SHARES and highest <= 100
    is_humidity = Kind.HUMIDITY in kinds and (format_1 or _may_be_humidity(name, attrs, survey))
    if is_cover or is_humidity:
        return "none", 0.0, 1.0 if highest <= 1.2 and units != factors("%") else 100.0
    if kinds & {Kind.AMOUNT, Kind.SKEWED} or units in _CONCENTRATIONS:
        return "sqrt", 0.0, np.inf
    varying = survey.sd > 0
    if lowest < 0 or not varying.any():
        return "none", -np.inf, np.inf
    # Unnamed, it must look the part at most sites: piled up on zero, or skewed away from it.
    zeros = np.median(survey.zeros[varying] / survey.count[varying])
    spread = np.median(survey.sd[varying] / survey.mean[varying])
    if np.median(survey.skewness[varying]) > 1 and (zeros > 0.05 or spread > 0.5):
        return "sqrt", 0.0, np.inf
    return "none", 0.0 if zeros > 0.05 else -np.inf, np.inf
