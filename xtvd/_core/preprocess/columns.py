"""From a group's variables to the columns that the model fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._core.preprocess.covariates import CovariateRegression
from xtvd._core.preprocess.transform import Transform
from xtvd._core.saved import saved


@saved("Preprocessing")
@dataclass(frozen=True)
class Preprocessing:
    """The transform and the covariate regression of each of V variables at M sites.

    Its input is a numpy or dask matrix, (n, (V + J)·M), with the M sites of each variable and then
    those of each of the J covariates. Its output is the model's columns, (n, V·M):

        column = transform(value) - effect of the site's covariates
    """

    transforms: tuple[Transform, ...]
    regressions: tuple[CovariateRegression, ...]

    @property
    def n_sites(self) -> int:
        return self.regressions[0].slopes.shape[1]

    def split(self, inputs: Any) -> tuple[list[Any], list[Any]]:
        """The input as a list of the variables and one of the covariates, each (n, M)."""
        starts = range(0, inputs.shape[1], self.n_sites)
        parts = [inputs[:, start : start + self.n_sites] for start in starts]
        return parts[: len(self.transforms)], parts[len(self.transforms) :]

    def columns(self, inputs: Any) -> Any:
        """The model's columns. They are `inputs` itself, and no copy, if nothing is to be done."""
        variables, covariates = self.split(inputs)
        if not covariates and all(transform.is_identity for transform in self.transforms):
            return inputs
        parts = []
        for values, transform, regression in zip(
            variables, self.transforms, self.regressions, strict=True
        ):
            latent = transform.forward(values)
            parts.append(latent - regression.effect(covariates) if covariates else latent)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
