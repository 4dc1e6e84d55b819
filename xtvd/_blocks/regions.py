"""Runs a function on the record of each region."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from xtvd._blocks.records import record_of, take_columns
from xtvd._core.arrays import Ints
from xtvd._core.record import Record
from xtvd._core.scaling import Scaling
from xtvd._core.threads import using_cores

Result = TypeVar("Result")


def map_regions(
    matrix: Any, scaling: Scaling, jobs: Sequence[tuple[Ints, Callable[[Record], Result]]]
) -> list[Result]:
    """For each job's columns and function, call the function on the record of those columns."""
    with using_cores():
        return [
            function(record_of(take_columns(matrix, columns), scaling[columns]))
            for columns, function in jobs
        ]
