"""The posterior of a Gaussian chain: the states X, or the varying weights S.

The chain follows x_n = Σ_k s_kn B_k z_{n-1} + unit noise, where z is x and then known regressors.
It starts from an auxiliary x_0, one step before the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from xtvd._core.arrays import Floats
from xtvd._core.kernels import packed
from xtvd._core.kernels.compiling import compiled
from xtvd._core.kernels.linalg import gemm
from xtvd._core.kernels.threads import over_rows, spans
from xtvd._core.saved import saved
from xtvd._core.ssm.gamma import gaussian_entropy
from xtvd._core.ssm.smoother import smooth

START_PRECISION = 1e-6  # Λ_0 and V_0

# Lag-one covariances of more entries than this are held in single precision. The moments are then
# those of a valid posterior a rounding error away.
_MOST_IN_DOUBLE = 1_500_000


@saved("Mixing", mean="step matrix", second="step pair")
@dataclass(frozen=True)
class WeightMoments:
    """⟨s_n⟩ and ⟨s_n s_nᵀ⟩: the weights of the K matrices at each of N steps.

    A symmetric matrix is *packed* here and throughout: it is held as its lower triangle, whose
    triangle(K) = K(K + 1)/2 entries lie along one axis.
    """

    mean: Floats  # (N, K)
    second: Floats  # (N, triangle(K))

    @classmethod
    def constant(cls, n_steps: int) -> "WeightMoments":
        return cls(np.ones((n_steps, 1)), np.ones((n_steps, 1)))

    def average(self) -> "WeightMoments":
        """The moments averaged over the steps, as one step."""
        return WeightMoments(self.mean.mean(0, keepdims=True), self.second.mean(0, keepdims=True))

    def __getitem__(self, steps: slice) -> "WeightMoments":
        return WeightMoments(self.mean[steps], self.second[steps])


@saved("Transitions", inputs="input other_input", cross="state input", outputs="state other")
@dataclass
class TransitionSums:
    """Sums over a chain's steps, with v_n = s_n ⊗ z_(n-1).

    They are all that the update of the matrices, the rotations and the bound need of the chain. So
    a rotation changes these small arrays, and not the moments of every step.
    """

    inputs: Floats  # (K·E, K·E): Σ ⟨v vᵀ⟩, the paper's ΣΩ_n
    cross: Floats  # (D, K·E): Σ ⟨x_n vᵀ⟩
    outputs: Floats  # (D, D): Σ ⟨x_n x_nᵀ⟩ + Λ_0 ⟨x_0 x_0ᵀ⟩
    n_steps: int
    log_determinant: float  # of the chain's covariance

    def rotate(self, rotation: Floats, n_matrices: int) -> None:
        """Follow x ← R x."""
        size = len(self.inputs) // n_matrices
        self._map_inputs(np.eye(n_matrices), block_diag(rotation, np.eye(size - len(rotation))))
        self.cross = rotation @ self.cross
        self.outputs = rotation @ self.outputs @ rotation.T
        self.log_determinant += 2 * (self.n_steps + 1) * np.linalg.slogdet(rotation)[1]

    def rotate_weights(self, rotation: Floats) -> None:
        """Follow s ← R s."""
        self._map_inputs(rotation, np.eye(len(self.inputs) // len(rotation)))

    def bound(self, innovations: Floats) -> float:
        """The chain's expected log prior and its entropy, given Σ_e."""
        size = len(self.outputs)
        count = size * (self.n_steps + 1)
        prior = size * np.log(START_PRECISION) - count * np.log(2 * np.pi) - np.trace(innovations)
        return float(prior / 2 + gaussian_entropy(count, self.log_determinant))

    def _map_inputs(self, left: Floats, right: Floats) -> None:
        self.inputs = times_kronecker(
            times_kronecker(self.inputs, left.T, right.T).T, left.T, right.T
        )
        self.cross = times_kronecker(self.cross, left.T, right.T)


def times_kronecker(matrix: Floats, left: Floats, right: Floats) -> Floats:
    """matrix @ (left ⊗ right), without forming the product."""
    inner = (matrix.reshape(-1, len(right)) @ right).reshape(len(matrix), len(left), -1)
    return (left.T @ inner).reshape(len(matrix), -1)


@compiled
def _condition_on_regressors(forms: Floats, regressors: Floats, linear: Floats) -> None:
    size = linear.shape[1]
    for n in range(len(linear)):
        for p in range(regressors.shape[1]):
            at = np.uint64((size + p) * (size + p + 1) // 2)
            for d in range(np.uint64(size)):
                linear[n, d] -= forms[n, at + d] * regressors[n, p]


@compiled
def _add_product(left: Floats, right: Floats, out: Floats) -> None:
    gemm(1.0, left, False, right, False, 1.0, out[:, : right.shape[1]])


class Chain:
    """The moments of a chain at each step. Row 0 is the auxiliary start.

    Its big arrays hold the natural parameters first, and the smoother turns them into moments.

    Attributes
    ----------
    mean : (N + 1, E)
        ⟨z⟩: the D means, and then the regressors.
    forms : (N + 1, triangle(E))
        Quadratic forms in z; after `smooth` they start with Cov(x); after `complete`, ⟨z zᵀ⟩.
    lag : (N, D, D)
        Cov(x_n, x_{n-1}).
    """

    def __init__(self, size: int, regressors: Floats) -> None:
        """`regressors` is (N + 1, P)."""
        rows = len(regressors)
        self.size = size
        self.mean = np.concatenate([np.zeros((rows, size)), regressors], axis=1)
        self.forms = np.zeros((rows, packed.triangle(self.mean.shape[1])))
        exact = rows * size**2 <= _MOST_IN_DOUBLE
        self.lag: Floats = np.zeros((rows - 1, size, size), np.float64 if exact else np.float32)
        self.log_determinant = 0.0

    def set_prior(self, matrices: Floats, products: Floats, mixing: WeightMoments) -> Floats:
        """Write the dynamics' part of the precision; returns their part of the linear term.

        `matrices` is ⟨B⟩, (K, D, E'), and `products` is `Matrices.products()`.
        """
        size, n_steps = self.size, len(self.lag)
        identity = packed.pack(np.eye(size))
        square = matrices[:, :, :size].reshape(len(matrices), -1).astype(self.lag.dtype)
        coupling = self.lag.reshape(n_steps, -1)
        own = np.zeros(self.forms.shape[1])
        own[: len(identity)] = identity
        # An unordered pair of matrices stands for both its orders.
        products = products * packed.multiplicity(len(matrices))[:, None]

        def write(rows: slice) -> None:
            for piece in spans(rows.stop - rows.start, max(8, 2**16 // len(own))):
                part = slice(rows.start + piece.start, rows.start + piece.stop)
                self.forms[part] = own
                _add_product(mixing.second[part], products, self.forms[part])
            np.matmul(mixing.mean[rows].astype(square.dtype), square, out=coupling[rows])

        over_rows(write, n_steps, products.size + square.size + 20 * len(own))
        self.forms[-1] = own
        self.forms[0] += (START_PRECISION - 1) * own
        linear = np.zeros((n_steps + 1, size))
        for k, matrix in enumerate(matrices if matrices.shape[2] > size else ()):
            drives = self.mean[:-1, size : matrices.shape[2]] * mixing.mean[:, k, None]
            linear[1:] += drives @ matrix[:, size:].T
        return linear

    def smooth(self, linear: Floats, single: bool = False) -> None:
        """Solve for the moments, once the evidence has been added to `forms` and `linear`."""
        _condition_on_regressors(self.forms, self.mean[:, self.size :].copy(), linear)
        self.log_determinant = -smooth(self.forms, self.lag, linear, single)
        self.mean[:, : self.size] = linear

    def complete(self) -> None:
        """Turn the covariances into second moments."""
        packed.add_outer(self.forms, self.mean, self.size)

    def transitions(self, mixing: WeightMoments, n_inputs: int) -> TransitionSums:
        """The sums for matrices that act on the first `n_inputs` entries of z."""
        size, (n_steps, n_matrices) = self.size, mixing.mean.shape
        moments = self.forms[:-1, : packed.triangle(n_inputs)]
        before, after = self.mean[:-1, :n_inputs], self.mean[1:, :size]
        weights = np.column_stack([mixing.second, np.ones(n_steps)])

        def partial(rows: slice) -> tuple[Floats, Floats]:
            inputs = (mixing.mean[rows, :, None] * before[rows, None, :]).reshape(
                len(after[rows]), -1
            )
            cross = (after[rows].T @ inputs).reshape(size, n_matrices, n_inputs)
            spread = np.zeros((n_matrices, size * size))
            for steps, lag in self._lag_pieces(rows):
                spread += mixing.mean[steps].T.astype(lag.dtype) @ lag
            cross[:, :, :size] += spread.reshape(n_matrices, size, size).transpose(1, 0, 2)
            return weights[rows].T @ moments[rows], cross

        parts = over_rows(partial, n_steps, weights.shape[1] * moments.shape[1] + 20 * size**2)
        sums, cross = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        inputs = packed.unpack(sums[:-1])[packed.positions(n_matrices)].transpose(0, 2, 1, 3)
        states = packed.triangle(size)
        first, last = self.forms[0, :states], self.forms[-1, :states]
        outputs = packed.unpack(sums[-1, :states] + last + (START_PRECISION - 1) * first)
        inputs = inputs.reshape(n_matrices * n_inputs, -1)
        return TransitionSums(
            inputs, cross.reshape(size, -1), outputs, n_steps, self.log_determinant
        )

    def evidence(self, matrices: Floats, products: Floats) -> tuple[Floats, Floats]:
        """What each step says of its weights: Θ_n packed, (N, triangle(K)), and h_n, (N, K)."""
        n_matrices, size, n_inputs = matrices.shape
        n_steps = len(self.lag)
        forms = (products * packed.multiplicity(n_inputs)).T.copy()
        square = matrices[:, :, :size].reshape(n_matrices, -1).T.astype(self.lag.dtype, "C")
        stacked = matrices.reshape(-1, n_inputs).T
        quadratic, linear = np.empty((n_steps, len(products))), np.empty((n_steps, n_matrices))

        def write(rows: slice) -> None:
            quadratic[rows] = self.forms[rows, : len(forms)] @ forms
            moved = (self.mean[rows, :n_inputs] @ stacked).reshape(-1, n_matrices, size)
            linear[rows] = np.einsum("nkd,nd->nk", moved, self.mean[1:][rows, :size])
            for steps, lag in self._lag_pieces(rows):
                linear[steps] += lag @ square

        over_rows(write, n_steps, forms.size + 20 * size**2)
        return quadratic, linear

    def _lag_pieces(self, rows: slice) -> Iterator[tuple[slice, Floats]]:
        """The flattened lag-one covariances, in pieces short enough to sum as they are held."""
        for piece in spans(rows.stop - rows.start, max(16, 2**17 // self.size**2)):
            steps = slice(rows.start + piece.start, rows.start + piece.stop)
            yield steps, self.lag[steps].reshape(-1, self.size**2)
