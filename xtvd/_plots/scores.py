"""Pictures of a validation: how large the errors are, and whether the intervals hold."""

from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xtvd._errors import InputError
from xtvd._plots import style
from xtvd._plots.variable import is_validation, listed

SCORE_NAMES = {
    "rmse": "RMSE",
    "mae": "MAE",
    "bias": "bias",
    "crps": "CRPS",
    "coverage": "inside the 90% interval",
}


def pick(scores: xr.Dataset, dim: str, label: Any) -> xr.Dataset:
    """Select `label`, or the first, along `dim`, unless the user has already selected it."""
    labels = np.atleast_1d(scores[dim].values).tolist()
    if label is not None and label not in labels:
        raise InputError(f"The validation has no {dim} {label!r}. Choose {listed(labels)}.")
    position = 0 if label is None else labels.index(label)
    return scores.isel({dim: position}) if dim in scores.dims else scores


def one_variable(validation: xr.Dataset, variable: Hashable | None) -> tuple[xr.Dataset, str, Any]:
    """The scores of one variable, its name and its units."""
    if not is_validation(validation):
        raise InputError(
            "This picture needs a validation. Draw it from the Dataset that "
            "ds.tvd.cross_validate() returns."
        )
    scores = pick(validation, "variable", variable)
    units = scores["units"].item() if "units" in scores.coords else None
    return scores, str(scores["variable"].item()), units


def draw_errors(validation: xr.Dataset, variable: Hashable | None, score: str, ax: Any) -> Axes:
    scores, name, units = one_variable(validation, variable)
    if score not in SCORE_NAMES:
        raise InputError(f"score={score!r} is unknown. Choose {listed(SCORE_NAMES)}.")
    data = along(scores[f"{score}_by_length"], "filler", "gap_length")
    years = _whole_years(scores, score)
    if score == "coverage":
        data, years, units = 100 * data, 100 * years, "%"
    edges = data["gap_length"].values
    scored = data.notnull().any("filler").values

    panel = style.one_panel(ax, (6, 4))
    # The bins widen as gaps lengthen, so they are spaced evenly and named by their range.
    x = np.arange(scored.sum())
    _lines(panel, x, data.values[:, scored], data["filler"].values)
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    names = np.array(_bin_names(edges))[scored].tolist()
    if np.isfinite(years).any():
        # They come from another refit, so no line joins them to the bins.
        panel.axvline(x.size - 0.25, color=style.MUTED, lw=0.8, ls=":")
        x, names = np.append(x, x.size + 0.5), [*names, "years"]
        for i, value in enumerate(years):
            panel.plot(x[-1], value, **_line_style(i))
    panel.set_xticks(x, names, fontsize="small", **slant if x.size > 6 else {})
    if score in ("bias", "coverage"):
        panel.axhline(0 if score == "bias" else 90, color=style.MUTED, lw=0.8, ls="--", zorder=1)
    else:
        panel.set_ylim(bottom=0)
    panel.set(xlabel="length of the gap (steps)", ylabel=style.label(SCORE_NAMES[score], units))
    panel.grid(axis="y", lw=0.4, alpha=0.5)
    style.title(panel, f"{name}: withheld values, by length of gap")
    return panel


def draw_calibration(
    validation: xr.Dataset, variable: Hashable | None, filler: str, ax: Any
) -> Axes:
    scores, name, _ = one_variable(validation, variable)
    data = along(pick(scores, "filler", filler)["coverage_by_level"], "kind", "level")
    if data.isnull().all():
        raise InputError(
            f"{filler!r} has no intervals to check for {name!r}. Choose another filler."
        )
    panel = style.one_panel(ax, (4.6, 4.6))
    low = max(0, 100 * min(float(data.min()), float(data["level"].min())) - 5)
    panel.plot([low, 100], [low, 100], color=style.MUTED, lw=0.8, ls="--", zorder=1)
    _lines(panel, 100 * data["level"].values, 100 * data.values, data["kind"].values, "upper left")
    note: dict[str, Any] = {"color": "#666666", "size": "small", "transform": panel.transAxes}
    panel.text(0.97, 0.03, "below the line: intervals too narrow", ha="right", **note)
    panel.set(xlim=(low, 100), ylim=(low, 100), aspect="equal")
    panel.set(xlabel="nominal coverage (%)", ylabel="withheld values inside the interval (%)")
    panel.grid(lw=0.4, alpha=0.5)
    style.title(panel, f"{name}: intervals of {filler}")
    return panel


def along(data: xr.DataArray, *dims: str) -> xr.DataArray:
    """`data` on exactly `dims`, even if a selection has made some of them scalars."""
    return data.expand_dims([dim for dim in dims if dim not in data.dims]).transpose(*dims)


def _whole_years(scores: xr.Dataset, score: str) -> Any:
    """Each filler's score in the withheld years; empty if the validation has no such kind."""
    if score not in scores or "years" not in np.atleast_1d(scores["kind"].values):
        return np.empty(0)
    return along(pick(scores, "kind", "years")[score], "filler").values


def _line_style(index: int) -> dict[str, Any]:
    return {"color": style.PALETTE[index % 8], "marker": style.MARKERS[index % 8], "ms": 4.5}


def _lines(ax: Axes, x: Any, rows: Any, names: Any, corner: Any = "best") -> None:
    for i, (row, name) in enumerate(zip(rows, names, strict=True)):
        if np.isfinite(row).any():
            ax.plot(x, row, label=style.plain(name), **_line_style(i))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=corner, frameon=False, fontsize="small")


def _bin_names(edges: Any) -> list[str]:
    """``1``, ``2–3``, ``4+`` for the lower edges 1, 2, 4."""
    closed = [
        f"{low:g}" if high - low <= 1 else f"{low:g}–{high - 1:g}" for low, high in pairwise(edges)
    ]
    return [*closed, f"{edges[-1]:g}+"]
