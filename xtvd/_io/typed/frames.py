"""A pandas DataFrame or Series as CSV."""

from itertools import chain

import numpy as np
import pandas as pd

from xtvd._cf.quantities import known_name
from xtvd._errors import InputError
from xtvd._io.tables.dates import looks_like_date
from xtvd._io.tables.headers import TIME_ROLES, role_of
from xtvd._io.typed.spelling import SizeCheck, comma_number, join, spell, spell_column

_CELLS_AT_ONCE = 2**20

_Column = tuple[object, pd.Index | pd.Series]
"""A title and its values."""


def as_text(name: str, table: pd.DataFrame | pd.Series, check: SizeCheck | None = None) -> bytes:
    """The table with a header, and with as much of its index as means something."""
    if isinstance(table, pd.Series):
        table = table.to_frame("values" if table.name is None else table.name)
    if table.empty:
        raise InputError(f"{name} is empty. Give a table with rows and columns.")
    columns = _stacked(name, table) if table.columns.nlevels > 1 else _columns(table)
    coded = [_distinct(name, *column) for column in columns]
    among_commas = any(comma_number(value) for _, values in coded for value in values)
    # The code of a missing value is -1, which takes the empty cell at the end.
    spelled = [
        (codes, np.array([*spell_column(values, among_commas), ""], dtype=object))
        for codes, values in coded
    ]
    if check:
        check(sum(int((_lengths(texts) + 1)[codes].sum()) for codes, texts in spelled))
    header = join([title] for title in spell_column((title for title, _ in columns), False))
    if [title for title, _ in columns] == list(range(len(columns))):
        header = b""  # pandas numbers the columns of a file that has no header
    step = max(1, _CELLS_AT_ONCE // len(columns))
    slabs = (
        join(texts[codes[start : start + step]] for codes, texts in spelled)
        for start in range(0, len(coded[0][0]), step)
    )
    return b"".join(chain([header], slabs))


def _lengths(texts: np.ndarray) -> np.ndarray:
    return np.fromiter(map(len, texts), np.int64, len(texts))


def _distinct(name: str, title: object, values: pd.Index | pd.Series) -> tuple[np.ndarray, list]:
    """A column as codes into its distinct values, each of which need be spelled only once."""
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"The column {title} of {name} holds lists or the like. Give one value in each cell."
        ) from error
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        distinct = distinct.astype(distinct.dtype.categories.dtype)
    if values.dtype.kind == "f" or distinct.dtype.kind == "f":
        # As a float32, 0.1 is spelled 0.1. Widened first, it would be 0.10000000149.
        own = values.dtype if values.dtype.kind == "f" else distinct.dtype
        floats = distinct.to_numpy(getattr(own, "numpy_dtype", getattr(own, "subtype", own)))
        return np.where(np.append(np.isnan(floats), True)[codes], -1, codes), list(floats)
    return codes, list(distinct)


def _columns(table: pd.DataFrame) -> list[_Column]:
    """The levels of the index, then the columns. Row numbers are left out."""
    columns: list[_Column] = list(table.items())
    levels = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    named: list[_Column] = [
        (level.name, level)
        for level in levels
        if level.name is not None and not _repeats_a_column(level, columns)
    ]
    unnamed = [level for level in levels if level.name is None]
    roles = {role_of(str(title))[0] for title, _ in named + columns}
    has_stations = "station" in roles
    has_dates = any(_holds_dates(values) for _, values in named + columns[:20])
    has_times = has_dates or bool(roles & {"date", "year"})
    rows_are_dated = has_times
    for level in unnamed:
        if not has_dates and _holds_dates(level):
            named.insert(0, ("date", level))
            has_dates = has_times = True
        elif not has_times and len(levels) == 1 and _holds_years(level, table.columns, roles):
            return [("year", level), *columns]
    for level in unnamed:
        if has_stations or _holds_dates(level) or isinstance(level, pd.RangeIndex):
            continue
        # Beside a column of dates, numbers and labels that never repeat only count the rows.
        if not rows_are_dated or (level.dtype.kind not in "iu" and not level.is_unique):
            named.append(("station", level))
            has_stations = True
    return named + columns


def _repeats_a_column(level: pd.Index, columns: list[_Column]) -> bool:
    return any(title == level.name and level.equals(pd.Index(values)) for title, values in columns)


def _holds_dates(values: pd.Index | pd.Series) -> bool:
    first = values.dropna().array[:3]
    return len(first) > 0 and all(looks_like_date(spell(value).strip('"')) for value in first)


def _holds_years(level: pd.Index, titles: pd.Index, roles: set[str]) -> bool:
    """Numbers of stations look the same, but then the columns are their positions or the dates."""
    if level.dtype.kind not in "iu" or "lat" in roles or _holds_dates(titles[-2:]):
        return False
    return bool(level.min() >= 1600 and level.max() <= 2300)


def _stacked(name: str, table: pd.DataFrame) -> list[_Column]:
    """A table with a column for each variable at each station, as a long one."""
    level = _station_level(name, table.columns)
    if table.columns.has_duplicates:
        title = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{name} has several columns called {title}. Rename them.")
    # `reset_index` gives the dates a title on the first level alone.
    keys = [title for title in table.columns if title[1] == ""]
    if keys:
        table = table.set_index(keys).rename_axis([title[0] for title in keys])
    stations = table.columns.get_level_values(level).unique()
    parts = [table.xs(station, axis=1, level=level) for station in stations]
    return _columns(pd.concat(parts, keys=stations, names=["station"]))


def _station_level(name: str, titles: pd.Index) -> int:
    if titles.nlevels == 2:
        roles = [role_of(str(level))[0] for level in titles.names]
        quantities = [
            any(known_name(str(title)) for title in titles.unique(level)) for level in (0, 1)
        ]
        for signs in (
            [role in ("station", "name") for role in roles],
            [role == "variable" for role in reversed(roles)],
            quantities[::-1],
        ):
            if sum(signs) == 1 and not set(roles) & {*TIME_ROLES, "units"}:
                return signs.index(True)
    raise InputError(
        f"The columns of {name} have {titles.nlevels} levels. Give them one; or two, named "
        '"variable" and "station".'
    )
