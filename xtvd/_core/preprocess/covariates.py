"""Between a group's values and the columns that the model fits.

A column is one variable at one site, transformed, less its regression on the site's covariates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.preprocess.transform import Transform
from xtvd._core.saved import saved
from xtvd._core.uncertainty.skew import CellGaussians, SkewCalibration


@saved("Link", {"transform": "warp"}, slopes="covariate site", centres="covariate site")
@dataclass(frozen=True)
class Link:
    """For one variable at M sites, with J covariates that differ between the sites."""

    transform: Transform
    slopes: Floats  # (J, M)
    centres: Floats  # (J, M): of the covariates
    response: SkewCalibration | None = None

    @property
    def is_identity(self) -> bool:
        return self.transform.is_identity and not len(self.slopes)

    def forward(self, values: Any, covariates: list[Any]) -> Any:
        """The columns, (n, M), numpy or dask."""
        latent = self.transform.forward(values)
        return latent - self.offset(covariates) if covariates else latent

    def offset(self, covariates: list[Any], sites: Ints | slice = slice(None)) -> Any:
        """The covariates' part, from their values at these `sites`."""
        terms = zip(covariates, self.slopes[:, sites], self.centres[:, sites], strict=True)
        return sum((values - centre) * slope for values, slope, centre in terms)

    def gaussian(self, cells: CellGaussians) -> tuple[Floats, Floats]:
        """The mean and sd of readings, from the model's with the offset added."""
        return (cells.mean, cells.sd) if self.response is None else self.response(cells)


def split(values: Any, links: tuple[Link, ...]) -> tuple[list[Any], list[Any]]:
    """A matrix of each variable's sites and then each covariate's, as two lists of (n, M)."""
    n_sites = links[0].slopes.shape[1]
    parts = [values[:, start : start + n_sites] for start in range(0, values.shape[1], n_sites)]
    return parts[: len(links)], parts[len(links) :]


def columns_of(values: Any, links: tuple[Link, ...]) -> Any:
    """The model's columns, (n, C), from such a matrix."""
    if all(link.is_identity for link in links):
        return values
    variables, covariates = split(values, links)
    parts = [link.forward(own, covariates) for link, own in zip(links, variables, strict=True)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


class SlopeSums:
    """Gathers, a block of steps at a time, each site's regression on its covariates.

    The known regressors are fitted with them, so a covariate is not credited with the season.
    """

    def __init__(self, n_sites: int, n_covariates: int, n_regressors: int) -> None:
        size = n_regressors + n_covariates + 1
        self._known = n_regressors
        self._gram = np.zeros((n_sites, size, size))

    def add(self, values: Floats, covariates: list[Floats], regressors: Floats) -> None:
        """`values` and each centred covariate are (n, M); `regressors` is (n, P)."""
        observed, known = ~np.isnan(values), self._known
        outer = (regressors[:, :, None] * regressors[:, None, :]).reshape(len(regressors), -1)
        self._gram[:, :known, :known] += (observed.T @ outer).reshape(-1, known, known)
        fields = np.where(observed, [*covariates, values], 0.0)
        cross = (fields.transpose(0, 2, 1) @ regressors).transpose(1, 0, 2)
        self._gram[:, known:, :known] += cross
        self._gram[:, :known, known:] += cross.transpose(0, 2, 1)
        self._gram[:, known:, known:] += np.einsum("inm,jnm->mij", fields, fields)

    def slopes(self) -> Floats:
        """(J, M). The network's slopes count as five steps of each site's."""
        gram, known = self._gram, self._known
        inverse = np.linalg.pinv(gram[:, :known, :known], rcond=1e-10, hermitian=True)
        left = gram[:, known:, known:] - gram[:, known:, :known] @ inverse @ gram[:, :known, known:]
        left += 5 * left.sum(0) / gram[:, 0, 0].sum()
        # Against the covariates' raw size, since one that is only a season leaves rounding errors.
        size = np.sqrt(np.einsum("mjj->j", gram[:, known:-1, known:-1]) / len(gram))
        size[size == 0] = 1  # a covariate that never varies
        design = left[:, :-1, :-1] / np.outer(size, size) + 1e-9 * np.eye(len(size))
        return (np.linalg.solve(design, left[:, :-1, -1:] / size[:, None])[:, :, 0] / size).T
