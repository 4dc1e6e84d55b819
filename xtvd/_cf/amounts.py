"""Tells an amount, which adds up over time, from a rate or a state, which is averaged."""

import re
from collections.abc import Mapping
from typing import Any

from xtvd._cf.quantities import describing_words, is_summed
from xtvd._cf.units import canonical

_TIME = re.compile(r"s|h|d|a|yrs?|min(ute)?s?|weeks?|mon(th)?s?|years?", re.IGNORECASE)
_AMOUNT = re.compile(
    r"\b(precip(itation)?|rain(fall)?|snow(fall)?|evapo\w+|runoff|sunshine|pr|prcp|prec|rr|tp|ppt)"
    r"\d*\b"
)
_RATE_OR_STATE = re.compile(
    r"\b(rate|flux|intensity|fraction|probability|cover|index|temperature|swe)\b|surface snow"
    r"|snow ?(depth|pack|height|thickness|water|amount)|(depth|height) of snow\b|on the ground"
)
_LENGTHS = {canonical(units) for units in ("mm", "cm", "m", "in", "ft", "kg m-2", "l m-2")}
_ENERGIES = {canonical(f"{prefix}J m-2") for prefix in ("", "k", "M")}


def is_amount(name: str, attrs: Mapping[str, Any]) -> bool:
    """Whether a variable is what accumulated during each step, as rain in mm is.

    Its units decide first, then its `cell_methods`, and then its names.
    """
    units, words = canonical(str(attrs.get("units", ""))), describing_words(name, attrs)
    if any(symbol == "W" or (power < 0 and _TIME.fullmatch(symbol)) for symbol, power in units):
        return False
    methods = re.findall(r"time: (sum|mean|m..imum)", str(attrs.get("cell_methods", "")))
    if methods:
        return methods[-1] == "sum"
    if units in _ENERGIES:
        return bool(re.search(r"radiation|irradiation|wave|\brsds\b", words))
    if _RATE_OR_STATE.search(words):
        return False
    # "0.1 mm" is a length too.
    plain = tuple(pair for pair in units if not pair[0][0].isdigit())
    measured = not plain or plain in _LENGTHS or bool(_TIME.fullmatch(plain[0][0]))
    return measured and (is_summed(name) or bool(_AMOUNT.search(words)))
