"""The annual series of a few stations, for the report."""

import warnings

import numpy as np
import xarray as xr

from xtvd._cf.attributes import without
from xtvd._cf.quantities import Nature
from xtvd._cf.recognition import recognise
from xtvd._core.records.periods import PeriodParts
from xtvd._errors import InputError, XtvdWarning
from xtvd._labels import tidy
from xtvd._labels.periods import find_periods
from xtvd._pipeline.options import AggregateOptions
from xtvd._plots.sites import SiteIndex
from xtvd._plots.variable import PlottedVariable, is_observed, long_name
from xtvd._report.summary import VariableSummary

_FEWEST_YEARS, _STATIONS = 2, 3


def shown_sites(summary: VariableSummary) -> list[int]:
    """The sites that show data and fill together best: complete, and about a quarter filled."""
    observed, filled = (
        summary.by_station[key].values.ravel() for key in ("n_observed", "n_filled")
    )
    missing = 1 - (observed + filled) / summary.n_steps
    distance = np.abs(filled / summary.n_steps - 0.25) + 0.5 * (filled == 0)
    # A station that was left with gaps may have no whole year.
    order = np.argsort(distance + 10 * missing + (missing > 0), kind="stable")
    return order[missing[order] < 1][:_STATIONS].tolist()


def annual_series(record: PlottedVariable, site: int) -> PlottedVariable | None:
    """One site's annual means, or sums of an amount, laid out as by `aggregate` but with no sd.

    None if there are too few whole years, or the variable has no plain mean, as a direction.
    """
    name, attrs = str(record.name), record.values.attrs
    nature = recognise(name, attrs).quantity.nature
    if nature in (Nature.DIRECTION, Nature.RUNNING_TOTAL):
        return None
    one = record.isel(SiteIndex(record.ds, record.space).indexers(site))
    values, observed = one.values.values, is_observed(one.flags).values
    stamps = one.ds.drop_vars([key for key in one.ds.data_vars if str(key).startswith(name)])
    try:
        with warnings.catch_warnings(action="ignore", category=XtvdWarning):
            frame = tidy(stamps.assign({name: (one.time, values)}), (one.time,), name)
            years = find_periods(frame, "YS")
    except InputError:  # a time axis with no years
        return None
    if years.spanned.sum() < _FEWEST_YEARS or frame.time_axis.size != len(values):
        return None
    parts = PeriodParts.of(years.edges, years.weights, slice(0, len(values)))
    how = AggregateOptions().how_of(name, attrs)

    def reduced(how: str, series: np.ndarray) -> np.ndarray:
        return parts.reduce(how, series[:, None].astype(float))[years.spanned, 0]

    found = reduced(how, values) / (reduced(how, np.ones(len(values))) if how == "mean" else 1)
    attrs = without(attrs, {"xtvd_fit"}) | {"long_name": f"yearly {how} of {long_name(one.values)}"}
    variables = {
        name: ("time", found, attrs),
        f"{name}_sd": ("time", np.full(len(found), np.nan)),
        f"{name}_observed": ("time", reduced("sum", observed) / years.sizes[years.spanned]),
    }
    return PlottedVariable(
        xr.Dataset(variables, {"time": years.labels[years.spanned]}), name, "time"
    )


def given_series(
    record: PlottedVariable, annual: xr.Dataset, chosen: list[int]
) -> list[PlottedVariable] | None:
    """These sites of the output of `aggregate`; None if that lacks the variable."""
    if not isinstance(annual, xr.Dataset) or not any(f"{n}_observed" in annual for n in annual):
        raise InputError("`annual` holds no aggregate. Give the output of aggregate('YS').")
    if record.name not in annual:
        return None
    yearly = PlottedVariable.of(annual, record.name)
    own, other = (SiteIndex(one.ds, one.space) for one in (record, yearly))
    if own.shape != other.shape or own.names(chosen) != other.names(chosen):
        raise InputError(
            f"`annual` is of other {own.noun}s than the fill. Aggregate the same ones."
        )
    return [yearly.isel(other.indexers(site)) for site in chosen]
