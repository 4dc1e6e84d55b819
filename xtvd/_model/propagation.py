"""Runs a user's function on one member after another, and summarises what it returns."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xtvd._blocks.free_memory import require_memory
from xtvd._cf.attributes import bounds_names
from xtvd._core.arrays import Floats
from xtvd._core.kernels.threads import spans
from xtvd._core.records.ensemble import summarise_members
from xtvd._errors import InputError
from xtvd._labels import Fill, Frame, assemble_members
from xtvd._labels.statistics import assemble_statistics
from xtvd._labels.wording import listing
from xtvd._pipeline.applying import members_at_once
from xtvd._pipeline.options import EnsembleOptions

# A statistic with more values than this, over all the members, waits in a temporary file.
_MOST_VALUES = 2**21


def member_batches(
    frame: Frame, source: Callable[[range], dict[str, Fill]], n: int, history: str
) -> Iterator[xr.Dataset]:
    """The first n members of a source, as many at a time as the memory allows."""
    size = members_at_once(frame.time_axis.size * frame.sites.size * len(frame.variables))

    def draw(members: range) -> xr.Dataset:
        fills = source(members)
        batch = assemble_members(frame, fills, history)
        if size == 1:
            return batch
        # Left lazy, the whole batch would be drawn again for each of its members.
        drawn = [name + suffix for name in fills for suffix in ("", "_flag")]
        return batch.assign({k: v.variable for k, v in batch[drawn].compute().data_vars.items()})

    return (draw(range(n)[part]) for part in spans(n, size))


def propagate_members(
    batches: Iterator[xr.Dataset],
    function: Callable[[xr.Dataset], Any],
    options: EnsembleOptions,
    history: str,
) -> xr.Dataset:
    """The mean, sd and quantiles of the function's results for the members of these batches."""
    with ExitStack() as files:
        results = _Results(options.n, options.quantiles, files)
        for batch in batches:
            for k in range(batch.sizes["member"]):
                results.add(_as_dataset(function(batch.isel(member=k, drop=True))))
            del batch  # before the next is drawn
        summaries = results.summaries()
    return assemble_statistics(results.shared, summaries, options.quantiles, history)


def _as_dataset(result: Any) -> xr.Dataset:
    if isinstance(result, Real | np.bool_) or (isinstance(result, np.ndarray) and not result.ndim):
        result = xr.DataArray(result)
    if isinstance(result, xr.DataArray):
        name = "values" if result.name is None or result.name in result.coords else result.name
        result = result.to_dataset(name=name)
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"`function` must return a DataArray, a Dataset or a number, not "
            f"{type(result).__name__}. Wrap its result in one."
        )
    return result.rename_vars({name: str(name) for name in result.data_vars})


class _Results:
    """The numbers that a function gave for each of n members, and the labels that they share."""

    def __init__(self, n: int, levels: tuple[float, ...], files: ExitStack) -> None:
        self._n, self._levels, self._files, self._count = n, levels, files, 0
        self._statistics: dict[str, xr.Variable] = {}  # each along `member` first
        self.shared = xr.Dataset()

    def add(self, result: xr.Dataset) -> None:
        """Take the next member's result, which may be lazy."""
        if not self._count:
            size = sum(array.size for array in result.data_vars.values())
            need = 8 * size * (3 + len(self._levels))  # one result, and the summaries
            require_memory("The summary of the members", need, "have `function` return less")
        result = result.compute()
        bounds = bounds_names(result.variables)
        numbers = {
            str(name): array.variable
            for name, array in result.data_vars.items()
            if array.dtype.kind in "biuf" and name not in bounds
        }
        labels = result.drop_vars(numbers)
        if not self._count:
            self._start(numbers, labels)
        self._compare(numbers, labels)
        for name, variable in numbers.items():
            self._statistics[name].data[self._count] = variable.values
        self._count += 1

    def summaries(self) -> dict[str, xr.Variable]:
        """Each statistic's mean, sd and quantiles, along its first dimension."""
        found, levels = {}, self._levels
        for name, statistic in self._statistics.items():
            members = statistic.data.reshape(self._n, -1)
            summary = np.empty((2 + len(levels), members.shape[1]))
            for part in spans(members.shape[1], max(1, _MOST_VALUES // self._n)):
                summary[:, part] = summarise_members(members[:, part], levels)
            shaped = summary.reshape(len(summary), *statistic.shape[1:])
            found[name] = xr.Variable(statistic.dims, shaped, statistic.attrs)
        return found

    def _start(self, numbers: dict[str, xr.Variable], labels: xr.Dataset) -> None:
        if not any(variable.size for variable in numbers.values()):
            raise InputError(
                "`function` returned no real numbers. Check its selections, and convert dates or "
                "durations to numbers, as with .dt.dayofyear."
            )
        self.shared = labels.copy(deep=True)
        for name, variable in numbers.items():
            values = self._allocate((self._n, *variable.shape))
            self._statistics[name] = xr.Variable(("member", *variable.dims), values, variable.attrs)

    def _allocate(self, shape: tuple[int, ...]) -> Floats:
        if np.prod(shape) <= _MOST_VALUES:
            return np.empty(shape)
        file = self._files.enter_context(tempfile.TemporaryFile(prefix="xtvd-"))  # noqa: SIM115
        return np.asarray(np.memmap(file, np.float64, "w+", shape=shape))

    def _compare(self, numbers: dict[str, xr.Variable], labels: xr.Dataset) -> None:
        """Refuse a result that does not line up with the first."""
        shapes = {name: (v.dims[1:], v.shape[1:]) for name, v in self._statistics.items()}
        given = {name: (v.dims, v.shape) for name, v in numbers.items()}
        differing = {name for name, _ in shapes.items() ^ given.items()}
        for name, variable in dict(self.shared.variables).items():
            if name in labels.variables and variable.equals(labels.variables[name]):
                continue
            if name in self.shared.data_vars or name in self.shared.dims:
                differing.add(str(name))
            else:  # such as the date of a maximum, which belongs to no summary
                self.shared = self.shared.drop_vars([name])
        if differing:
            raise InputError(
                f"`function` gave another {listing(sorted(differing))} for member {self._count} "
                "than for the first. Return numbers with the same names, shapes and labels for "
                "every member."
            )
