"""Apply a provider's flags to the values that they stand beside."""

import re

import numpy as np

from xtvd._cf.attributes import MULTI_DAY
from xtvd._cf.quantities import Nature
from xtvd._cf.recognition import recognise
from xtvd._io.readers.providers.description import Effect
from xtvd._io.readers.table import Table
from xtvd._io.records import Rows


def apply_flags(table: Table, measured: dict[str, str], rows: Rows) -> None:
    """Change `rows` as the provider's rules say. `measured` leads from variables to titles."""
    for rule in table.provider.flags:
        counts = {}
        for name, title in measured.items():
            if not re.fullmatch(rule.of, title):
                continue
            if (column := table.column(rule.title.replace("{}", re.escape(title)))) is None:
                continue
            codes, texts = table.cells.labels(column)
            texts = [re.sub(r"(?<=\d)[.,]0+$", "", text) for text in texts]
            matches = np.array([re.fullmatch(rule.codes, text) is not None for text in texts])
            values = rows.columns[name]
            if not (flagged := matches[codes] & ~np.isnan(values)).any():
                continue
            counts[name] = int(flagged.sum())
            if rule.effect is Effect.SEVERAL_DAYS:
                days = [float(text) if re.fullmatch("[0-9]+", text) else np.nan for text in texts]
                _keep_totals(table, rows, name, flagged, np.array(days)[codes])
            if rule.effect is not Effect.KEPT:
                values[flagged] = np.nan
        if counts:
            names = ", ".join(list(counts)[:6]) + " and others" * (len(counts) > 6)
            values_of = f"values of {names} ({sum(counts.values()):,} in all)"
            table.note(f"{values_of} are {rule.meaning}, and {rule.effect.value}.")


def _keep_totals(
    table: Table, rows: Rows, name: str, flagged: np.ndarray, days: np.ndarray
) -> None:
    """Move an amount's totals over several days to the variables in which a fill looks for them."""
    attrs = table.records.attrs
    if recognise(name, attrs[name]).quantity.nature != Nature.AMOUNT:
        return
    total, count = (name + suffix for suffix in MULTI_DAY)
    rows.columns[total] = np.where(flagged, rows.columns[name], np.nan)
    rows.columns[count] = np.where(flagged, days, np.nan)
    units = {key: attrs[name][key] for key in attrs[name].keys() & {"units"}}
    attrs[total] = {"long_name": f"total of {name} over several days", **units}
    attrs[count] = {"long_name": f"number of days in {total}"}
