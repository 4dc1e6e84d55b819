"""From a labelled record and options to fitted groups."""

from dataclasses import replace

import numpy as np

from xtvd._core.preprocess.regressors import natural_periods
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.preprocess.transform import Transform
from xtvd._labels import Frame, Survey
from xtvd._pipeline.checking import checked
from xtvd._pipeline.covariates import covariate_series, site_covariates
from xtvd._pipeline.group import Group
from xtvd._pipeline.links import fit_link
from xtvd._pipeline.memory import refuse_too_large
from xtvd._pipeline.notices import give_notices
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.planning import Plan
from xtvd._pipeline.quantities import choose_transform
from xtvd._pipeline.running import carry_out
from xtvd._storage.checkpoint import recorded_transforms


def fit_groups(frame: Frame, surveys: dict[str, Survey], options: FitOptions) -> tuple[Group, ...]:
    """Fit each variable of the frame, or all of them jointly."""
    names = [frame.variables] if options.joint else [(name,) for name in frame.variables]
    # Every variable's options, memory and checkpoint are checked before the first long fit.
    blanks = [_blank_group(frame, own, surveys, options) for own in names]
    plans = [Plan.of(group, frame, surveys, options) for group in blanks]
    refuse_too_large(frame.variables, [plan.sizes for plan in plans], plans[0].matrix)
    plans = [plan.with_checkpoint(frame) for plan in plans]
    groups = []
    for group, learnt in carry_out(plans, frame, options.progress):
        kriged = [one.scored for one in learnt]
        groups.append(checked(group, kriged, frame, surveys, options.neighbours != 0))
        give_notices(groups[-1], learnt, options)
    return tuple(groups)


def _blank_group(
    frame: Frame, names: tuple[str, ...], surveys: dict[str, Survey], options: FitOptions
) -> Group:
    """A group with its regressors and links, and as yet no scaling or regions."""
    time_axis, periods = frame.time_axis, options.seasonal
    if isinstance(periods, str):
        periods = natural_periods(time_axis.year, time_axis.day, time_axis.size)
    by_site = site_covariates(frame, options.covariates)
    shared = tuple(name for name in options.covariates if name not in by_site)
    known = covariate_series(frame, shared)
    group = Group(
        names=names,
        units=tuple(units_of(frame, name) for name in names),
        links=(),
        scaling=Scaling(np.empty(0), np.empty(0)),
        periods=periods,
        covariates=shared,
        covariate_scaling=Scaling(known.mean(0), np.where(known.std(0) > 0, known.std(0), 1)),
        site_covariates=by_site,
        regions=(),
        covariate_units=tuple(units_of(frame, name) for name in shared + by_site),
        digest=np.concatenate([surveys[name].digest for name in (*names, *by_site)]),
    )
    design, fields = group.regressors(frame).matrix, {name: surveys[name] for name in by_site}
    transforms = _transforms(frame, names, surveys, options)
    links = (fit_link(frame, n, w, fields, design) for n, w in zip(names, transforms, strict=True))
    return replace(group, links=tuple(links))


def _transforms(
    frame: Frame, names: tuple[str, ...], surveys: dict[str, Survey], options: FitOptions
) -> list[Transform]:
    """Each variable's transform and bounds. A checkpoint goes on with those that it began with."""
    recorded = recorded_transforms(options, frame.variables, names)
    return recorded or [
        choose_transform(
            n, frame.dataset[n].attrs, surveys[n], options, format_1=recorded is not None
        )
        for n in names
    ]


def units_of(frame: Frame, name: str) -> str | None:
    """A variable's `units` attribute."""
    units = frame.dataset[name].attrs.get("units")
    return None if units is None else str(units)
