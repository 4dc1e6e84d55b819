"""The European Climate Assessment & Dataset: its series, and which file is what."""

import re

import numpy as np

from xtvd._cf.quantities import attributes
from xtvd._errors import InputError
from xtvd._io.readers import ecad_lists
from xtvd._io.records import ReadOptions, Rows, StationFile
from xtvd._io.tables.dates import read_times
from xtvd._io.tables.headers import Sheet, sheet_at
from xtvd._io.tables.numbers import integers, numbers
from xtvd._io.tables.text import fault

SOURCE = "European Climate Assessment & Dataset (Klein Tank et al. 2002)"
_HEADER = re.compile(rb'^[ "#]*(STAID|SOUID|ELEID)[ "]*[,;\t].*', re.MULTILINE | re.IGNORECASE)
_COUNTRIES = (
    "ALBANIA ALGERIA ANDORRA ARMENIA AUSTRIA AZERBAIJAN BELARUS BELGIUM BOSNIA.AND.HERZEGOVINA "
    "BULGARIA CROATIA CYPRUS CZECH.REPUBLIC CZECHIA DENMARK EGYPT ESTONIA FAROE.ISLANDS FINLAND "
    "FRANCE GEORGIA GERMANY GIBRALTAR GREECE GREENLAND HUNGARY ICELAND IRAN IRAQ IRELAND ISRAEL "
    "ITALY JORDAN KAZAKHSTAN KOSOVO KYRGYZSTAN LATVIA LEBANON LIBYA LIBYAN.ARAB.JAMAHIRIYA "
    "LIECHTENSTEIN LITHUANIA LUXEMBOURG MACEDONIA MALTA MOLDOVA MONACO MONTENEGRO MOROCCO "
    "NETHERLANDS NORTH.MACEDONIA NORWAY POLAND PORTUGAL ROMANIA RUSSIA RUSSIAN.FEDERATION "
    "SAUDI.ARABIA SERBIA SLOVAKIA SLOVENIA SPAIN SWEDEN SWITZERLAND SYRIA SYRIAN.ARAB.REPUBLIC "
    "TAJIKISTAN TUNISIA TURKEY T.RKIYE TURKMENISTAN UKRAINE UNITED.KINGDOM UZBEKISTAN"
)
_COUNTRY = rf"({_COUNTRIES.replace(' ', '|')})(,[^,]*REPUBLIC OF)?"
_COUNTRY_LAST = re.compile(rf"(?P<name>.+?), *{_COUNTRY}", re.IGNORECASE)
_COUNTRY_FIRST = re.compile(rf"{_COUNTRY} *,(?P<name>.+)", re.IGNORECASE)

# element: variable, the file's unit as a multiple of the stated one, and the factor to ours
_ELEMENTS = {
    "TG": ("tas", 0.1, 1),
    "TX": ("tasmax", 0.1, 1),
    "TN": ("tasmin", 0.1, 1),
    "RR": ("pr", 0.1, 1),
    "PP": ("psl", 0.1, 1),
    "SD": ("snd", 1, 10),
    "SS": ("sund", 0.1, 1),
    "HU": ("hurs", 1, 1),
    "CC": ("clt", 1, 12.5),
    "FG": ("sfcWind", 0.1, 1),
    "FX": ("gust", 0.1, 1),
    "DD": ("wind_direction", 1, 1),
    "QQ": ("rsds", 1, 1),
}


def read(name: str, data: bytes, options: ReadOptions) -> StationFile | None:
    """Any of ECA&D's files, or None if this is not one."""
    is_titled = b"EUROPEAN CLIMATE ASSESSMENT" in data[:400].upper()
    match = _HEADER.search(data, 0, len(data) if is_titled else 2**16)
    if match is None:
        if is_titled and re.search(r"(metadata|elements)[^/]*$", name):
            return StationFile(name, SOURCE)
        if is_titled:
            line = data.count(b"\n")
            raise fault(name, line, "the ECA&D file ends before its table. Fetch it again.")
        return None
    sheet = sheet_at(name, data, match.start())
    sheet.header[0] = sheet.header[0].lstrip("# ")
    if "DATE" in sheet.columns and any(title.startswith("Q_") for title in sheet.columns):
        return read_series(sheet, data[: match.start()].decode(), options)
    if ecad_lists.is_list(sheet):
        return StationFile(name, SOURCE, sites=ecad_lists.read(sheet))
    # The archives also describe elements and instruments, in files that hold no observations.
    return StationFile(name, SOURCE) if is_titled and "DATE" not in sheet.columns else None


def is_series(sheet: Sheet) -> bool:
    """Whether a table has the columns of a series, in any order."""
    titles = sheet.columns.keys()
    return {"SOUID", "DATE"} <= titles and bool(titles & _ELEMENTS.keys())


def read_series(sheet: Sheet, preamble: str, options: ReadOptions) -> StationFile:
    """One element, usually at one station."""
    cells, at = sheet.rows(), sheet.columns
    records = StationFile(sheet.name, SOURCE, daily=True)
    # A station has several unblended series, which overlap and differ; each keeps its own id.
    source = re.search(r"\(SOUID: *(\d+)\)", preamble)
    staid = re.search(r"STAID: *(\d+)", preamble)
    if "STAID" in at and not source:
        ids, station = np.unique(
            integers(cells, at["STAID"], "a station number", 0, 10**9), return_inverse=True
        )
        records.ids = [str(number) for number in ids]
    elif stated := source or staid or re.search(r"(?:STAID|SOUID)(\d+)[^/]*$", sheet.name):
        source = stated if "SOUID" in stated[0][:6] else None
        records.ids, station = [str(int(stated[1]))], np.zeros(len(cells), dtype=np.int32)
    else:
        raise InputError(f"{sheet.name} does not say which station it is of. Add a STAID column.")
    if source:
        records.sites[ecad_lists.UNBLENDED] = {records.ids[0]: str(int(staid[1])) if staid else ""}
    else:
        records.sites[ecad_lists.BLENDED] = {label: label for label in records.ids}
    place = re.search(r"(?:of station|\d\) of(?: station)?) (.+?) *\(STAID", preamble)
    if place and len(records.ids) == 1:
        records.sites["name"] = {records.ids[0]: _station_name(place[1])}

    time = read_times(cells, at["DATE"], options.dayfirst, records.notes, daily=True)
    elements = [title for title in at if title in _ELEMENTS or f"Q_{title}" in at]
    if not elements:
        raise fault(sheet.name, sheet.first_line - 1, "the header has no element. Fetch it again.")
    columns = {}
    for element in elements:
        if element not in _ELEMENTS:
            raise InputError(
                f"{sheet.name} holds the ECA&D element {element}, whose units xtvd does not know. "
                f"It reads {', '.join(_ELEMENTS)}; save others as a plain table."
            )
        variable, unit, factor = _ELEMENTS[element]
        records.offered.append(variable)
        if not options.wants(variable):
            continue
        if scale := re.search(rf"\b{element} *:.* in (0\.0?1|1) ", preamble):
            unit = float(scale[1])
        values = numbers(cells, [at[element]], [element])[:, 0]
        values[values == -9999] = np.nan
        if (quality := at.get(f"Q_{element}")) is not None:
            values[integers(cells, quality, "a quality code of 0, 1 or 9", 0, 9) != 0] = np.nan
        columns[variable] = values * factor / round(1 / unit)
        records.attrs[variable] = attributes(variable)
    records.tables.append(Rows(station.astype(np.int32), time, columns))
    return records


def _station_name(place: str) -> str:
    """The name in "DE BILT, NETHERLANDS" or in "NETHERLANDS, DE BILT". Either may hold commas."""
    if match := _COUNTRY_LAST.fullmatch(place) or _COUNTRY_FIRST.fullmatch(place):
        return match["name"].strip()
    return place.rsplit(",", 1)[0].strip()
