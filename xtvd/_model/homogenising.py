"""The order of a homogenisation: find the breaks, adjust the observations, then fit and fill."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from xtvd._errors import InputError
from xtvd._labels import Frame, Survey, inspect
from xtvd._labels.adjustments import breaks_table, require_free_names
from xtvd._model.inputs import Data, read_for_fit
from xtvd._model.model import Model, fit_model
from xtvd._pipeline.adjusting import adjust, adjust_members
from xtvd._pipeline.options import FillOptions, FitOptions, HomogenizeOptions, SampleOptions
from xtvd._pipeline.searching import VariableBreaks, search_variable


@dataclass(frozen=True)
class SearchedRecord:
    """A checked record, and the breaks of each of its variables."""

    frame: Frame
    surveys: dict[str, Survey]
    found: dict[str, VariableBreaks]

    @classmethod
    def of(
        cls, frame: Frame, surveys: dict[str, Survey], options: FitOptions, known: Any, members: int
    ) -> "SearchedRecord":
        from xtvd._io.station_history import read_history

        if frame.sites.is_grid:
            raise InputError(
                f"Breaks belong to stations, and these data lie on a grid over {frame.space_dims}. "
                "If its cells are stations, stack those dimensions into one."
            )
        dates = read_history([] if known is None else known).placed(frame)
        found = {
            name: search_variable(frame, name, surveys[name], dates[name], options, members)
            for name in frame.variables
        }
        return cls(frame, surveys, found)

    def table(self) -> xr.Dataset:
        """As `TvdAccessor.breaks` gives it."""
        return breaks_table(self.frame, {name: own.breaks for name, own in self.found.items()})

    def adjusted(self) -> Frame:
        """The record with its observations adjusted, and its gaps still open."""
        frame = self.frame
        for name, own in self.found.items():
            frame = adjust(frame, name, own)
        return frame


def search(ds: Data, options: FitOptions, known: Any = None) -> SearchedRecord:
    """Check a record, and find its breaks."""
    return SearchedRecord.of(*read_for_fit(ds, options), options, known, 0)


def homogenize(
    ds: Data, fitting: FitOptions, filling: FillOptions, known: Any, members: int | None
) -> tuple[xr.Dataset, Model, SearchedRecord]:
    """The adjusted and filled record, or its members; with the model that filled it."""
    asked = HomogenizeOptions(members)
    asked.require_fill(filling)
    filling.require_fit(fitting)
    frame, surveys = read_for_fit(ds, fitting)
    if filling.max_gap is not None:
        frame.time_axis.steps(filling.max_gap)  # refused now, and not after the fit
    require_free_names(frame)
    searched = SearchedRecord.of(frame, surveys, fitting, known, asked.members or 0)
    frame = searched.adjusted()
    surveys = surveys | {name: inspect(frame, name, quiet=True) for name in frame.variables}
    model = fit_model(frame, surveys, fitting)
    if asked.members is None:
        out = model._fill(frame, surveys, filling)
    else:
        out = model._sample(frame, surveys, SampleOptions(asked.members, fitting.seed), filling)
        for name, own in searched.found.items():
            out = adjust_members(out, frame, name, own)
    done = f"homogenised{' with documented changes' * (known is not None)}, and "
    earlier, _, line = out.attrs["history"].rpartition("\n")
    out.attrs["history"] = f"{earlier}\n{line.replace(' gaps ', f' {done}gaps ', 1)}".lstrip()
    return out, model, searched
