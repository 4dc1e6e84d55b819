"""What a fit settles about each variable, besides its statistical model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._cf.quantities import Nature
from xtvd._cf.recognition import Meaning, ValueRange, meaning_of, recognise
from xtvd._core.arrays import Bools, Floats
from xtvd._core.saved import saved
from xtvd._labels import Frame, Survey


@saved("Treatment", noon="site", left_blank="month site")
@dataclass(frozen=True)
class Treatment:
    """How one variable at M sites is filled."""

    name: str
    quantity: str = "other"  # its entry in the catalogue
    description: str = ""  # for `print(model)`
    units: str | None = None  # of a direction
    speed: str | None = None  # of a direction: the variable that weighs it
    usual_speed: float = 1.0
    turn: tuple[float, float] = (0.0, 360.0)  # of a direction: where its values start and end
    finds_faults: bool = False  # whether stuck and impossible values are set aside
    has_coarse_gauges: bool = False
    noon: Floats | None = None  # (M,): the hour angle of the highest sun, if that bounds it
    left_blank: Bools | None = None  # (12, M): the months that a station never reports, if unfilled

    def meaning(self, attrs: Any) -> Meaning:
        return meaning_of(self.name, attrs, self.quantity)

    @property
    def nature(self) -> Nature:
        return self.meaning({}).quantity.nature

    @property
    def modelled(self) -> tuple[str, ...]:
        """The names of the variables that the model sees in its place."""
        if self.nature != Nature.DIRECTION:
            return (self.name,)
        return f"{self.name} (east)", f"{self.name} (north)"


def value_range(survey: Survey) -> ValueRange:
    """The medians over the sites, so that no single one decides what a variable is."""
    if not (seen := survey.count > 0).any():
        return ValueRange(*[np.nan] * 4)
    low = np.where(survey.minimum < 0, np.minimum(survey.above_minimum, 0), survey.minimum)
    low = np.where(np.isnan(low), survey.minimum, low)
    high, zeros = (
        np.fmax(survey.below_maximum, survey.mean),
        survey.zeros / np.maximum(survey.count, 1),
    )
    return ValueRange(*(float(np.median(own[seen])) for own in (low, survey.mean, high, zeros)))


def recognised(frame: Frame, name: str, survey: Survey | None, given: dict[str, str]) -> Meaning:
    """What a variable is: what the user has `given`, or else what its labels and values show."""
    attrs = frame.dataset[name].attrs
    if name in given:
        return meaning_of(name, attrs, given[name])
    return recognise(name, attrs, None if survey is None else value_range(survey))


def others_on_sites(frame: Frame) -> list[str]:
    """The record's numeric variables that have the dimensions of those which are filled."""
    dims, variables = {frame.time_dim, *frame.space_dims}, frame.dataset.data_vars
    return [str(n) for n, v in variables.items() if set(v.dims) == dims and v.dtype.kind in "iuf"]
