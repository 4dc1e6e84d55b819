"""A validation's scores as a labelled Dataset, and as text."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtvd._cf.units import units_text
from xtvd._core.arrays import Bools, Ints
from xtvd._core.scoring.mask import KINDS, WithheldValues
from xtvd._core.scoring.scores import LEVELS, CellScores
from xtvd._core.scoring.years import StationYears
from xtvd._errors import InputError
from xtvd._labels import Frame
from xtvd._pipeline.group import units_of
from xtvd._pipeline.options import FitOptions
from xtvd._report.scores import annual_rows, kind_rows
from xtvd._version import __version__

_SCORES = {
    "rmse": "root mean square error",
    "mae": "mean absolute error",
    "bias": "mean of the fill minus the truth",
    "crps": "continuous ranked probability score",
    "coverage": "share of withheld values inside the 90% interval",
    "count": "number of withheld values that were scored",
}
_ANNUAL_SCORES = {
    "rmse": "root mean square error of the withheld years' means",
    "bias": "mean of the filled minus the true annual mean",
    "coverage": "share of annual means inside the members' 90% interval",
    "count": "number of withheld station-years that were scored",
}
_COORDINATES = {
    "variable": "variable",
    "units": "units of the variable's errors",
    "fit": "what the refit chose, and how it ended",
    "filler": "method of filling",
    "kind": "kind of gap",
    "gap_length": "shortest gap of the bin, in steps",
    "level": "nominal coverage of the central interval",
}


@dataclass(frozen=True)
class VariableScores:
    """One variable's scored cells, the lengths of their gaps, and how each filler did."""

    cells: WithheldValues
    lengths: Ints
    scores: dict[str, CellScores]


@dataclass(frozen=True)
class YearScores:
    """One variable's whole years. `inside` says whether xtvd's interval holds each annual mean."""

    by_cell: VariableScores
    station_years: StationYears
    inside: Bools


def require_free_names(frame: Frame) -> None:
    """Refuse, before the fit, a space dimension that the scores could not keep."""
    for dim in frame.space_dims:
        if dim in _COORDINATES or dim in _SCORES:
            raise InputError(
                f"The scores have a {dim!r} of their own. Rename the data's dimension first, as in "
                f"ds.rename({dim}='site_{dim}')."
            )


def labelled(
    results: dict[str, VariableScores],
    years: dict[str, YearScores],
    fits: dict[str, str],
    frame: Frame,
    options: FitOptions,
) -> xr.Dataset:
    """The Dataset that `docs/validation.md` describes.

    `results` are for the four shorter kinds of gap, which alone are pooled by station and by
    length. `years` lacks the variables that had none to spare.
    """
    n_bins = max(int(result.lengths.max()).bit_length() for result in results.values())
    sites, lead = frame.sites, ("variable", "filler")
    fillers = list(next(iter(results.values())).scores)
    groupings: dict[str, tuple[dict[str, int], Any]] = {
        "": ({"kind": len(KINDS)}, lambda result: result.cells.kinds),
        "_by_station": (sites.sizes, lambda result: result.cells.sites),
        "_by_length": ({"gap_length": n_bins}, _length_bins),
    }
    units = [units_of(frame, name) or "" for name in results]
    shared = {"units": units[0]} if len(set(units)) == 1 and units[0] else {}

    def attributes(score: str, text: str) -> dict[str, str]:
        return {"long_name": text} | ({"units": "1"} if score in ("coverage", "count") else shared)

    with_years = [_joined(result, years.get(name)) for name, result in results.items()]
    data: dict[str, Any] = {}
    for suffix, (sizes, groups_of) in groupings.items():
        shape = tuple(sizes.values())
        tables = [
            [v.scores(groups_of(result), int(np.prod(shape))) for v in result.scores.values()]
            for result in (results.values() if suffix else with_years)
        ]
        for score, text in _SCORES.items():
            values = np.array([[table[score].reshape(shape) for table in own] for own in tables])
            data[score + suffix] = ((*lead, *sizes), values, attributes(score, text))
    data["coverage_by_level"] = (
        (*lead, "kind", "level"),
        [
            [v.coverages(result.cells.kinds, len(KINDS)) for v in result.scores.values()]
            for result in with_years
        ],
        attributes("coverage", "share of withheld values inside the interval"),
    )
    annual = [[_annual(years.get(name), filler) for filler in fillers] for name in results]
    for score, text in _ANNUAL_SCORES.items():
        values = np.array([[table[score] for table in own] for own in annual])
        data[f"{score}_annual"] = (lead, values, attributes(score, text))
    labels: dict[str, Any] = {
        "variable": list(results),
        "units": units,
        "fit": [fits[name] for name in results],
        "filler": fillers,
        "kind": list(KINDS),
        "gap_length": 2 ** np.arange(n_bins, dtype=np.int32),
        "level": list(LEVELS),
    }
    coords = {
        key: ("variable" if key in ("units", "fit") else key, labels[key], {"long_name": text})
        for key, text in _COORDINATES.items()
    }
    given = {k: v for k, v in options.changed().items() if k not in ("progress", "checkpoint")}
    listed = ", ".join(f"{key}={value!r}" for key, value in given.items()) or "defaults"
    places = sites.coords.drop_vars([*data, *coords], errors="ignore")
    return xr.Dataset(
        data,
        {**coords, **places.variables},
        {
            "title": "Scores of fills of withheld values",
            "history": f"cross-validated by xtvd {__version__} ({listed})",
        },
    )


def _joined(result: VariableScores, years: YearScores | None) -> VariableScores:
    """A variable's cells of every kind."""
    if years is None:
        return result
    other = years.by_cell
    return VariableScores(
        WithheldValues.joined([result.cells, other.cells]),
        np.concatenate([result.lengths, other.lengths]),
        {filler: own.joined(other.scores[filler]) for filler, own in result.scores.items()},
    )


def _annual(years: YearScores | None, filler: str) -> dict[str, Any]:
    """A filler's scores of annual means. Only xtvd has members, and so an interval."""
    if years is None:
        return dict.fromkeys(_ANNUAL_SCORES, np.nan) | {"count": np.int32(0)}
    errors = years.station_years.means(years.by_cell.scores[filler].error)
    return {
        "rmse": np.sqrt(np.mean(errors**2)),
        "bias": errors.mean(),
        "coverage": years.inside.mean() if filler == "xtvd" else np.nan,
        "count": np.int32(len(errors)),
    }


def _length_bins(result: VariableScores) -> Ints:
    """Blackouts are left out. They are short and yet the hardest, and would hide the trend."""
    is_blackout = result.cells.kinds == KINDS.index("blackout")
    return np.where(is_blackout, -1, np.frexp(result.lengths)[1] - 1)


def as_table(validation: xr.Dataset) -> str:
    """The scores by kind of gap, and those of annual means, for a terminal."""
    lines = []
    for name in validation["variable"].values:
        scores = validation.sel(variable=name)
        units = units_text(scores["units"].item())
        in_units = f", in {units}" * bool(units)
        rows, last = [["gap", "values", "filler", "RMSE", "MAE", "bias", "CRPS", "in 90%"]], ""
        for row in kind_rows(scores):
            lead = ["", ""] if row.kind == last else [row.kind, row.count]
            rows.append([*lead, row.filler, *row.errors, row.coverage])
            last = row.kind
        lines += [f"{name}: errors on withheld values{in_units}", *_aligned(rows, "<><>>>>>")]
        lines.append(f"  {scores['fit'].item()}")
        if annual := annual_rows(scores):
            rows = [["filler", "RMSE", "bias", "in 90%"]]
            rows += [[row.filler, *row.errors, row.coverage] for row in annual]
            title = f"{name}: errors of annual means{in_units} (station-years: {annual[0].count})"
            lines += [title, *_aligned(rows, "<>>>")]
    return "\n".join(lines)


def _aligned(rows: list[list[str]], sides: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (zip(row, sides, widths, strict=True) for row in rows)
    return ["".join(f"  {text:{side}{width}}" for text, side, width in row) for row in cells]
