"""One self-contained HTML page about a fill, for a batch job to leave beside its output."""

import base64
import io
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtvd._errors import InputError
from xtvd._flags import Flag
from xtvd._io.atomic import atomic_path, require_suffix
from xtvd._labels.adjustments import has_adjustment
from xtvd._plots import DatasetPlots
from xtvd._plots.sites import SiteIndex
from xtvd._plots.variable import PlottedVariable, is_estimated, is_validation
from xtvd._report.annual import annual_series, given_series, shown_sites
from xtvd._report.breaks import break_rows, decadal_trends
from xtvd._report.scores import annual_rows, kind_rows
from xtvd._report.summary import VariableSummary, flag_text, percent, rounded, summarise
from xtvd._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More steps than this across a page merge into a solid band.
_SERIES_STEPS = 400
SUFFIXES = (".html", ".htm")
# A filled file holds the fit's check of itself as the sentence of `SelfCheck.report`.
_CHECK = re.compile(
    r"RMSE on (?P<count>[\d,]+) withheld values: (?P<fill>[^ ,]+).*?, against "
    r"(?P<interpolation>\S+) for interpolation and (?P<climatology>\S+) for climatology"
    r"(?:; (?P<fallback>.*))?"
)


@dataclass(frozen=True)
class _Picture:
    """A figure of the report: its caption, and its PNG image in base64."""

    caption: str
    png: str


def write_page(
    path: str | os.PathLike[str],
    filled: xr.Dataset,
    validation: xr.Dataset | None = None,
    annual: xr.Dataset | None = None,
) -> None:
    """Write the page whole, or not at all."""
    require_suffix(path if isinstance(path, os.PathLike) else str(path), "the report", *SUFFIXES)
    with atomic_path(path) as scratch:
        scratch.write_text(render(filled, validation, annual), encoding="utf-8")


def render(
    filled: xr.Dataset, validation: xr.Dataset | None = None, annual: xr.Dataset | None = None
) -> str:
    """The page for the output of ``reconstruct``, and of ``cross_validate`` and ``aggregate``.

    Lazy data are streamed, and read more than once: a file is cheaper than a pending fill.
    """
    import jinja2

    if validation is not None and not (
        isinstance(validation, xr.Dataset) and is_validation(validation)
    ):
        raise InputError(
            "The validation holds no scores. Give the output of `xtvd validate` or of "
            "cross_validate()."
        )
    sections = [_section(filled, summary, validation, annual) for summary in summarise(filled)]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"rounded": rounded, "percent": percent, "flag_text": flag_text}
    template = resources.files("xtvd._report").joinpath("page.html.j2").read_text("utf-8")
    history = str(filled.attrs.get("history", "")).strip().splitlines()
    about = ("source", "institution", "license", "licence")
    return environment.from_string(template).render(
        title=str(filled.attrs.get("title", "")),
        sections=sections,
        about={key: filled.attrs[key] for key in about if key in filled.attrs},
        call=history[-1] if history else "",
        version=__version__,
        Flag=Flag,
    )


def _section(
    filled: xr.Dataset,
    summary: VariableSummary,
    validation: xr.Dataset | None,
    annual: xr.Dataset | None,
) -> dict[str, Any]:
    record = PlottedVariable.of(filled, summary.name)
    gaps = partial(DatasetPlots(filled).gaps, summary.name)
    height = max(4.4, 0.17 * summary.n_sites * (summary.n_sites <= 40))  # with room for each name
    section = {
        "summary": summary,
        "gaps": _picture("What was observed, filled and left missing.", (9.6, height), gaps),
        "maps": _maps(record, summary),
        "series": _series(record, summary),
        "annual": _annual(record, summary, annual),
        "check": _CHECK.match(summary.check),
        "homogenised": has_adjustment(filled, str(summary.name)),
        "scores": [],
        "score_pictures": [],
    }
    if section["homogenised"]:
        section |= {"breaks": break_rows(record), "trend_maps": _trend_maps(record, summary)}
    if validation is not None and summary.name in np.atleast_1d(validation["variable"].values):
        section |= _validation(validation, summary)
    return section


def _picture(caption: str, size: tuple[float, float], draw: Callable[..., Any]) -> _Picture:
    """Draw outside pyplot, so that no window opens and no figure stays in the user's session."""
    from matplotlib.figure import Figure

    figure, buffer = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(ax=figure)
    figure.savefig(buffer, format="png", dpi=130, bbox_inches="tight", metadata={"Software": None})
    return _Picture(caption, base64.b64encode(buffer.getvalue()).decode("ascii"))


def _maps(record: PlottedVariable, summary: VariableSummary) -> list[_Picture]:
    """Coverage and sd come from the summary, which spares two passes over the data."""
    from xtvd._plots import maps, style
    from xtvd._plots.places import Places, can_map

    sites = SiteIndex(record.ds, record.space)
    if not can_map(sites):
        return []
    places = Places(sites)
    size = (4.8, float(np.clip(3.3 * places.aspect(), 1.8, 4.4)) + 0.7)

    def draw(values: Any, text: str, blank: str, colours: dict[str, Any], ax: "Figure") -> None:
        places.draw(places.panels(ax)[0], values, text, blank=blank, **colours)

    totals = summary.by_station
    has_values = totals["n_observed"] + totals["n_filled"] > 0
    coverage = (100 * totals["n_observed"] / summary.n_steps).where(has_values).values
    panels = {
        f"How much of the record each {sites.noun} observed.": (
            coverage,
            "steps observed (%)",
            "no value",
            maps.COVERAGE_COLOURS,
        )
    }
    if summary.least_certain:
        panels["How uncertain its filled values are."] = (
            totals["mean_sd"].values,
            style.label("mean sd of filled values", summary.units, 30),
            "nothing filled",
            maps.SD_COLOURS,
        )
    return [_picture(caption, size, partial(draw, *panel)) for caption, panel in panels.items()]


def _trend_maps(record: PlottedVariable, summary: VariableSummary) -> list[_Picture]:
    """The stations' trends before and after a homogenisation, on one colour scale."""
    from xtvd._plots import style
    from xtvd._plots.places import Places, can_map

    sites, trends = SiteIndex(record.ds, record.space), decadal_trends(record)
    if not can_map(sites) or np.isnan(trends).all():
        return []
    places, reach = Places(sites), float(np.nanquantile(np.abs(trends), 0.98)) or 1.0
    size = (4.8, float(np.clip(3.3 * places.aspect(), 1.8, 4.4)) + 0.7)
    text = style.label("trend in a decade", summary.units, 30)

    def draw(values: Any, ax: "Figure") -> None:
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        places.draw(places.panels(ax)[0], values, text, None, "too few years", **colours)

    return [
        _picture(f"Trends {when} the adjustment, over each station's own years.", size, draw_one)
        for when, draw_one in zip(
            ("before", "after"), (partial(draw, own) for own in trends), strict=True
        )
    ]


def _series(record: PlottedVariable, summary: VariableSummary) -> _Picture | None:
    """The least certain stations, each where it passes most often between data and fill."""
    from xtvd._plots.series import draw_sites

    chosen = [station.site for station in summary.least_certain[:3]]
    if not chosen:
        return None
    sites = SiteIndex(record.ds, record.space)

    def draw(ax: "Figure") -> None:
        panels = ax.subplots(len(chosen), squeeze=False)[:, 0]
        for panel, site in zip(panels, chosen, strict=True):
            flags = record.isel(sites.indexers(site)).flags
            stretch = record.isel({record.time: _busiest(is_estimated(flags).values)})
            draw_sites(stretch, [site], panel)
            panel.spines[["top", "right"]].set_visible(False)

    caption = f"The least certain {sites.noun}s" if len(chosen) > 1 else "The fill"
    if record.n_steps > _SERIES_STEPS:
        caption += f", over {_SERIES_STEPS} steps with both data and gaps"
    return _picture(f"{caption}.", (9.6, 0.2 + 2.4 * len(chosen)), draw)


def _annual(
    record: PlottedVariable, summary: VariableSummary, annual: xr.Dataset | None
) -> _Picture | None:
    """A few stations' annual series, with error bars if those were given."""
    from xtvd._plots import series, style

    sites, chosen = SiteIndex(record.ds, record.space), shown_sites(summary)
    given = None if annual is None else given_series(record, annual, chosen)
    each: Sequence[PlottedVariable | None] = given or [annual_series(record, s) for s in chosen]
    found = [
        (one, name)
        for one, name in zip(each, sites.names(chosen), strict=True)
        if one is not None and one.values.notnull().any()
    ]
    if not found:
        return None

    def draw(ax: "Figure") -> None:
        panels = style.stacked_panels(ax, len(found), (0, 0))
        for panel, (one, name) in zip(panels, found, strict=True):
            series.draw_one(panel, one, name)
        series.add_legend(panels)

    caption = "The band is the error that the gaps cause."
    if not given:
        caption = "They have no error bars here: aggregate() and xtvd fill --aggregate give those."
    caption = f"The annual values of a few {sites.noun}s. {caption}"
    return _picture(caption, (9.6, 0.4 + 1.9 * len(found)), draw)


def _busiest(estimated: Any) -> slice:
    """The stretch of steps that is nearest to half filled."""
    width = min(_SERIES_STEPS, estimated.size)
    running = np.concatenate([[0], np.cumsum(estimated)])
    counts = running[width:] - running[:-width]
    start = int(np.argmin(np.where(counts > 0, np.abs(counts - width / 2), np.inf)))
    return slice(start, start + width)


def _validation(validation: xr.Dataset, summary: VariableSummary) -> dict[str, Any]:
    from xtvd._plots.scores import pick

    scores = pick(validation, "variable", summary.name)
    plots, pictures = DatasetPlots(scores), []
    if scores["rmse_by_length"].notnull().any():
        caption = "Error against the length of the gap, blackouts aside."
        pictures.append(_picture(caption, (4.8, 4.4), plots.errors))
    if scores["coverage_by_level"].where(scores["filler"] == "xtvd").notnull().any():
        pictures.append(_picture("How often the intervals hold.", (4.8, 4.4), plots.calibration))
    refit = str(scores["fit"].item()) if "fit" in scores.coords else ""
    return {
        "scores": kind_rows(scores),
        "annual_scores": annual_rows(scores),
        "score_pictures": pictures,
        "refit": refit,
    }
