"""Choose a variable's transform and bounds, from its entry in the catalogue and its values."""

from typing import Any

import numpy as np

from xtvd._cf.quantities import Quantity
from xtvd._cf.units import scale_of
from xtvd._core.preprocess.transform import Transform
from xtvd._errors import InputError, notify
from xtvd._labels import Survey
from xtvd._pipeline import format_1
from xtvd._pipeline.options import FitOptions
from xtvd._storage.checkpoint import is_format_1


def choose_transform(
    name: str, attrs: dict[str, Any], quantity: Quantity, survey: Survey, options: FitOptions
) -> Transform:
    """The transform and bounds that the options give, or else that suit the variable."""
    lowest, highest = float(np.nanmin(survey.minimum)), float(np.nanmax(survey.maximum))
    if is_format_1(options.checkpoint):
        transform, lower, upper = format_1.by_labels(name, attrs, survey) or _by_values(survey)
    else:
        transform, lower, upper = _suggested(quantity, attrs, survey)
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


def _suggested(
    quantity: Quantity, attrs: dict[str, Any], survey: Survey
) -> tuple[str, float, float]:
    lower, upper = map(float, quantity.bounds)
    scale = scale_of(str(attrs.get("units", "")))
    if upper == 100 and scale == scale_of("okta"):
        upper = 8.0
    elif upper == 100 and scale != scale_of("%"):
        upper = 1.0 if np.nanmedian(survey.maximum) <= 1.2 else upper
    if quantity.transform:
        return quantity.transform, lower, upper
    # Instruments stray a little below a bound, which says nothing of the shape above it.
    found = _by_values(survey, np.isfinite(lower))
    return found[0], max(found[1], lower), upper


def _by_values(survey: Survey, is_bounded: bool = False) -> tuple[str, float, float]:
    varying = survey.sd > 0
    if (np.nanmin(survey.minimum) < 0 and not is_bounded) or not varying.any():
        return "none", -np.inf, np.inf
    # It must look the part at most sites: piled up on zero, or skewed away from it.
    zeros = np.median(survey.zeros[varying] / survey.count[varying])
    spread = np.median(survey.sd[varying] / survey.mean[varying])
    if np.median(survey.skewness[varying]) > 1 and (zeros > 0.05 or spread > 0.5):
        return "sqrt", 0.0, np.inf
    return "none", 0.0 if zeros > 0.05 else -np.inf, np.inf
