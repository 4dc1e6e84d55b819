"""What happened to each cell of a filled record."""

from enum import IntEnum


class Flag(IntEnum):
    """The values of a ``*_flag`` variable."""

    OBSERVED = 0
    FILLED = 1
    OUTLIER_REPLACED = 2
    LEFT_MISSING = 3
    OUTLIER_KEPT = 4


FLAG_MEANINGS = " ".join(flag.name.lower() for flag in Flag)
