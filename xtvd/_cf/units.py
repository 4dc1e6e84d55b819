"""Units: their spellings, their metric equivalents, and how people write them."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from xtvd._errors import InputError

FOOT, INCH, KNOT, MILE = 0.3048, 25.4, 1852 / 3600, 1.609344  # in m, mm, m s-1 and km

Powers = tuple[tuple[str, int], ...]
"""Units as sorted (symbol, power) pairs."""


@dataclass(frozen=True)
class Unit:
    """A unit of measurement. Spellings are in lower case, with spaces between them.

    Attributes
    ----------
    symbol
        The spelling that xtvd writes.
    words
        Names that may also be a factor of another unit, as in "metres per second". Plurals are
        implied, and "deg" stands for "degree" too.
    abbreviations
        Spellings that have this meaning only when they stand alone.
    metric
        For a unit that readers convert: the metric symbol, and the factor and offset to it.
    shown
        How a picture or a report writes it, if not as it was given.
    in_headers
        Whether it may stand alone in a table's header. "Oslo (W)" is not in watts.
    """

    symbol: str
    words: str = ""
    abbreviations: str = ""
    metric: tuple[str, float, float] | None = None
    shown: str = ""
    in_headers: bool = True


UNITS = (
    Unit("degC", "degc c celsius degcelsius centigrade degcentigrade", "oc", shown="°C"),
    Unit("degF", "degf f fahrenheit degfahrenheit", metric=("degC", 5 / 9, -160 / 9), shown="°F"),
    Unit("K", "k degk kelvin degkelvin"),
    Unit("mm", "mm millimeter millimetre"),
    Unit("cm", "cm centimeter centimetre"),
    Unit("m", "m meter metre"),
    Unit("km", "km kilometer kilometre"),
    Unit("in", "in inch inches", metric=("mm", INCH, 0.0)),
    Unit("ft", "ft foot feet", metric=("m", FOOT, 0.0)),
    Unit("mi", "mi mile", metric=("km", MILE, 0.0)),
    Unit("Pa", "pa pascal"),
    Unit("hPa", "hpa hectopascal mb mbar millibar"),
    Unit("kPa", "kpa kilopascal"),
    Unit("inHg", "inhg", metric=("hPa", 33.8639, 0.0)),
    Unit("s", "s sec second", in_headers=False),
    Unit("h", "h hr hour"),
    Unit("d", "d day", in_headers=False),
    Unit("ug", "ug microgram", in_headers=False),
    Unit("kg", "kg kilogram", in_headers=False),
    Unit("W", "w watt", in_headers=False),
    Unit("%", "% percent pct"),
    Unit("degree", "deg", "gr"),
    Unit("m s-1", abbreviations="m/s"),
    Unit("km h-1", abbreviations="km/h kmh kph"),
    Unit("kt", "kt kts kn knot", metric=("m s-1", KNOT, 0.0)),
    Unit("mi h-1", abbreviations="mph", metric=("m s-1", MILE / 3.6, 0.0)),
    Unit("mm day-1", abbreviations="mm/day mm/d mmd-1"),
    Unit("W m-2", abbreviations="w/m2"),
    Unit("kJ m-2", abbreviations="kj/m2"),
    Unit("MJ m-2", abbreviations="mj/m2"),
    Unit("ug m-3", abbreviations="ug/m3"),
    Unit("m3 s-1", abbreviations="m3/s"),
)

_TYPOGRAPHY = str.maketrans(
    {"°": "deg", "º": "deg", "℃": "degC", "µ": "u", "μ": "u", "²": "2", "³": "3", "¹": "1"}
    | {"⁻": "-", "−": "-", "·": " ", "^": "", "_": " "}
)
_FACTOR = re.compile(r"(/\s*)?(?:([A-Za-z%]+)([-+]?\d+)?|(\d+\.?\d*(?:e[-+]?\d+)?))")
_BY_WORD = {word: unit for unit in UNITS for word in unit.words.split()}


def _plain(units: str) -> str:
    text = units.translate(_TYPOGRAPHY).replace("**", "").replace(" per ", "/")
    return re.sub(r"deg(ree)?s?\s*", "deg", text, flags=re.IGNORECASE)


def _called(word: str) -> Unit | None:
    lower = word.lower()
    return _BY_WORD.get(lower) or _BY_WORD.get(lower.removesuffix("s") if len(lower) > 3 else lower)


def factors(units: str) -> Powers:
    """Units read word by word, with no abbreviations: "ms-1" is taken to be per millisecond."""
    powers: dict[str, int] = {}
    for divided, word, power, number in _FACTOR.findall(_plain(units)):
        symbol = unit.symbol if (unit := _called(word)) else word or f"{float(number):g}"
        powers[symbol] = powers.get(symbol, 0) + int(power or 1) * (-1 if divided else 1)
    return tuple(sorted(pair for pair in powers.items() if pair[1] and pair[0] != "1"))


def _squeezed(units: str) -> str:
    """A spelling without its case, spaces and brackets, and without a degree sign before a word."""
    word = re.sub(r"[\s_°º()\[\]]", "", units.lower()).replace("℉", "f")
    return _plain(word).lower() or ("deg" if "°" in units else "")


_BY_ABBREVIATION = {
    _squeezed(text): unit for unit in UNITS for text in (unit.symbol, *unit.abbreviations.split())
}
_COMPOUNDS = {factors(unit.symbol): unit for unit in UNITS if len(factors(unit.symbol)) > 1}


@lru_cache(maxsize=256)
def find_unit(units: str) -> Unit | None:
    """The entry of `UNITS` that `units` spells."""
    word = _squeezed(units)
    return _BY_ABBREVIATION.get(word) or _called(word) or _COMPOUNDS.get(factors(units))


def canonical(units: str) -> Powers:
    """A form that is the same for every spelling: "m/s", "ms-1" or "metres second-1"."""
    return factors(unit.symbol if (unit := find_unit(units)) else units)


def metric(units: str) -> tuple[str, float, float] | None:
    """The CF spelling of a file's `units` or of their metric match, with the factor and offset."""
    unit = find_unit(units)
    return (unit.metric or (unit.symbol, 1.0, 0.0)) if unit and unit.in_headers else None


def units_text(units: Any) -> str:
    """Units as a reader would write them; nothing for a pure number."""
    text = "" if units is None or str(units) in ("1", "nan") else str(units)
    return unit.shown if (unit := find_unit(text)) and unit.shown else text


def require_same_units(name: str, saved: str | None, given: str | None) -> None:
    """Refuse data in other units than a model was fitted in. Units not stated cannot differ."""
    if saved and given and canonical(str(saved)) != canonical(str(given)):
        raise InputError(
            f"{name!r} is in {given!r}, but the model was fitted in {saved!r}. Convert the values "
            "and their `units` attribute, or fit a new model."
        )
