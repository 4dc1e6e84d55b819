"""From a labelled record and options to fitted groups."""

from dataclasses import replace

import numpy as np

from xtvd._core.scaling import Scaling
from xtvd._core.seasons import natural_periods
from xtvd._errors import notify
from xtvd._labels import Frame, Survey
from xtvd._model.group import Group, covariate_series, side_by_side
from xtvd._model.options import FitOptions
from xtvd._model.planning import fit_regions


def fit_groups(frame: Frame, surveys: dict[str, Survey], options: FitOptions) -> tuple[Group, ...]:
    """Fit each variable of the frame, or all of them jointly."""
    names = [frame.variables] if options.joint else [(name,) for name in frame.variables]
    groups = tuple(_fit_group(frame, own, [surveys[n] for n in own], options) for own in names)
    for group in groups:
        _give_notices(group, options)
    return groups


def _fit_group(
    frame: Frame, names: tuple[str, ...], surveys: list[Survey], options: FitOptions
) -> Group:
    clock = frame.clock
    periods = options.seasonal
    known = covariate_series(frame, options.covariates)
    group = Group(
        names=names,
        units=tuple(units_of(frame, name) for name in names),
        scaling=Scaling.of(np.array([s.mean for s in surveys]), np.array([s.sd for s in surveys])),
        periods=natural_periods(clock.year, clock.day, clock.size)
        if isinstance(periods, str)
        else periods,
        covariates=options.covariates,
        covariate_scaling=Scaling(known.mean(0), np.where(known.std(0) > 0, known.std(0), 1)),
        regions=(),
        digest=np.concatenate([survey.digest for survey in surveys]),
    )
    observed = np.flatnonzero(np.concatenate([survey.count for survey in surveys]))
    matrix = side_by_side(frame, names)
    return replace(group, regions=fit_regions(group, frame, matrix, observed, options))


def units_of(frame: Frame, name: str) -> str | None:
    """A variable's `units` attribute."""
    units = frame.dataset[name].attrs.get("units")
    return None if units is None else str(units)


def _give_notices(group: Group, options: FitOptions) -> None:
    title = ", ".join(map(repr, group.names))
    if not group.converged:
        notify(
            f"The fit of {title} did not converge in max_iter={options.max_iter} iterations. "
            "Raise `max_iter`, or `tol`."
        )
    if any(region.outcome.bound_fell for region in group.regions):
        notify(
            f"The lower bound fell during the fit of {title}, by more than rounding explains. "
            "Check `model.history()`, and please report it."
        )
