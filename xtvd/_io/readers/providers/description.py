"""What describes a provider's table.

Patterns for titles match the whole of a title's `slug`: lower case, with underscores, and without
units in brackets.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

from xtvd._io.tables.titles import Use


@dataclass(frozen=True)
class Element:
    """What the columns with some titles hold.

    Attributes
    ----------
    titles
        A pattern.
    quantity
        Its name in the catalogue, if it has one. `variables` may ask for it by that name too.
    units
        Those of the values, unless the file states them.
    divisor
        10 if the file holds whole tenths of those units.
    long_name
        For what the catalogue lacks, or describes too broadly.
    name
        The variable's name, where the title would mislead. It then has its quantity's units.
    missing, zero
        The numbers that stand for a gap, and for 0 or a trace.
    """

    titles: str
    quantity: str = ""
    units: str = ""
    divisor: int = 1
    long_name: str = ""
    name: str = ""
    missing: tuple[float, ...] = ()
    zero: tuple[float, ...] = ()
    use: Use = Use.MEASUREMENT


class Effect(Enum):
    """What a flag does to its value, as a notice words it."""

    GAP = "were read as gaps"
    KEPT = "were kept"
    # Of an amount, these are kept apart, for a fill to share out. A code in digits counts the days.
    SEVERAL_DAYS = "are no single day's"


@dataclass(frozen=True)
class FlagRule:
    """Values whose row has one of the `codes` in the column `title` are `meaning`.

    `title` and `codes` are patterns, and {} in `title` stands for the title of the values' column.
    The rule holds for the titles that match `of`.
    """

    title: str
    codes: str
    meaning: str
    effect: Effect = Effect.GAP
    of: str = ".*"


@dataclass(frozen=True)
class Provider:
    """One layout of one provider.

    Attributes
    ----------
    source, time_convention
        They become attributes of the Dataset.
    marker, titles
        How it is recognised: by a line that holds the text `marker`, in any letter case, and a
        title for each pattern in `titles`. That line is the header.
    preamble
        A pattern that must be found above the header.
    holds
        Patterns for titles, each with one that a cell near the top of its column must match.
    first_row
        A pattern for the start of a file that has no header, which recognises it.
    header, widths
        For a file with no header: its titles, and their widths if they are fixed.
    rows_below
        The number of rows between the header and the values. With `units_row`, the first of those
        gives the units.
    fewest_cells
        If rows may end early: how many cells they must have.
    has_sections
        Whether the header recurs with other columns.
    remarks
        A pattern for text among the rows that is to be passed over.
    title_parts
        A pattern that finds the `name` and the `units` in a title.
    roles
        Patterns for the titles of the station, the date and so on, where they are not the usual.
    zones
        The hours ahead of UTC, by the abbreviation in the column that has the role "zone".
    only_rows
        Rows count only if the columns of these titles match these patterns.
    instrument
        The titles that tell a station's instruments apart, where two may report at one time.
    logs_events
        Whether a row without a measurement is an event, and no step of the record.
    facts
        Patterns for the lines above the header. Their groups are named station, name, lat, lon and
        elevation.
    file_name
        Likewise for the file's name.
    lists_stations
        Whether the file holds no observations, but only stations.
    elements
        The first that fits a title describes it. Other columns are read as in a plain table.
    renames
        Whether variables are named for their quantities rather than their titles.
    missing, words
        The numbers that stand for a gap in any column, and the values of words in lower case.
    cautions
        Notices, each given if its pattern is found in the file.
    """

    source: str
    time_convention: str = ""
    marker: str = ""
    titles: str = ""
    preamble: str = ""
    holds: Mapping[str, str] = field(default_factory=dict)
    first_row: str = ""
    header: tuple[str, ...] = ()
    widths: tuple[int, ...] = ()
    rows_below: int = 0
    units_row: bool = False
    fewest_cells: int = 0
    has_sections: bool = False
    remarks: str = ""
    title_parts: str = ""
    roles: Mapping[str, str] = field(default_factory=dict)
    zones: Mapping[str, float] = field(default_factory=dict)
    only_rows: Mapping[str, str] = field(default_factory=dict)
    instrument: str = ""
    logs_events: bool = False
    facts: tuple[str, ...] = ()
    file_name: str = ""
    lists_stations: bool = False
    elements: tuple[Element, ...] = ()
    renames: bool = False
    missing: tuple[float, ...] = ()
    words: Mapping[str, float] = field(default_factory=dict)
    flags: tuple[FlagRule, ...] = ()
    cautions: Mapping[str, str] = field(default_factory=dict)

    def element(self, title: str) -> Element | None:
        """What a column holds, by its title's slug."""
        return next((each for each in self.elements if re.fullmatch(each.titles, title)), None)


PLAIN = Provider("table")
"""A table that is no provider's."""
