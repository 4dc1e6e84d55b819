"""Rotations of a chain that leave the fit as it is and raise the bound.

The states and the weights share one cost. A chain x ← R x is read by coefficients (the loadings, or
the matrices B) that take R⁻¹, and driven by matrices (B, or A) that become R·B·R⁻¹. With all their
ARD precisions at the optimum, the cost is exactly the part of the bound that depends on R.
"""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.optimise import minimise
from xtvd._core.ssm.chain import TransitionSums
from xtvd._core.ssm.gamma import BROAD
from xtvd._core.ssm.matrices import Matrices

_STEPS = 20


@dataclass(frozen=True)
class RotationCost:
    """The lower bound as a function of a (D, D) rotation R, up to a constant.

    `docs/method.md` gives the formula. The readers are the coefficients that multiply the chain:
    the loadings for the states, and the matrices' entries for the weights.
    """

    innovations: Floats  # (D, D)
    n_steps: int
    readers: Floats  # (G, D, D): the scatter of each group of coefficients that shares an ARD prior
    n_readers: int  # coefficient vectors in a group
    matrices: Floats  # (K, D, E)
    spread: Floats  # (K, E, E): the covariance of a row of each matrix

    @classmethod
    def of(
        cls, sums: TransitionSums, matrices: Matrices, readers: Floats, n_readers: int
    ) -> "RotationCost":
        own = np.arange(matrices.shape[0])
        spread = matrices.blocks(matrices.covariance)[own, own]
        mean = np.ascontiguousarray(matrices.mean)
        return cls(matrices.innovations(sums), sums.n_steps, readers, n_readers, mean, spread)

    def __call__(self, rotation: Floats) -> tuple[float, Floats]:
        """The cost and its gradient."""
        n_matrices, size, n_inputs = self.matrices.shape
        inverse, total = np.linalg.inv(rotation), np.vdot(rotation, rotation)

        gradient = -rotation @ self.innovations
        value = np.vdot(gradient, rotation) / 2

        # The entropies of the chain, of its readers and of its matrices.
        power = self.n_steps + 1 - len(self.readers) * self.n_readers - n_matrices * size
        value += power * np.linalg.slogdet(rotation)[1] + self.matrices.size * np.log(total) / 2
        gradient += power * inverse.T + self.matrices.size / total * rotation

        read = self.readers @ inverse
        term, weights = _ard(np.einsum("gij,ij->gj", read, inverse), self.n_readers)
        value += term
        by_inverse = -np.einsum("gij,gj->ij", read, weights)

        right = np.eye(n_inputs)
        right[:size, :size] = inverse
        half = (self.matrices.reshape(-1, n_inputs) @ right).reshape(self.matrices.shape)
        moved = rotation @ half
        spread = (self.spread.reshape(-1, n_inputs) @ right).reshape(self.spread.shape)
        variances = np.einsum("kij,ij->kj", spread, right)
        term, weights = _ard(np.einsum("kij,kij->kj", moved, moved) + total * variances, size)
        value += term
        pull = moved * weights[:, None, :]
        gradient -= (pull @ half.transpose(0, 2, 1)).sum(0) + np.vdot(weights, variances) * rotation
        by_inverse -= total * np.einsum("kij,kj->ij", spread, weights)[:size, :size]
        # Through R⁻¹, the matrices' means give (R B R⁻¹)ᵀ·pull, with one factor R⁻ᵀ in it already.
        stacked = moved[:, :, :size].reshape(-1, size).T @ pull[:, :, :size].reshape(-1, size)
        gradient += (stacked - inverse.T @ by_inverse) @ inverse.T
        return float(value), gradient

    def best(self) -> Floats:
        """A rotation that raises the cost, from a few quasi-Newton steps."""
        size = len(self.innovations)
        identity = np.eye(size)
        # The curvature is about this in most directions, and the first step has length one.
        scale = 1 / np.sqrt(self.n_steps + len(self.readers) * self.n_readers)
        start = self(identity)[0]

        def loss(step: Floats) -> tuple[float, Floats]:
            value, gradient = self(identity + scale * step.reshape(size, size))
            return start - value, -scale * gradient.ravel()

        step = minimise(loss, size**2, maxiter=_STEPS, maxfun=2 * _STEPS, maxcor=5, ftol=1e-4)
        return identity + scale * step.reshape(size, size)

    def whitening(self) -> Floats:
        """The rotation that gives the innovations unit covariance, if it raises the cost."""
        values, vectors = np.linalg.eigh(self.innovations / self.n_steps)
        rotation = (vectors / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T
        identity = np.eye(len(values))
        return rotation if self(rotation)[0] > self(identity)[0] else identity


def _ard(squares: Floats, count: int) -> tuple[float, Floats]:
    """The bound's terms for ARD precisions at their optimum, and those precisions' means."""
    shape, rate = BROAD + count / 2, BROAD + squares / 2
    return -shape * float(np.log(rate).sum()), shape / rate
