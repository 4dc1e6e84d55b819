"""The types of the public methods' keywords, and the refusal of one that a method does not have."""

import datetime
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Literal, ParamSpec, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

Auto = Literal["auto"]
Names = str | Sequence[str]
Dynamics = Literal["auto", "varying", "constant", "switching"]
NoiseModel = Literal["shared", "station"]
Periods = Auto | float | Sequence[float] | None
Duration = int | str | datetime.timedelta | np.timedelta64
Covariates = str | xr.DataArray | Sequence[str | xr.DataArray]
Quantities = Mapping[str, str | None]
History = pd.DataFrame | str | os.PathLike[str]
_Transform = Literal["auto", "none", "sqrt", "cbrt", "log"] | None
_Bounds = Auto | tuple[float | None, float | None] | None
Transforms = _Transform | Mapping[str, _Transform]
Bounds = _Bounds | Mapping[str, _Bounds]
_Statistic = Literal["mean", "sum", "min", "max"]
Statistics = _Statistic | Mapping[str, _Statistic]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def known_keywords(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Refuse an unknown keyword with an `InputError` that suggests one, instead of a TypeError."""
    allowed = list(inspect.signature(method).parameters)[1:]

    @wraps(method)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in sorted(keywords.keys() - {*allowed}):
            from xtvd._pipeline.options import unknown_option

            raise unknown_option(name, allowed)
        return method(*arguments, **keywords)

    return checked
