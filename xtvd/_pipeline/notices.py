"""What a user is told of the regions' fits, and of what a fill or its members leave out."""

import numpy as np

from xtvd._errors import notify
from xtvd._labels import Frame, Survey
from xtvd._labels.values import adjusted_cells
from xtvd._labels.wording import counted, listing
from xtvd._pipeline.options import FillOptions
from xtvd._pipeline.results import Region


def note_regions(names: tuple[str, ...], regions: tuple[Region, ...], max_iter: int) -> None:
    """Warn of a fit that did not converge, or that broke down in part."""
    title, found = listing(names), [region.diagnostics for region in regions]
    if not all(own.converged for own in found):
        notify(
            f"The fit of {title} did not converge in max_iter={max_iter} iterations. "
            "Raise `max_iter`, or `tol`."
        )
    if any(own.bound_fell for own in found):
        notify(
            f"The lower bound fell during the fit of {title}, by more than rounding explains. "
            "Check `model.history()`, and please report it."
        )
    for failure in dict.fromkeys(failure for own in found for failure in own.failures):
        notify(f"In the fit of {title}, {failure}.")


def note_extrapolation(frame: Frame, surveys: dict[str, Survey], limits: FillOptions) -> None:
    """Warn once if some station is filled for over a year outside the span of its values."""
    axis, found = frame.time_axis, []
    if not limits.extrapolate or axis.year is None:
        return
    longest = np.inf if limits.max_gap is None else axis.steps(limits.max_gap)
    for name in frame.variables:
        survey = surveys[name]
        ends = np.stack([survey.first, axis.size - 1 - survey.last])[:, survey.count > 0]
        years = np.sum(ends, axis=0, where=ends <= longest) / axis.year
        # A leap year is no more than a year.
        if len(long := years[years > 1.003]):
            sites = counted(len(long), "cell" if frame.sites.is_grid else "station")
            found.append(f"{long.sum():,.1f} years of {name!r} at {sites}")
    if found:
        notify(
            f"The fill reaches before a station's first value or after its last: {', '.join(found)}"
            ". Those years come from the other stations, and are no evidence of their own. Turn "
            "`extrapolate` off to leave them missing."
        )


def note_adjusted(frame: Frame) -> None:
    """Warn that the members of a homogenised record all share its one adjustment."""
    if names := [n for n in frame.variables if adjusted_cells(frame.dataset, n) is not None]:
        notify(
            f"{listing(names)} was homogenised, and these error bars are of its gaps alone. For "
            "those of the adjustment too, homogenize the raw record with `members`."
        )
