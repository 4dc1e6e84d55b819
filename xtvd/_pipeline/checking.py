"""Finishes a fitted group on its withheld cells: corrects skewed variables, and checks each fill.

The regions' fits see only standardised columns. What is judged in the data's own units, or over all
the regions at once, is done here.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtvd._blocks.holdout import gather, predict_simply
from xtvd._core.arrays import Floats
from xtvd._core.comparison import is_clearly_worse
from xtvd._core.kernels.threads import using_cores
from xtvd._core.preprocess.covariates import Link
from xtvd._core.preprocess.regressors import harmonics
from xtvd._core.scoring.mask import WithheldValues
from xtvd._core.selfcheck.baselines import Spread, climate_at
from xtvd._core.selfcheck.check import Check, choose_shares
from xtvd._core.selfcheck.fallback import Fallback, gap_kinds
from xtvd._core.uncertainty.held_out import HeldOutPredictions
from xtvd._core.uncertainty.skew import CellGaussians, SkewCalibration
from xtvd._labels import Frame, Survey
from xtvd._pipeline.group import Group

_FEWEST_FOR_A_RESPONSE, _FEWEST_FOR_A_CHECK = 100, 20
_MOST_CELLS = 300_000
# A response is there for the quantiles and the totals too, so it may raise the RMSE by this share.
_RESPONSE_MARGIN = 0.05


@dataclass(frozen=True)
class _Withheld:
    """One variable's withheld cells, in order of step."""

    places: WithheldValues  # with the true values, transformed
    predicted: CellGaussians


def checked(
    group: Group,
    kriged: list[HeldOutPredictions | None],
    frame: Frame,
    surveys: dict[str, Survey],
    may_fall_back: bool,
) -> Group:
    """The group with its responses, checks and fallbacks, and without its withheld cells.

    `kriged` has, for each variable that is kriged, cells that were withheld from that too. They are
    counted in the variable's own sites.
    """
    links, checks, fallbacks = [], [], []
    for index, (name, link) in enumerate(zip(group.names, group.links, strict=True)):
        withheld = _withheld(group, index, frame, _of_regions(group, index))
        if withheld is not None and not link.transform.is_identity:
            with using_cores():
                link = _with_response(link, withheld, group, index, surveys[name])
        if (cells := kriged[index]) is not None:
            withheld = _withheld(group, index, frame, [cells])
        check, fallback = _check(link, withheld, group, frame, name, may_fall_back)
        links.append(link)
        checks.append(check)
        fallbacks.append(fallback)
    regions = tuple(replace(r, outcome=replace(r.outcome, scored=None)) for r in group.regions)
    return replace(
        group, links=tuple(links), regions=regions, checks=tuple(checks), fallbacks=tuple(fallbacks)
    )


def _of_regions(group: Group, index: int) -> list[HeldOutPredictions]:
    """A variable's withheld cells, each from the region that has the most say at its site."""
    parts = []
    for region in group.regions:
        if (scored := region.outcome.scored) is not None:
            variable, sites = np.divmod(region.columns[scored.sites], group.n_sites)
            own = (variable == index) & (region.share[scored.sites] >= 0.5)
            parts.append(replace(scored, sites=sites).take(own))
    return parts


def _withheld(
    group: Group, index: int, frame: Frame, parts: list[HeldOutPredictions]
) -> _Withheld | None:
    """These cells in the transformed variable's units, or some sites' if they are very many."""
    if (count := sum(len(part.steps) for part in parts)) < _FEWEST_FOR_A_CHECK:
        return None
    every = -(-count // _MOST_CELLS)
    cells = HeldOutPredictions.joined([part.take(part.sites % every == 0) for part in parts])
    cells = cells.take(np.lexsort((cells.sites, cells.steps)))
    scaling = group.scaling[index * group.n_sites + cells.sites]
    places = WithheldValues(cells.steps, cells.sites, np.zeros_like(cells.sites), cells.truth)
    offset: Any = 0.0
    if group.site_covariates:
        known = gather([frame.matrix(name) for name in group.site_covariates], places)
        offset = group.links[index].offset(known, cells.sites)
    mean, sd = scaling.restore(cells.mean, cells.variance)
    truth = scaling.centre + scaling.scale * cells.truth + offset
    predicted = CellGaussians(mean + offset, sd, scaling.centre, cells.reporting_share)
    return _Withheld(places._replace(values=truth), predicted)


def _errors(link: Link, withheld: _Withheld) -> Floats:
    """Of the model's fill, in the data's units."""
    fills = link.transform.moments(*link.gaussian(withheld.predicted))[0]
    return fills - link.transform.inverse(withheld.places.values)


def _with_response(
    link: Link, withheld: _Withheld, group: Group, index: int, survey: Survey
) -> Link:
    """The link with a response, unless that cannot be fitted or makes the errors larger."""
    places, cells = withheld.places, withheld.predicted
    if len(places.steps) < _FEWEST_FOR_A_RESPONSE:
        return link
    scale = float(group.scaling.scale[index * group.n_sites])
    try:
        response = SkewCalibration.fit(link.transform, scale, cells, places.values)
    except np.linalg.LinAlgError:
        return link
    normal = survey.mean[places.sites]
    response = response.keeping_totals(link.transform, cells, places.values, normal, places.steps)
    corrected = replace(link, response=response)
    errors = _errors(corrected, withheld), _errors(link, withheld)
    return link if is_clearly_worse(*errors, places.steps, _RESPONSE_MARGIN) else corrected


def _check(
    link: Link,
    withheld: _Withheld | None,
    group: Group,
    frame: Frame,
    name: str,
    may_fall_back: bool,
) -> tuple[Check | None, Fallback | None]:
    """Compare the fill with the climatology and with interpolation, made without those cells."""
    if withheld is None:
        return None, None
    places, transform = withheld.places, link.transform
    waves = harmonics(frame.time_axis.ticks, group.periods)
    climate, around = predict_simply(frame.matrix(name), places, waves)
    with using_cores():
        simple = [climate_at(climate, waves, places.steps, places.sites), around.interpolated]
        simple_errors = np.clip(simple, transform.lower, transform.upper) - transform.inverse(
            places.values
        )
        errors = np.vstack([_errors(link, withheld), simple_errors])
        # A site may have no value left to make a baseline from.
        kept = np.isfinite(simple_errors).all(0)
        if kept.sum() < _FEWEST_FOR_A_CHECK:
            return None, None
        kinds = gap_kinds(around.lengths, withheld.predicted.alone > 0.5)[kept]
        errors, steps, sites = errors[:, kept], places.steps[kept], places.sites[kept]
        n_sites = int(np.isfinite(climate[:, 0]).sum())
        shares = choose_shares(errors, kinds, steps, n_sites) if may_fall_back else None
        check = Check.of(errors, kinds, steps, shares)
        if shares is None:
            return check, None
        of_climate, of_line = (
            Spread.fit(own, around.remoteness[kept], sites, group.n_sites, 0.0)
            for own in errors[1:]
        )
        return check, Fallback(shares, climate, (of_climate, of_line))
