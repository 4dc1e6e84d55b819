"""A Model as a table in a notebook."""

from html import escape

from xtvd._cf.units import units_text
from xtvd._core.selfcheck.check import SelfCheck
from xtvd._model.description import fit_parts
from xtvd._pipeline.physical.treatment import Treatment
from xtvd._pipeline.results import GroupFit

_LEFT = 'style="text-align: left; vertical-align: top"'


def model_html(sizes: str, fits: list[tuple[GroupFit, list[Treatment]]]) -> str:
    """One table for each fit, with the treatments of its variables."""
    tables = "".join(_table(fit, treatments) for fit, treatments in fits)
    return f"<div><p><b>xtvd.Model</b> {escape(sizes)}</p>{tables}</div>"


def _table(fit: GroupFit, treatments: list[Treatment]) -> str:
    rows = {
        "taken for": [f"{one.name}: {one.description}" for one in treatments if one.description],
        **{title: [", ".join(parts)] for title, parts in fit_parts(fit).items() if parts},
        "root mean square error on withheld values": [
            _check_line(name, check, units)
            for name, units in zip(fit.group.names, fit.group.units, strict=True)
            if (check := fit.stage(name, SelfCheck)) is not None
        ],
    }
    body = "".join(
        f"<tr><th {_LEFT}>{title}</th><td {_LEFT}>{'<br>'.join(map(escape, lines))}</td></tr>"
        for title, lines in rows.items()
        if lines
    )
    names = escape(", ".join(one.name for one in treatments))
    head = f'<thead><tr><th colspan="2" {_LEFT}>{names}</th></tr></thead>'
    return f"<table>{head}<tbody>{body}</tbody></table>"


def _check_line(name: str, check: SelfCheck, units: str | None) -> str:
    line = (
        f"{name}: {check.fill:.3g} {units_text(units)}".rstrip()
        + f" (interpolation {check.interpolation:.3g}, climatology {check.climatology:.3g})"
    )
    return line if check.fallback is None else f"{line}; {check.fallback.describe()}"
