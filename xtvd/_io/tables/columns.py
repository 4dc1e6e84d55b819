"""What the columns of a plain table hold: their names, units and missing codes."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._cf.missing_codes import Scope, codes_in
from xtvd._cf.output import flag_attributes
from xtvd._cf.quantities import TITLE_WORDS, attributes, known_name
from xtvd._cf.stations import FIELDS
from xtvd._cf.units import metric
from xtvd._flags import Flag
from xtvd._io.tables.text import slug, unescape

_CODES = np.array(codes_in(Scope.TABLES))

_STATISTIC = re.compile(r"(^|_)(max|min|mean|avg|av|sd|flag|speed|dir)")
_RESERVED = {"time", *FIELDS}


@dataclass
class Column:
    """A variable's name and attributes, and the way from the file's units to metric ones."""

    name: str
    attrs: dict[str, Any]
    factor: float = 1.0
    offset: float = 0.0

    def to_metric(self, values: np.ndarray) -> np.ndarray:
        return values if self.factor == 1 else values * self.factor + self.offset


def split_units(title: str) -> tuple[str, str]:
    """A title and the units in brackets at its end, if they are units."""
    match = re.fullmatch(r"(.+?)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[(.*)\])", title)
    if match and metric(units := match[2] or match[3] or ""):
        return match[1], units
    return title, ""


def describe(title: str, units: str, aliases: Mapping[str, str]) -> Column:
    """The variable that a column of this title holds. A table's own names are kept.

    `aliases` leads from the `slug` of a provider's title to the name of a quantity.
    """
    title = unescape(title)
    bare, stated = split_units(unicodedata.normalize("NFKC", title))
    name = known_name(bare) or aliases.get(slug(bare))
    attrs: dict[str, Any] = {"long_name": title}
    spelling, factor, offset = metric(stated or units) or ("", 1.0, 0.0)
    if name:
        usual = attributes(name, daily=False)
        # A standard name promises units, which the table must have stated.
        attrs = usual if usual["units"] == spelling else {"long_name": usual["long_name"]}
    else:
        name = bare if re.fullmatch(r"[A-Za-z]\w*", bare, re.ASCII) else slug(bare)
        name = f"{name}_values" if name in _RESERVED else name[:64] or "values"
    if spelling:
        attrs["units"] = spelling
    elif units.strip("-– "):
        attrs["comment"] = f"The table gives the units as: {units}"
    return Column(name, attrs, factor, offset)


def blank_codes(values: np.ndarray, where: str, notes: list[str]) -> None:
    """Make gaps of codes such as -9999 that lie far from all other values, and say so.

    999 and 999.9 are never among them, since a pressure may well be that.
    """
    suspect = (values <= _CODES[_CODES < 0].max()) | (values >= _CODES[_CODES > 0].min())
    if not suspect.any():
        return
    suspect[suspect] = np.isin(values[suspect], _CODES)
    others = values[~suspect]
    low, high = np.fmin.reduce(others, initial=0), np.fmax.reduce(others, initial=0)
    codes = [c for c in np.unique(values[suspect]) if c < 2 * low or c > max(5 * high, 0)]
    if codes:
        values[np.isin(values, codes)] = np.nan
        quoted = " and ".join(f"{code:g}" for code in codes)
        notes.append(
            f"{quoted} in {where} lies far from the other values, and was taken as missing."
        )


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


def measurement_in(title: str) -> str | None:
    """The word that makes a column's title that of a quantity rather than of a station."""
    words = slug(title)
    # PR and PS in capitals are as likely to be places.
    if known_name(words) and (len(words) > 2 or title.islower()):
        return words
    return match[1] if (match := TITLE_WORDS.search(words)) else None


def are_measurements(titles: list[str]) -> bool:
    """Whether these columns are quantities at one station, as against stations of one quantity."""
    words = [measurement_in(title) for title in titles]
    if len(titles) > 1 and len(set(words)) == 1:
        # temp_min and temp_max are two quantities; temp_oslo and temp_bergen are two stations.
        return words[0] is not None and any(_STATISTIC.search(slug(title)) for title in titles)
    return 3 * sum(map(bool, words)) >= len(titles) > 0
