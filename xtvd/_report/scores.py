"""A validation's scores as rows of text, for the page and for a terminal."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_ERRORS, _ANNUAL_ERRORS = ("rmse", "mae", "bias", "crps"), ("rmse", "bias")


@dataclass(frozen=True)
class ScoreRow:
    """How one filler did in one kind of gap."""

    kind: str
    filler: str
    errors: list[str]
    coverage: str
    count: str


def kind_rows(scores: xr.Dataset) -> list[ScoreRow]:
    """One variable's RMSE, MAE, bias and CRPS, for each kind of gap that was scored."""
    return _rows(scores[[*_ERRORS, "coverage", "count"]], _ERRORS)


def annual_rows(scores: xr.Dataset) -> list[ScoreRow]:
    """The RMSE and bias of its annual means. Files from earlier releases have none."""
    names = {f"{score}_annual": score for score in (*_ANNUAL_ERRORS, "coverage", "count")}
    if not set(names) <= set(scores.data_vars):
        return []
    return _rows(scores[list(names)].rename(names).assign_coords(kind="years"), _ANNUAL_ERRORS)


def _rows(scores: xr.Dataset, errors: tuple[str, ...]) -> list[ScoreRow]:
    # A selection may have made either dimension a scalar.
    scores = scores.expand_dims([dim for dim in ("kind", "filler") if dim not in scores.dims])
    digits, rows = _decimals(scores["rmse"].values), []
    for i, j in np.ndindex(scores.sizes["kind"], scores.sizes["filler"]):
        own = scores.isel(kind=i, filler=j)
        if np.isfinite(own["rmse"]):
            texts = [f"{float(own[score]):z.{digits}f}" for score in errors]
            coverage, count = _text(own["coverage"], ".1%"), _text(own["count"], ",.0f")
            kind, filler = str(own["kind"].item()), str(own["filler"].item())
            rows.append(ScoreRow(kind, filler, texts, coverage, count))
    return rows


def _text(score: xr.DataArray, form: str) -> str:
    return format(float(score), form) if score >= 0 else "–"


def _decimals(errors: NDArray[np.floating]) -> int:
    """The decimal places that give the least of these errors three digits, so columns line up."""
    least = errors[errors > 0].min(initial=np.inf)
    return int(np.clip(2 - np.floor(np.log10(least)), 0, 15)) if np.isfinite(least) else 0
