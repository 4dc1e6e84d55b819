"""Maps of a record's values, sd or coverage, and of a validation's scores."""

from collections.abc import Hashable
from typing import Any

import dask
import xarray as xr
from matplotlib.axes import Axes

from xtvd._errors import InputError
from xtvd._plots import style
from xtvd._plots.places import Places
from xtvd._plots.scores import SCORE_NAMES, one_variable, pick
from xtvd._plots.sites import SiteIndex
from xtvd._plots.variable import (
    PlottedVariable,
    is_estimated,
    is_observed,
    listed,
    long_name,
    period_text,
)

SD_COLOURS: dict[str, Any] = {"cmap": "magma_r"}
COVERAGE_COLOURS: dict[str, Any] = {"cmap": "cividis_r", "vmin": 0, "vmax": 100}
_NEARLY_WHOLE = 0.9  # of the steps in a mean


def draw_map(
    record: PlottedVariable, time: Any, show: str, ax: Any, colours: dict[str, Any]
) -> Axes:
    if show in {"error", *SCORE_NAMES} - {"coverage"}:
        raise InputError(
            f"show={show!r} needs a validation: call ds.tvd.cross_validate().tvd.plot.map()."
        )
    if show not in ("value", "sd", "coverage"):
        raise InputError(f"show={show!r} is unknown. Choose 'value', 'sd' or 'coverage'.")
    if show == "sd" and record.companion("sd") is None:
        raise InputError(
            f"There is no {record.name}_sd to draw. Draw the Dataset that reconstruct() returns."
        )
    sites = SiteIndex(record.ds, record.space)
    places = Places(sites)
    record = (record.regular() if show == "coverage" else record).during(time).streamed()
    name, units = long_name(record.values), record.values.attrs.get("units")
    period, filled = period_text(record.ds[record.time]), None
    defaults: dict[str, Any]
    estimated = is_estimated(record.flags)
    blank = "nothing filled" if show == "sd" else "no value"

    if show == "value":
        data, filled, share = dask.compute(
            _mean(record.values, record),
            estimated.mean(record.time) > 0.5,
            record.values.notnull().mean(record.time),
        )
        filled = sites.spread(filled) if record.is_filled else None
        text, defaults = style.label(name, units), {"cmap": "viridis"}
        heading = period if record.n_steps == 1 else f"Mean, {period}"
        if record.is_aggregate and record.n_steps == 1:
            heading = f"The period labelled {period}"
        if ((share > 0) & (share < _NEARLY_WHOLE)).any():
            # The mean of a few summer months would pass for that of the year.
            if record.is_filled:
                data, blank = data.where(share >= _NEARLY_WHOLE), "too few values"
            else:
                heading = f"Mean of the values that exist, {period}"
    elif show == "sd":
        data = _mean(record.ds[f"{record.name}_sd"].where(estimated), record)
        quantity = "sd of the fill" if record.n_steps == 1 else "mean sd of filled values"
        text, defaults = style.label(quantity, units), SD_COLOURS
        heading = f"{name}, {period}"
    else:
        data = 100 * is_observed(record.flags).mean(record.time)
        text, defaults = "steps observed (%)", COVERAGE_COLOURS
        heading = f"{name}, {period}"

    (panel,) = places.panels(ax)
    places.draw(panel, sites.spread(data), text, filled, blank, **defaults | colours)
    style.title(panel, heading)
    return panel


def _mean(data: xr.DataArray, record: PlottedVariable) -> xr.DataArray:
    """The mean over time, without numpy's warning about sites that have no value."""
    count = data.count(record.time)
    return data.astype(float).sum(record.time) / count.where(count > 0)


def draw_score_map(
    validation: xr.Dataset,
    variable: Hashable | None,
    show: str,
    filler: str,
    ax: Any,
    colours: dict[str, Any],
) -> Axes:
    score = "rmse" if show == "error" else show
    if score not in SCORE_NAMES:
        raise InputError(
            f"A validation has no show={show!r}. Choose {listed(['error', *SCORE_NAMES])}."
        )
    scores, name, units = one_variable(validation, variable)
    data = pick(scores, "filler", filler)[f"{score}_by_station"]
    sites = SiteIndex(scores, data.dims)
    places = Places(sites)
    defaults = SD_COLOURS
    if score == "bias":
        defaults = {"cmap": "RdBu_r", "centred": True}
    elif score == "coverage":
        data, units, defaults = 100 * data, "%", {"cmap": "PuOr", "vmin": 80, "vmax": 100}
    (panel,) = places.panels(ax)
    text = style.label(SCORE_NAMES[score], units)
    places.draw(panel, sites.spread(data), text, None, "not scored", **defaults | colours)
    style.title(panel, f"{name}: {filler} on withheld values")
    return panel
