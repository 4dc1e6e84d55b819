"""The simple fills of withheld cells, with sds from their errors on other cells."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xtvd._blocks.holdout import neighbour_anomalies, predict_simply
from xtvd._core.arrays import Floats, Ints
from xtvd._core.physical.directions import wrapped
from xtvd._core.preprocess.regressors import harmonics, natural_periods
from xtvd._core.scoring.mask import WithheldValues
from xtvd._core.scoring.scores import CellScores
from xtvd._core.selfcheck.baselines import Brackets, Spread, climate_at
from xtvd._labels import Frame, Survey
from xtvd._pipeline.options import FitOptions
from xtvd._validation.withholding import Withheld


class _SimpleFills(NamedTuple):
    """At n withheld cells, each (n,). `neighbours` is NaN where no neighbour reports."""

    climate: Floats
    interpolated: Floats
    neighbours: Floats
    around: Brackets

    @classmethod
    def of(cls, frame: Frame, matrix: Any, cells: WithheldValues, waves: Floats) -> "_SimpleFills":
        coefficients, around = predict_simply(matrix, cells, waves)
        climate, sites = climate_at(coefficients, waves, cells.steps, cells.sites), frame.sites
        anomalies = neighbour_anomalies(matrix, cells, waves, coefficients, sites.lon, sites.lat)
        return cls(climate, around.interpolated, climate + anomalies, around)

    @classmethod
    def of_angles(
        cls, frame: Frame, matrix: Any, cells: WithheldValues, waves: Floats, turn: float
    ) -> "_SimpleFills":
        """From the fills of the sine and the cosine, each within half a turn of the truth."""
        unit = turn / (2 * np.pi)
        east, north = (
            cls.of(frame, wave(matrix / unit), cells, waves) for wave in (np.sin, np.cos)
        )
        climate, line, neighbours = (
            cells.values + wrapped(unit * np.arctan2(*pair) - cells.values, turn)
            for pair in zip(east[:3], north[:3], strict=True)
        )
        return cls(climate, line, neighbours, east.around)


def score_baselines(
    frame: Frame,
    withheld: Withheld,
    second: Withheld,
    survey: Survey,
    options: FitOptions,
    turn: float | None,
) -> tuple[dict[str, CellScores], Ints]:
    """Each baseline's scores, and the length of the gap that each cell lies in.

    The sds come from the errors on a `second` set of cells, hidden among those that are left. A
    direction has a `turn`, and is filled on the circle.
    """
    time_axis, periods = frame.time_axis, options.seasonal
    if isinstance(periods, str) or not periods:
        periods = natural_periods(time_axis.year, time_axis.day, time_axis.size)
    waves = harmonics(time_axis.ticks, periods)
    simply = partial(_SimpleFills.of_angles, turn=turn) if turn else _SimpleFills.of
    fills, tried = (simply(frame, own.visible, own.cells, waves) for own in (withheld, second))
    cells, known, usual = withheld.cells, second.cells, float(np.nanmean(survey.sd))

    def sd_from(tries: Floats) -> Floats:
        errors = tries - known.values
        spread = Spread.fit(errors, tried.around.remoteness, known.sites, frame.sites.size, usual)
        return spread.sd(fills.around.remoteness, cells.sites)

    climate = fills.climate, sd_from(tried.climate)
    neighbours = fills.neighbours, sd_from(tried.neighbours)
    gaussians: dict[str, Iterable[Floats]] = {
        "climatology": climate,
        "interpolation": (fills.interpolated, sd_from(tried.interpolated)),
        "neighbours": np.where(np.isnan(fills.neighbours), climate, neighbours),
    }
    scores = {
        filler: CellScores.of_gaussian(cells.values, mean, sd)
        for filler, (mean, sd) in gaussians.items()
    }
    return scores, fills.around.lengths
