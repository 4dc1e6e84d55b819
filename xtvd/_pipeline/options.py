"""The options of `fit` and `reconstruct`, checked once."""

import difflib
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from xtvd._cf.amounts import is_amount
from xtvd._cf.quantities import QUANTITIES, quantity_called
from xtvd._core.preprocess.transform import TRANSFORMS
from xtvd._core.records.periods import JOINS
from xtvd._errors import InputError
from xtvd._labels.wording import listing

DYNAMICS = ("auto", "varying", "constant", "switching")
NOISE = ("shared", "station")

Bounds = tuple[float | None, ...] | str  # (low, high), or "auto"

MOST_STATES, MOST_MATRICES, MOST_NEIGHBOURS, MOST_PERIODS = 300, 30, 128, 50


@dataclass(frozen=True)
class _Options:
    """Options that check themselves. A subclass lists them as fields, with their defaults."""

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """From those of the named `values` that are such options."""
        return cls(**{name: values[name] for name in cls.names() if name in values})

    @classmethod
    def names(cls) -> list[str]:
        return [option.name for option in fields(cls)]

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        defaults = vars(type(self)())
        return {name: value for name, value in vars(self).items() if value != defaults[name]}

    def _set(self, **checked: Any) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _refuse(self, name: str, expected: str) -> InputError:
        return _refusal(name, expected, getattr(self, name))

    def _whole(self, name: str, least: int, most: float = math.inf, auto: bool = False) -> Any:
        value = getattr(self, name)
        if auto and (value is None or (isinstance(value, str) and value == "auto")):
            return "auto"
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not least <= int(value) <= most
        ):
            span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
            raise self._refuse(name, f"a whole number {span}" + auto * ", or 'auto'")
        return int(value)

    def _number(self, name: str) -> float:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
            raise self._refuse(name, "a number of at least 0")
        return float(value)

    def _switch(self, name: str) -> bool:
        if not isinstance(getattr(self, name), bool | np.bool_):
            raise self._refuse(name, "True or False")
        return bool(getattr(self, name))

    def _choice(self, name: str, choices: tuple[str, ...]) -> str:
        value = getattr(self, name)
        if not isinstance(value, str) or value not in choices:
            raise self._refuse(name, "one of " + ", ".join(map(repr, choices)))
        return value

    def _labels(self, name: str) -> tuple[str, ...] | None:
        value = getattr(self, name)
        if value is None:
            return None
        labels = (
            tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
        )
        if not all(isinstance(label, str) for label in labels):
            raise self._refuse(name, "a name or a list of names")
        return tuple(map(str, labels))


@dataclass(frozen=True)
class FitOptions(_Options):
    """The options of a fit, checked and in one spelling. `TvdAccessor.fit` documents them."""

    dims: tuple[str, ...] | None = None
    variables: tuple[str, ...] | None = None
    dynamics: str = "auto"
    n_states: int | str = "auto"
    n_matrices: int | str = "auto"
    noise: str = "shared"
    seasonal: tuple[float, ...] | str = "auto"
    neighbours: int | str = "auto"
    max_iter: int = 500
    tol: float | str = "auto"
    restarts: int | str = "auto"
    seed: int = 0
    progress: bool | None = None
    transform: str | dict[str, str] = "auto"
    bounds: Bounds | dict[str, Bounds] = "auto"
    robust: bool = False
    covariates: tuple[str, ...] = ()
    joint: bool | str = "auto"
    regions: int | str = "auto"
    checkpoint: str | None = None
    mask: str | None = None
    quantities: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._set(
            dims=self._labels("dims"),
            variables=self._labels("variables"),
            dynamics=self._choice("dynamics", DYNAMICS),
            n_states=self._whole("n_states", 1, MOST_STATES, auto=True),
            n_matrices=self._whole("n_matrices", 1, MOST_MATRICES, auto=True),
            noise=self._choice("noise", NOISE),
            seasonal=self._periods(),
            neighbours=self._whole("neighbours", 0, MOST_NEIGHBOURS, auto=True),
            max_iter=self._whole("max_iter", 1),
            tol="auto" if self.tol is None or str(self.tol) == "auto" else self._number("tol"),
            restarts=self._whole("restarts", 1, auto=True),
            seed=self._whole("seed", 0),
            progress=None if self.progress is None else self._switch("progress"),
            transform=self._by_variable("transform", _checked_transform),
            bounds=self._by_variable("bounds", _checked_bounds),
            robust=self._switch("robust"),
            covariates=self._labels("covariates") or (),
            joint="auto" if str(self.joint) == "auto" else self._switch("joint"),
            quantities=self._quantities(),
            regions=self.regions
            if isinstance(self.regions, str)
            else self._whole("regions", 1, auto=True),
            checkpoint=self._path("checkpoint"),
        )

    def transform_of(self, variable: str) -> str:
        """The transform that was asked for a variable, or "auto"."""
        given = self.transform
        return given.get(variable, "auto") if isinstance(given, dict) else given

    def bounds_of(self, variable: str) -> Bounds:
        """The bounds that were asked for a variable, or "auto"."""
        given = self.bounds
        return given.get(variable, "auto") if isinstance(given, dict) else given

    def require_variables(self, held: list[str]) -> None:
        """Refuse a dict by variable that names one which the data do not hold."""
        for option in ("transform", "bounds", "quantities"):
            given = getattr(self, option)
            if isinstance(given, dict) and (unknown := [n for n in given if n not in held]):
                raise InputError(
                    f"`{option}` names {listing(unknown)}, but the data hold {listing(held)}."
                )

    def _by_variable(self, name: str, checked: Callable[[Any], Any]) -> Any:
        """One value for all the variables, or a dict with a value for some of them."""
        value = getattr(self, name)
        if not isinstance(value, Mapping):
            return checked(value)
        if not all(isinstance(key, str) for key in value):
            raise self._refuse(name, "a dict whose keys are the variables' names")
        return {str(key): checked(value[key]) for key in sorted(value)} or "auto"

    def _quantities(self) -> dict[str, str]:
        given: Any = {} if self.quantities is None else self.quantities
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise self._refuse("quantities", "a dict such as {'RH': 'pr'}")
        called = {key: "other" if given[key] is None else str(given[key]) for key in sorted(given)}
        if unknown := [name for name in called.values() if quantity_called(name) is None]:
            choices = listing([quantity.name for quantity in QUANTITIES], len(QUANTITIES))
            raise InputError(
                f"There is no quantity {unknown[0]!r} for `quantities`. Choose from {choices}."
            )
        return called

    def _path(self, name: str) -> str | None:
        value = getattr(self, name)
        if not isinstance(value, str | os.PathLike | None):
            raise self._refuse(name, "a path")
        return None if value is None else os.fsdecode(value)

    def _periods(self) -> tuple[float, ...] | str:
        value: Any = self.seasonal
        if value is None or value is False:
            return ()
        if value is True or (isinstance(value, str) and value == "auto"):
            return "auto"
        periods = list(value) if isinstance(value, Iterable) else [value]
        if len(periods) > MOST_PERIODS or not all(
            isinstance(period, Real) and 2 <= float(period) < math.inf for period in periods
        ):
            expected = f"'auto', None, or up to {MOST_PERIODS} periods of at least 2 steps"
            raise self._refuse("seasonal", expected)
        return tuple(dict.fromkeys(map(float, periods)))


@dataclass(frozen=True)
class FillOptions(_Options):
    """The options of a fill, checked. `Model.reconstruct` documents them."""

    signal: bool = False
    max_gap: Any = None  # the record's clock checks it
    extrapolate: bool = True
    max_sd: float | None = None
    quantiles: tuple[float, ...] = ()
    replace_outliers: bool = False
    fill_empty: bool = False

    def __post_init__(self) -> None:
        self._set(
            signal=self._switch("signal"),
            extrapolate=self._switch("extrapolate"),
            max_sd=None if self.max_sd is None else self._number("max_sd"),
            quantiles=self._levels(),
            replace_outliers=self._switch("replace_outliers"),
            fill_empty=self._switch("fill_empty"),
        )

    def require_fit(self, options: FitOptions) -> None:
        """Refuse what a fit with these options cannot give."""
        if self.replace_outliers and not options.robust:
            raise InputError("`replace_outliers` needs a fit that looks for them: set `robust`.")

    def _levels(self) -> tuple[float, ...]:
        value: Any = () if self.quantiles is None else self.quantiles
        levels = list(value) if isinstance(value, Iterable) else [value]
        if not all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels):
            raise self._refuse("quantiles", "a list of numbers between 0 and 1")
        return tuple(sorted(set(map(float, levels))))


@dataclass(frozen=True)
class SampleOptions(_Options):
    """How many members to draw, and with what seed."""

    n: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        self._set(n=self._whole("n", 1), seed=self._whole("seed", 0))


@dataclass(frozen=True)
class HomogenizeOptions(_Options):
    """How many members a homogenisation gives instead of its mean, if any."""

    members: int | None = None

    def __post_init__(self) -> None:
        self._set(members=None if self.members is None else self._whole("members", 1))

    def require_fill(self, options: FillOptions) -> None:
        """Refuse the options of a fill that members would ignore."""
        idle = [f"`{name}`" for name in options.changed() if name not in ("max_gap", "extrapolate")]
        if self.members is not None and idle:
            raise InputError(f"`members` cannot be used with {', '.join(idle)}. Drop one.")


@dataclass(frozen=True)
class EnsembleOptions(_Options):
    """The members that give a statistic its error bar, and the quantiles to take of them."""

    n: int = 100
    seed: int = 0
    quantiles: tuple[float, ...] = (0.05, 0.95)

    def __post_init__(self) -> None:
        levels = FillOptions(quantiles=self.quantiles).quantiles
        self._set(n=self._whole("n", 2), seed=self._whole("seed", 0), quantiles=levels)


@dataclass(frozen=True)
class AggregateOptions(EnsembleOptions):
    """The options of an aggregate, checked. `Model.aggregate` documents them."""

    freq: str = ""  # the record's time axis checks it
    how: str | dict[str, str] | None = None
    min_observed: float = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.freq, str):
            raise self._refuse("freq", "a frequency such as 'MS' or 'YS'")
        how: Any = dict(self.how) if isinstance(self.how, Mapping) else self.how
        for own in how.values() if isinstance(how, dict) else [how]:
            if own is not None and not (isinstance(own, str) and own in JOINS):
                raise _refusal("how", "one of " + ", ".join(map(repr, JOINS)), own)
        share = self.min_observed
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= share <= 1:
            raise self._refuse("min_observed", "a share from 0 to 1")
        self._set(how=how, min_observed=float(share))

    def changed(self) -> dict[str, Any]:
        """The frequency, and the options that differ from their defaults."""
        return {"freq": self.freq} | super().changed()

    def how_of(self, variable: str, attrs: Mapping[str, Any], usual: str | None = None) -> str:
        """The statistic that was asked for a variable, or else the one that suits it."""
        given = self.how.get(variable) if isinstance(self.how, dict) else self.how
        return given or usual or ("sum" if is_amount(variable, attrs) else "mean")

    def require_variables(self, filled: tuple[str, ...]) -> None:
        """Refuse a dict by variable that names one which is not filled."""
        if isinstance(self.how, dict) and (unknown := [n for n in self.how if n not in filled]):
            raise InputError(f"`how` names {listing(unknown)}. Choose from {listing(filled)}.")


def _refusal(name: str, expected: str, value: Any) -> InputError:
    return InputError(f"`{name}` must be {expected}, not {value!r}.")


def unknown_option(name: str, allowed: list[str]) -> InputError:
    """The refusal of a keyword, with the nearest option of a fit or of a fill."""
    calls = dict.fromkeys(FillOptions.names(), "reconstruct")
    calls |= dict.fromkeys(FitOptions.names(), "fit")
    if name in calls:
        return InputError(f"There is no option {name!r} here. It is an option of {calls[name]}().")
    close = difflib.get_close_matches(name, [*calls, *allowed], 1)
    if not close:
        return InputError(f"There is no option {name!r}. Choose from {allowed}.")
    where = "" if close[0] in allowed else f", an option of {calls[close[0]]}()"
    return InputError(f"There is no option {name!r}. Did you mean {close[0]!r}{where}?")


def _checked_transform(value: Any) -> str:
    choices = ("auto", *TRANSFORMS)
    if value is not None and not (isinstance(value, str) and value in choices):
        raise _refusal("transform", "one of " + ", ".join(map(repr, choices)), value)
    return "none" if value is None else str(value)


def _checked_bounds(value: Any) -> Bounds:
    if value is None or (isinstance(value, str) and value in ("auto", "none")):
        return "auto" if value == "auto" else (None, None)
    pair = list(value) if isinstance(value, Iterable) else []
    if len(pair) == 2 and all(isinstance(bound, Real | None) for bound in pair):
        low = -math.inf if pair[0] is None else pair[0]
        high = math.inf if pair[1] is None else pair[1]
        if low < high:
            return tuple(float(bound) if math.isfinite(bound) else None for bound in (low, high))
    raise _refusal("bounds", "'auto', None, or (low, high) with None for no limit", value)
