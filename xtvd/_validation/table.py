"""A validation's scores as a labelled Dataset, and as text."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtvd._cf.units import units_text
from xtvd._core.arrays import Ints
from xtvd._core.scoring.mask import KINDS, WithheldValues
from xtvd._core.scoring.scores import LEVELS, CellScores
from xtvd._errors import InputError
from xtvd._labels import Frame
from xtvd._model.description import describe_fit
from xtvd._model.model import Model
from xtvd._pipeline.group import units_of
from xtvd._pipeline.options import FitOptions
from xtvd._report.summary import ERRORS, decimals
from xtvd._version import __version__

_SCORES = {
    "rmse": "root mean square error",
    "mae": "mean absolute error",
    "bias": "mean of the fill minus the truth",
    "crps": "continuous ranked probability score",
    "coverage": "share of withheld values inside the 90% interval",
    "count": "number of withheld values that were scored",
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


def require_free_names(frame: Frame) -> None:
    """Refuse, before the fit, a space dimension that the scores could not keep."""
    for dim in frame.space_dims:
        if dim in _COORDINATES or dim in _SCORES:
            raise InputError(
                f"The scores have a {dim!r} of their own. Rename the data's dimension first, as in "
                f"ds.rename({dim}='site_{dim}')."
            )


def labelled(
    results: dict[str, VariableScores], frame: Frame, options: FitOptions, model: Model
) -> xr.Dataset:
    """The Dataset that `docs/validation.md` describes."""
    n_bins = max(int(result.lengths.max()).bit_length() for result in results.values())
    sites, lead = frame.sites, ("variable", "filler")
    groupings: dict[str, tuple[dict[str, int], Any]] = {
        "": ({"kind": len(KINDS)}, lambda result: result.cells.kinds),
        "_by_station": (sites.sizes, lambda result: result.cells.sites),
        "_by_length": ({"gap_length": n_bins}, _length_bins),
    }
    units = [units_of(frame, name) or "" for name in results]
    shared = {"units": units[0]} if len(set(units)) == 1 and units[0] else {}
    data: dict[str, Any] = {}
    for suffix, (sizes, groups_of) in groupings.items():
        shape = tuple(sizes.values())
        tables = [
            [v.scores(groups_of(result), int(np.prod(shape))) for v in result.scores.values()]
            for result in results.values()
        ]
        for score, text in _SCORES.items():
            values = np.array([[table[score].reshape(shape) for table in own] for own in tables])
            attrs = {"units": "1"} if score in ("coverage", "count") else shared
            data[score + suffix] = ((*lead, *sizes), values, {"long_name": text} | attrs)
    data["coverage_by_level"] = (
        (*lead, "kind", "level"),
        [
            [v.coverages(result.cells.kinds, len(KINDS)) for v in result.scores.values()]
            for result in results.values()
        ],
        {"long_name": "share of withheld values inside the interval", "units": "1"},
    )
    labels: dict[str, Any] = {
        "variable": list(results),
        "units": units,
        "fit": [describe_fit(model._fit_of(name)) for name in results],
        "filler": list(next(iter(results.values())).scores),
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


def _length_bins(result: VariableScores) -> Ints:
    """Blackouts are left out. They are short and yet the hardest, and would hide the trend."""
    is_blackout = result.cells.kinds == KINDS.index("blackout")
    return np.where(is_blackout, -1, np.frexp(result.lengths)[1] - 1)


def as_table(validation: xr.Dataset) -> str:
    """The scores by kind of gap, for a terminal."""
    lines = []
    for name in validation["variable"].values:
        scores = validation.sel(variable=name)
        units = units_text(scores["units"].item())
        digits = decimals(scores["rmse"].values)
        rows = [["gap", "values", "filler", "RMSE", "MAE", "bias", "CRPS", "in 90%"]]
        for kind in scores["kind"].values:
            for i, filler in enumerate(scores["filler"].values):
                own = scores.sel({"kind": kind, "filler": filler})
                if count := int(own["count"]):
                    lead = ["", ""] if i else [str(kind), f"{count:,}"]
                    errors = [f"{float(own[key]):z.{digits}f}" for key in ERRORS]
                    rows.append([*lead, str(filler), *errors, f"{float(own['coverage']):.1%}"])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines.append(f"{name}: errors on withheld values" + f", in {units}" * bool(units))
        for row in rows:
            cells = zip(row, "<><>>>>>", widths, strict=True)
            lines.append("  " + "  ".join(f"{text:{side}{width}}" for text, side, width in cells))
        lines.append(f"  {scores['fit'].item()}")
    return "\n".join(lines)
