"""The simple fills of withheld cells, with sds from their errors on other cells."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xtvd._blocks.holdout import neighbour_anomalies, predict_simply
from xtvd._core.arrays import Floats, Ints
from xtvd._core.preprocess.regressors import harmonics, natural_periods
from xtvd._core.scoring.scores import CellScores
from xtvd._core.selfcheck.baselines import Brackets, Spread, climate_at
from xtvd._labels import Frame, Survey
from xtvd._pipeline.options import FitOptions
from xtvd._validation.withholding import Withheld


@dataclass(frozen=True)
class _SimpleFills:
    """At n withheld cells, each (n,). `neighbours` is NaN where no neighbour reports."""

    climate: Floats
    around: Brackets
    neighbours: Floats

    @classmethod
    def of(cls, frame: Frame, withheld: Withheld, waves: Floats) -> "_SimpleFills":
        matrix, cells, sites = withheld.visible, withheld.cells, frame.sites
        coefficients, around = predict_simply(matrix, cells, waves)
        climate = climate_at(coefficients, waves, cells.steps, cells.sites)
        anomalies = neighbour_anomalies(matrix, cells, waves, coefficients, sites.lon, sites.lat)
        return cls(climate, around, climate + anomalies)


def score_baselines(
    frame: Frame, withheld: Withheld, second: Withheld, survey: Survey, options: FitOptions
) -> tuple[dict[str, CellScores], Ints]:
    """Each baseline's scores, and the length of the gap that each cell lies in.

    The sds come from the errors on a `second` set of cells, hidden among those that are left.
    """
    time_axis, periods = frame.time_axis, options.seasonal
    if isinstance(periods, str) or not periods:
        periods = natural_periods(time_axis.year, time_axis.day, time_axis.size)
    waves = harmonics(time_axis.ticks, periods)
    fills, tried = (_SimpleFills.of(frame, own, waves) for own in (withheld, second))
    cells, known, usual = withheld.cells, second.cells, float(np.nanmean(survey.sd))

    def sd_from(tries: Floats) -> Floats:
        errors = tries - known.values
        spread = Spread.fit(errors, tried.around.remoteness, known.sites, frame.sites.size, usual)
        return spread.sd(fills.around.remoteness, cells.sites)

    climate = fills.climate, sd_from(tried.climate)
    neighbours = fills.neighbours, sd_from(tried.neighbours)
    gaussians: dict[str, Iterable[Floats]] = {
        "climatology": climate,
        "interpolation": (fills.around.interpolated, sd_from(tried.around.interpolated)),
        "neighbours": np.where(np.isnan(fills.neighbours), climate, neighbours),
    }
    scores = {
        filler: CellScores.of_gaussian(cells.values, mean, sd)
        for filler, (mean, sd) in gaussians.items()
    }
    return scores, fills.around.lengths
