"""What the columns of a plain table hold: their names, their units, and numbers or text."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._cf.output import flag_attributes
from xtvd._cf.quantities import attributes, known_name
from xtvd._cf.recognition import is_difference, recognise
from xtvd._cf.stations import FIELDS
from xtvd._cf.units import metric, scale_of
from xtvd._flags import Flag
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.numbers import is_missing, parse_number
from xtvd._io.tables.readings import is_reading
from xtvd._io.tables.text import slug, unescape
from xtvd._io.tables.titles import measurement_in

_RESERVED = {"time", *FIELDS}
_FLAG_TITLE = re.compile(
    r"flag|quality|attributes|(^|[\W_])q[ac]?([\W_]|$)|remark|comment|note", re.I
)


@dataclass
class Column:
    """A variable's name and attributes, and the way from the file's units to metric ones."""

    name: str
    attrs: dict[str, Any]
    factor: float = 1.0
    offset: float = 0.0

    def to_metric(self, values: np.ndarray) -> np.ndarray:
        return (
            values if (self.factor, self.offset) == (1, 0) else values * self.factor + self.offset
        )

    def is_water(self) -> bool | None:
        """Whether it is of rain or snow; None if nothing says what it is of."""
        quantity = recognise(self.name, self.attrs).quantity.name
        return None if quantity == "other" else quantity in ("pr", "snowfall", "snd", "swe")

    def as_quantity(self, name: str) -> "Column":
        """The same values under a name of the catalogue, and in its units if they convert."""
        usual = attributes(name, daily=False)
        ours, theirs = (scale_of(attrs.get("units", "")) for attrs in (usual, self.attrs))
        if not (ours and theirs and ours.measure == theirs.measure):
            return Column(name, self.attrs, self.factor, self.offset)
        offset = ours.from_reference(theirs.to_reference(self.offset))
        attrs = usual | {"long_name": self.attrs["long_name"]}
        return Column(name, attrs, self.factor * theirs.factor / ours.factor, offset)


def split_units(title: str) -> tuple[str, str]:
    """A title and the units in brackets at its end, if they are units."""
    match = re.fullmatch(r"(.+?)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[(.*)\])", title)
    if match and metric(units := match[2] or match[3] or ""):
        return match[1], units
    return title, ""


def title_key(title: str) -> str:
    """A title in lower case with underscores, and without its units."""
    return slug(split_units(unicodedata.normalize("NFKC", title))[0]) or title


def describe(title: str, units: str, hint: str = "") -> Column:
    """The variable that a column of this title holds. A table's own names are kept.

    `hint` is other text that may show the values to be differences, such as the file's name.
    """
    title = unescape(title)
    bare, stated = split_units(unicodedata.normalize("NFKC", title))
    name = known_name(bare)
    attrs: dict[str, Any] = {"long_name": title}
    spelling, factor, offset = metric(stated or units) or ("", 1.0, 0.0)
    if offset and is_difference(bare, {"long_name": hint}):
        attrs["units_metadata"], offset = "temperature: difference", 0.0
        name = name or _own_name(bare)
    elif name:
        usual = attributes(name, daily=False)
        # A standard name promises units, which the table must have stated.
        attrs = usual if usual["units"] == spelling else {"long_name": usual["long_name"]}
    else:
        name = _own_name(bare)
    if spelling:
        attrs["units"] = spelling
    elif units.strip("-– "):
        attrs["comment"] = f"The table gives the units as: {units}"
    return Column(name, attrs, factor, offset)


def _own_name(title: str) -> str:
    name = title if re.fullmatch(r"[A-Za-z]\w*", title, re.ASCII) else slug(title)
    return f"{name}_values" if name in _RESERVED else name[:64] or "values"


def link_companions(attrs: dict[str, dict[str, Any]], columns: dict[str, np.ndarray]) -> None:
    """Mark the flags and sds in a table that xtvd wrote, so that no fill passes for a reading."""
    for name in columns:
        flag, sd = columns.get(f"{name}_flag"), columns.get(f"{name}_sd")
        if flag is None or sd is None or flag.dtype.kind != "f" or sd.dtype.kind != "f":
            continue
        if np.isin(flag, list(Flag)).all() and not (sd[flag == Flag.OBSERVED] > 0).any():
            attrs[name]["ancillary_variables"] = f"{name}_sd {name}_flag"
            adjusted = f"{name}_adjustment" in columns or bool((flag == Flag.ADJUSTED).any())
            attrs[f"{name}_flag"] |= flag_attributes(float, adjusted)


def holds_numbers(cells: TextCells, column: int, title: str) -> bool:
    """Whether a column is of numbers, so that a word in it is a mistake."""
    sample = cells.rows(slice(None, None, max(1, len(cells) // 500)))
    texts = [text for text in sample.labels(column)[1] if not is_missing(text)][:100]
    if not texts:
        texts = [text for text in cells.labels(column)[1] if not is_missing(text)][:100]
    if _FLAG_TITLE.search(title):
        return all(is_missing(t) or re.fullmatch("-?[0-9.]+", t) for t in cells.labels(column)[1])
    count = sum(is_reading(text) or _has_units(text) for text in texts)
    if count and measurement_in(title):
        return True
    return 2 * count >= len(texts) and not (texts and all(text.isalpha() for text in texts))


def _has_units(text: str) -> bool:
    match = re.fullmatch(r"[+-]?\d[\d.,]*(\D.*)", text)
    return match is not None and metric(match[1]) is not None


def holds_text(cells: TextCells, column: int) -> bool:
    """Whether a column has words, and not one number."""
    if parse_number(cells.text(0, column))[0] is not None and not is_missing(cells.text(0, column)):
        return False
    texts = [text for text in cells.labels(column)[1] if not is_missing(text)]
    return bool(texts) and all(parse_number(text)[0] is None for text in texts)
