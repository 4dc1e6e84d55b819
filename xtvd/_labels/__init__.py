"""Any labelled array to and from a regular (time, site) matrix, and every check of the input."""

from xtvd._blocks.survey import Survey
from xtvd._cf.units import require_same_units
from xtvd._flags import Flag
from xtvd._labels.checks import inspect
from xtvd._labels.frame import Frame, tidy
from xtvd._labels.inventory import gaps
from xtvd._labels.output import Fill, assemble, assemble_members, assemble_places
from xtvd._labels.positions import find_positions
from xtvd._labels.sites import Sites
from xtvd._labels.time_axis import TimeAxis

__all__ = [
    "Fill",
    "Flag",
    "Frame",
    "Sites",
    "Survey",
    "TimeAxis",
    "assemble",
    "assemble_members",
    "assemble_places",
    "find_positions",
    "gaps",
    "inspect",
    "require_same_units",
    "tidy",
]
