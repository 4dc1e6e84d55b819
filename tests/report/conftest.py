"""The report is tested on the fills and scores that the pictures are."""

from plots.conftest import (  # noqa: F401
    _close_figures,
    _offline,
    filled,
    grid,
    known_fill,
    known_scores,
    validation,
)
