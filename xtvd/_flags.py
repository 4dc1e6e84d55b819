"""What happened to each cell of a filled record."""

from enum import IntEnum


class Flag(IntEnum):
    """The values of a ``*_flag`` variable."""

    OBSERVED = 0
    FILLED = 1
    OUTLIER_REPLACED = 2
    LEFT_MISSING = 3
    OUTLIER_KEPT = 4
    ADJUSTED = 5


def declared_flags(adjusted: bool) -> list[Flag]:
    """Those that a record may hold. Only a homogenised one declares the last."""
    return [flag for flag in Flag if adjusted or flag != Flag.ADJUSTED]


def flag_meanings(adjusted: bool) -> str:
    """CF's attribute for the `declared_flags`."""
    return " ".join(flag.name.lower() for flag in declared_flags(adjusted))
