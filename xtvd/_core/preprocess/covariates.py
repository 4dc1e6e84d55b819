"""Each site's regression on covariates that differ between the sites, such as a reanalysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.saved import saved


@saved("CovariateRegression", slopes="covariate site", centres="covariate site")
@dataclass(frozen=True)
class CovariateRegression:
    """The effect of J covariates on one transformed variable at M sites. J may be 0.

    At site m it is Σ_j slope_jm · (covariate_jm - centre_jm). The model is fitted to what is left.
    """

    slopes: Floats  # (J, M)
    centres: Floats  # (J, M): each covariate's mean

    def effect(self, covariates: list[Any], sites: Ints | slice = slice(None)) -> Any:
        """From each covariate's values at these `sites`, numpy or dask; 0 if there is none."""
        terms = zip(covariates, self.slopes[:, sites], self.centres[:, sites], strict=True)
        return sum((values - centre) * slope for values, slope, centre in terms)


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
