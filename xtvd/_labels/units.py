"""Tell different units from different spellings of one unit."""

import re

from xtvd._errors import InputError

_SPELLINGS = {
    "degC": "degc c celsius degcelsius centigrade degcentigrade",
    "degF": "degf f fahrenheit degfahrenheit",
    "K": "k degk kelvin degkelvin",
    "hPa": "hpa hectopascal mb mbar millibar",
    "Pa": "pa pascal",
    "kPa": "kpa kilopascal",
    "m": "m meter metre",
    "cm": "cm centimeter centimetre",
    "mm": "mm millimeter millimetre",
    "km": "km kilometer kilometre",
    "in": "in inch inches",
    "s": "s sec second",
    "h": "h hr hour",
    "d": "d day",
    "kt": "kt kts kn knot",
    "kg": "kg kilogram",
    "ug": "ug microgram",
    "W": "w watt",
    "%": "% percent pct",
    "deg": "deg",
}
_SYMBOLS = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}
_TYPOGRAPHY = str.maketrans(
    {"°": "deg", "º": "deg", "℃": "degC", "µ": "u", "μ": "u", "²": "2", "³": "3", "¹": "1"}
    | {"⁻": "-", "−": "-", "·": " ", "^": "", "_": " "}
)
_FACTOR = re.compile(r"(/\s*)?(?:([A-Za-z%]+)([-+]?\d+)?|(\d+\.?\d*(?:e[-+]?\d+)?))")


def canonical(units: str) -> tuple[tuple[str, int], ...]:
    """Units as sorted (symbol, power) pairs, the same for "m/s" and "metres second-1"."""
    text = units.translate(_TYPOGRAPHY).replace("**", "").replace(" per ", "/")
    text = re.sub(r"deg(ree)?s?\s*", "deg", text, flags=re.IGNORECASE)
    powers: dict[str, int] = {}
    for divided, word, power, number in _FACTOR.findall(text):
        lower = word.lower()
        singular = lower.removesuffix("s") if len(lower) > 3 else lower
        symbol = _SYMBOLS.get(lower) or _SYMBOLS.get(singular) or word or f"{float(number):g}"
        powers[symbol] = powers.get(symbol, 0) + int(power or 1) * (-1 if divided else 1)
    return tuple(sorted(pair for pair in powers.items() if pair[1] and pair[0] != "1"))


def require_same_units(name: str, saved: str | None, given: str | None) -> None:
    """Refuse data in other units than a model was fitted in. Units not stated cannot differ."""
    if saved and given and canonical(str(saved)) != canonical(str(given)):
        raise InputError(
            f"{name!r} is in {given!r}, but the model was fitted in {saved!r}. Convert the values "
            "and their `units` attribute, or fit a new model."
        )
