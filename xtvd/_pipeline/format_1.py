"""The transform that a checkpoint of format 1 was begun with, which it does not record.

Such a fit can only go on with the choice of its time. So nothing here may change.
"""

import re
from typing import Any

import numpy as np

from xtvd._cf.quantities import describing_words
from xtvd._cf.units import factors
from xtvd._labels import Survey

_SIGNED = r"anomal|tendency|change|difference|balance|component|temperature|(ward|\b[xyuv]) wind"
_SKEWED = (
    r"precip|rain|snow|\b(pr|prcp|rr|tp|ppt)\b|wind speed|windspeed|gust|\bsfcwind|concentration"
    r"|discharge|\bpm ?(10|2)"
)
_HUMIDITY = r"relative humidity|\b(hurs|hur|rh|rhum)\b"
_COVER = r"area fraction|(cloud|snow|ice) (cover|fraction|concentration)|\b(clt|tcc|siconc)\b"
_DIRECTION = r"direction|azimuth|bearing|\b(wdir|winddir|wd|dd|dir)\b"
_TEMPERATURES = [factors(units) for units in ("K", "degC", "degF")]
_SHARES = [factors(units) for units in ("%", "1")]
_CONCENTRATIONS = [factors(units) for units in ("ug m-3", "mg m-3", "ppb", "ppbv")]


def was_left_out(name: str, attrs: dict[str, Any]) -> bool:
    """Whether such a fit took the variable for a direction, and did not fill it."""
    units, words = str(attrs.get("units", "")).lower(), describing_words(name, attrs)
    if re.fullmatch(r"(angular.)?(deg(ree)?s?|°|rad(ian)?s?)(.?(true|t))?", units):
        return bool(re.search(_DIRECTION, words))
    return not units and bool(re.search(r"direction|\b(wdir|winddir)\b", words))


def by_labels(name: str, attrs: dict[str, Any], survey: Survey) -> tuple[str, float, float] | None:
    """The transform and the bounds; None where the values alone decided, as they still do."""
    lowest, highest = float(np.nanmin(survey.minimum)), float(np.nanmax(survey.maximum))
    words, units = describing_words(name, attrs), factors(str(attrs.get("units", "")))
    if units in _TEMPERATURES or re.search(_SIGNED, words) or lowest < -0.02 * highest:
        return "none", -np.inf, np.inf
    is_cover = re.search(_COVER, words) and units in _SHARES and highest <= 100
    if is_cover or re.search(_HUMIDITY, words):
        return "none", 0.0, 1.0 if highest <= 1.2 and units != factors("%") else 100.0
    if re.search(_SKEWED, words) or units in _CONCENTRATIONS:
        return "sqrt", 0.0, np.inf
    return None
