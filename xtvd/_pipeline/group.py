"""The fit of one variable, or of several jointly. Its columns are each variable's sites in turn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._core.preprocess.covariates import Link
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.saved import saved
from xtvd._core.selfcheck.check import Check
from xtvd._core.selfcheck.fallback import Fallback
from xtvd._core.spatial.model import SpatialModel
from xtvd._core.ssm.settings import Regressors
from xtvd._labels import Frame
from xtvd._pipeline.covariates import covariate_series
from xtvd._pipeline.fill import Region


@saved("Group", digest="column")
@dataclass(frozen=True)
class Group:
    """What a Model holds for one fit."""

    names: tuple[str, ...]
    units: tuple[str | None, ...]
    links: tuple[Link, ...]
    scaling: Scaling
    periods: tuple[float, ...]
    covariates: tuple[str, ...]  # on time alone
    covariate_scaling: Scaling
    site_covariates: tuple[str, ...]
    regions: tuple[Region, ...]
    digest: np.ndarray  # of each of `inputs` at each site, as fitted
    geographies: tuple[SpatialModel | None, ...] = ()  # of each of `names`
    covariate_units: tuple[str | None, ...] = ()  # of `covariates`, then of `site_covariates`
    checks: tuple[Check | None, ...] = ()  # of each of `names`; None if too few could be withheld
    fallbacks: tuple[Fallback | None, ...] = ()  # of each of `names`

    @property
    def inputs(self) -> tuple[str, ...]:
        """What a fill reads at every cell."""
        return self.names + self.site_covariates

    @property
    def n_sites(self) -> int:
        return len(self.digest) // len(self.inputs)

    def regressors(self, frame: Frame) -> Regressors:
        """The regressors of this fit on a record's steps."""
        known = covariate_series(frame, self.covariates)
        scaling = self.covariate_scaling
        return Regressors(
            frame.time_axis.ticks, self.periods, (known - scaling.centre) / scaling.scale
        )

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
        covariates = self.covariates + self.site_covariates
        parts = [
            " and ".join(sorted({outcome.dynamics for outcome in outcomes})) + " dynamics",
            f"{span([shape[1] for shape in shapes])} states",
            f"{span([shape[0] for shape in shapes])} matrices" * (max(shapes)[0] > 1),
            f"{span([s.slopes.shape[1] if s else 0 for s in stages])} neighbours",
            "kriging in space and time" * any(g.field for g in self.geographies if g),
            f"seasons of {periods} steps" if periods else "no seasons",
            *(
                link.transform.describe() + f" for {name}" * (len(self.names) > 1)
                for name, link in zip(self.names, self.links, strict=True)
                if not link.transform.is_identity
            ),
            "robust" * (self.regions[0].fitted.outliers is not None),
            f"covariates {', '.join(covariates)}" * bool(covariates),
            f"{len(self.regions)} regions" * (len(self.regions) > 1),
            f"{'converged' if self.converged else 'not converged'} after "
            f"{span([len(outcome.bounds) for outcome in outcomes])} iterations",
        ]
        return "; ".join(filter(None, parts))

    def describe_check(self, name: str) -> str:
        """A variable's error on withheld cells beside the baselines'; empty if it has no check."""
        index = self.names.index(name)
        if not self.checks or (check := self.checks[index]) is None:
            return ""
        units = f" {self.units[index]}" if self.units[index] not in (None, "", "1") else ""
        text = (
            f"RMSE on {check.n_cells:,} withheld values: {check.fill:.3g}{units}, against "
            f"{check.interpolation:.3g} for interpolation and "
            f"{check.climatology:.3g} for climatology"
        )
        fallback = self.fallbacks[index]
        return text if fallback is None else f"{text}; {fallback.describe()}"


def side_by_side(frame: Frame, names: tuple[str, ...]) -> Any:
    """The matrices of these variables as one, (N, C)."""
    matrices = [frame.matrix(name) for name in names]
    return matrices[0] if len(names) == 1 else np.concatenate(matrices, axis=1)
