"""The fit of one variable, or of several jointly. Its columns are each variable's sites in turn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.filling import Region
from xtvd._core.problem import Calendar
from xtvd._core.scaling import Scaling
from xtvd._errors import InputError
from xtvd._labels import Frame


@dataclass(frozen=True)
class Group:
    """What a Model holds for one fit."""

    names: tuple[str, ...]
    units: tuple[str | None, ...]
    scaling: Scaling
    periods: tuple[float, ...]
    covariates: tuple[str, ...]
    covariate_scaling: Scaling
    regions: tuple[Region, ...]
    digest: np.ndarray  # (C,): of each column that was fitted

    def calendar(self, frame: Frame) -> Calendar:
        """The regressors of this fit on a record's steps."""
        known = covariate_series(frame, self.covariates)
        scaling = self.covariate_scaling
        return Calendar(frame.clock.ticks, self.periods, (known - scaling.centre) / scaling.scale)

    @property
    def converged(self) -> bool:
        return all(region.outcome.converged for region in self.regions)

    def describe(self) -> str:
        """What was chosen, and how the fit ended."""

        def span(values: list[Any]) -> str:
            low, high = min(values), max(values)
            return str(low) if low == high else f"{low} to {high}"

        outcomes = [region.outcome for region in self.regions]
        shapes = [region.fitted.factors.matrices.shape for region in self.regions]
        stages = [region.fitted.neighbours for region in self.regions]
        periods = ", ".join(f"{period:.5g}" for period in self.periods)
        parts = [
            " and ".join(sorted({outcome.dynamics for outcome in outcomes})) + " dynamics",
            f"{span([shape[1] for shape in shapes])} states",
            f"{span([shape[0] for shape in shapes])} matrices" * (max(shapes)[0] > 1),
            f"{span([s.slopes.shape[1] if s else 0 for s in stages])} neighbours",
            f"seasons of {periods} steps" if periods else "no seasons",
            f"covariates {', '.join(self.covariates)}" * bool(self.covariates),
            f"{len(self.regions)} regions" * (len(self.regions) > 1),
            f"{'converged' if self.converged else 'not converged'} after "
            f"{span([len(outcome.bounds) for outcome in outcomes])} iterations",
        ]
        return "; ".join(filter(None, parts))


def side_by_side(frame: Frame, names: tuple[str, ...]) -> Any:
    """The matrices of these variables as one, (N, C)."""
    matrices = [frame.matrix(name) for name in names]
    return matrices[0] if len(names) == 1 else np.concatenate(matrices, axis=1)


def covariate_series(frame: Frame, names: tuple[str, ...]) -> Floats:
    """The covariates, (N, J), which must be complete."""
    series = np.array([frame.series(name) for name in names]).reshape(len(names), frame.clock.size)
    for name, values in zip(names, series, strict=True):
        if not np.isfinite(values).all():
            when = frame.stamps.values[np.argmin(np.isfinite(values))]
            raise InputError(
                f"The covariate {name!r} has no value at {when}. Covariates must be complete: "
                "fill it first, or fit it with the others by `joint=True`."
            )
    return series.T
