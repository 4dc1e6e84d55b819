"""The posterior of a chain's dynamics: the matrices B with β, or the weights' own A with α."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lapack

from xtvd._core.arrays import Floats
from xtvd._core.kernels import packed
from xtvd._core.saved import saved
from xtvd._core.ssm.chain import TransitionSums, times_kronecker
from xtvd._core.ssm.gamma import Gamma, gaussian_entropy


@saved("Matrices", rows="state input", covariance="input other_input")
@dataclass
class Matrices:
    """K matrices of D × E, which act on the D states and on E - D regressors.

    Row c of all the matrices is one Gaussian vector, flattened as (k, column). All rows share one
    covariance.
    """

    rows: Floats  # (D, K·E)
    covariance: Floats  # (K·E, K·E)
    log_determinant: float  # of that covariance
    precision: Gamma  # (K, E)

    @classmethod
    def at(cls, mean: Floats, precision: Floats) -> "Matrices":
        """A start at `mean`, (K, D, E), with almost no spread."""
        size, variance = precision.size, 1e-10
        rows = mean.transpose(1, 0, 2).reshape(mean.shape[1], size)
        return cls(rows, variance * np.eye(size), size * np.log(variance), Gamma.around(precision))

    @property
    def shape(self) -> tuple[int, int, int]:
        """K, D, E."""
        n_matrices, n_inputs = self.precision.shape.shape
        return n_matrices, len(self.rows), n_inputs

    @property
    def mean(self) -> Floats:
        """⟨B⟩, (K, D, E)."""
        return self.rows.reshape(len(self.rows), self.shape[0], -1).transpose(1, 0, 2)

    def blocks(self, matrix: Floats) -> Floats:
        """A (K·E, K·E) matrix as (K, K, E, E)."""
        n_matrices, _, n_inputs = self.shape
        return matrix.reshape(n_matrices, n_inputs, n_matrices, n_inputs).transpose(0, 2, 1, 3)

    def scatter(self) -> Floats:
        """⟨B_kᵀ B_l⟩, (K, K, E, E)."""
        return self.blocks(self.rows.T @ self.rows + len(self.rows) * self.covariance)

    def products(self) -> Floats:
        """The symmetric part of ⟨B_kᵀ B_l⟩, packed both ways: (triangle(K), triangle(E))."""
        pairs = self.scatter()[np.tril_indices(self.shape[0])]
        return packed.pack(pairs + pairs.transpose(0, 2, 1)) / 2

    def innovations(self, sums: TransitionSums) -> Floats:
        """Σ_e: the summed second moment of x_n - W_n z_{n-1}, with the start's term."""
        cross = sums.cross @ self.rows.T
        spread = np.vdot(self.covariance, sums.inputs) * np.eye(len(cross))
        return sums.outputs - cross - cross.T + self.rows @ sums.inputs @ self.rows.T + spread

    def update(self, sums: TransitionSums, overshoot: float = 0.0) -> None:
        """The paper's update of q(B). With v_n = s_n ⊗ z_(n-1), and b_d row d of all the matrices:

        Σ     = (diag⟨β⟩ + Σ_n ⟨v_n v_nᵀ⟩)⁻¹
        ⟨b_d⟩ = Σ · Σ_n ⟨x_nd v_n⟩

        The means go past that by `overshoot` times their step.
        """
        factor, failed = lapack.dpotrf(sums.inputs + np.diag(self.precision.mean.ravel()), lower=1)
        if failed:
            raise np.linalg.LinAlgError("the matrices' precision is not positive definite")
        best = lapack.dpotrs(factor, sums.cross.T, lower=1)[0].T.copy()
        self.rows = best + overshoot * (best - self.rows) if overshoot else best
        self.log_determinant = -2 * float(np.log(factor.diagonal()).sum())
        lower = lapack.dpotri(factor, lower=1)[0]
        self.covariance = np.ascontiguousarray(lower + np.tril(lower, -1).T)

    def update_prior(self) -> None:
        """Update q(β)."""
        self.precision.update(len(self.rows), self._squares())

    def rotate(self, rotation: Floats) -> None:
        """B_k ← R B_k R⁻¹, to match x ← R x.

        Mixing the rows would correlate them. They are kept independent, with the same total spread.
        """
        n_matrices, size, n_inputs = self.shape
        inverse = block_diag(np.linalg.inv(rotation), np.eye(n_inputs - size))
        self._map_columns(np.eye(n_matrices), inverse)
        spread = np.sum(rotation**2) / size
        self.rows = rotation @ self.rows
        self.covariance *= spread
        self.log_determinant += len(self.covariance) * np.log(spread)

    def rotate_weights(self, rotation: Floats) -> None:
        """Mix the matrices so that W_n stays as it is when s ← R s."""
        self._map_columns(np.linalg.inv(rotation), np.eye(self.shape[2]))

    def bound(self) -> float:
        """The terms of B and β."""
        entropy = gaussian_entropy(self.rows.size, len(self.rows) * self.log_determinant)
        return self.precision.bound(len(self.rows), self._squares()) + entropy

    def _squares(self) -> Floats:
        squares = np.sum(self.rows**2, axis=0) + len(self.rows) * self.covariance.diagonal()
        return squares.reshape(self.shape[0], -1)

    def _map_columns(self, left: Floats, right: Floats) -> None:
        self.rows = times_kronecker(self.rows, left, right)
        half = times_kronecker(self.covariance, left, right)
        self.covariance = times_kronecker(half.T, left, right)
        self.log_determinant += 2 * (
            len(right) * np.linalg.slogdet(left)[1] + len(left) * np.linalg.slogdet(right)[1]
        )
