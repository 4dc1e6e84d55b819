"""A table whose rows are dated, on its way to a `StationFile`."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath

import numpy as np

from xtvd._cf.quantities import known_name
from xtvd._io.readers.providers.description import Provider
from xtvd._io.records import ReadOptions, StationFile
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.columns import title_key
from xtvd._io.tables.headers import Sheet
from xtvd._io.tables.titles import Use


@dataclass
class Table:
    """The rows of `sheet` that count, as `cells`, and their `time` in microseconds.

    `rest` are the columns that are yet to be read, and `uses` marks those of them that seem to be
    no measurements. `records` gains what is read.
    """

    sheet: Sheet
    cells: TextCells
    time: np.ndarray
    rest: list[int]
    uses: dict[int, Use]
    provider: Provider
    options: ReadOptions
    records: StationFile

    @cached_property
    def keys(self) -> list[str]:
        """Each column's title, in the form that a provider's patterns match."""
        return [title_key(title) for title in self.sheet.header]

    def column(self, pattern: str) -> int | None:
        """The first column whose title matches."""
        return next((j for j, key in enumerate(self.keys) if re.fullmatch(pattern, key)), None)

    def note(self, text: str) -> None:
        """Give a notice about this file."""
        self.records.notes.append(f"{self.sheet.name}: {text}")


def file_stem(name: str) -> str:
    """A file's name, without its folder and the suffixes of its format."""
    suffixes = r"(\.(csv|tsv|txt|dat|rdb|xls[xm]?|parquet|gz|bz2|xz))+$"
    return re.sub(suffixes, "", PurePath(name).name, flags=re.IGNORECASE)


def variable_name(name: str, options: ReadOptions) -> str:
    """For a table that does not name its variable. The file's name may; or else the user does."""
    named = next((word for word in re.split(r"[\W_]+", file_stem(name)) if known_name(word)), None)
    asked = options.variables[0] if options.variables and len(options.variables) == 1 else None
    return named or asked or "values"
