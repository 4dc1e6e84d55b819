"""What kind of quantity a variable is, and so how it is transformed and bounded."""

import re
from typing import Any

import numpy as np

from xtvd._core.preprocess.transform import Transform
from xtvd._errors import InputError, notify
from xtvd._labels import Survey
from xtvd._labels.units import canonical
from xtvd._pipeline.options import FitOptions

# Patterns for the words of a variable's name, standard name and long name.
_SIGNED = r"anomal|tendency|change|difference|balance|component|temperature|(ward|\b[xyuv]) wind"
_AMOUNT = r"precip|rain|snow|\b(pr|prcp|rr|tp|ppt)\b"
_SKEWED = r"wind speed|windspeed|gust|\bsfcwind|concentration|discharge|\bpm ?(10|2)"
_HUMIDITY = r"relative humidity|\b(hurs|hur|rh|rhum)\b"
_COVER = r"area fraction|(cloud|snow|ice) (cover|fraction|concentration)|\b(clt|tcc|siconc)\b"
_DIRECTION = r"direction|azimuth|bearing|\b(wdir|winddir|wd|dd|dir)\b"

_TEMPERATURES = [canonical(units) for units in ("degC", "degF", "K")]
_SHARES = [canonical(units) for units in ("%", "1")]
_CONCENTRATIONS = [canonical(units) for units in ("ug m-3", "mg m-3", "ppb", "ppbv")]


def _words(name: str, attrs: dict[str, Any]) -> str:
    text = ", ".join([name, *(str(attrs.get(key, "")) for key in ("standard_name", "long_name"))])
    return text.replace("_", " ").lower()


def is_direction(name: str, attrs: dict[str, Any]) -> bool:
    """Whether a variable is an angle on the circle, whose mean across north would be south."""
    units, words = str(attrs.get("units", "")).lower(), _words(name, attrs)
    if re.fullmatch(r"(angular.)?(deg(ree)?s?|°|rad(ian)?s?)(.?(true|t))?", units):
        return bool(re.search(_DIRECTION, words))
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


def _may_be_humidity(words: str, attrs: dict[str, Any], survey: Survey) -> bool:
    """Whether nothing speaks against it. "RH" is also the Dutch weather service's name for rain."""
    is_depth = re.search(r"(?<![a-z])(mm|cm|in|inch|inches|kg)\b", str(attrs.get("units", "")))
    is_often_zero = survey.zeros.sum() > survey.count.sum() / 10
    is_amount = re.search(_AMOUNT, words) and "humidity" not in words
    return not (is_depth or is_often_zero or is_amount)


def _suggested(
    name: str, attrs: dict[str, Any], survey: Survey, format_1: bool
) -> tuple[str, float, float]:
    lowest, highest = float(np.nanmin(survey.minimum)), float(np.nanmax(survey.maximum))
    words, units = _words(name, attrs), canonical(str(attrs.get("units", "")))
    # Instruments stray a little below zero; a quantity with a sign goes far below it.
    if units in _TEMPERATURES or re.search(_SIGNED, words) or lowest < -0.02 * highest:
        return "none", -np.inf, np.inf
    is_cover = re.search(_COVER, words) and units in _SHARES and highest <= 100
    is_humidity = re.search(_HUMIDITY, words) and (
        format_1 or _may_be_humidity(words, attrs, survey)
    )
    if is_cover or is_humidity:
        return "none", 0.0, 1.0 if highest <= 1.2 and units != canonical("%") else 100.0
    if re.search(f"{_AMOUNT}|{_SKEWED}", words) or units in _CONCENTRATIONS:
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
