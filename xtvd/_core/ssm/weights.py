"""Where the weights of the matrices come from: the one way in which the three models differ."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from xtvd._core.arrays import Floats
from xtvd._core.kernels import packed
from xtvd._core.kernels.compiling import compiled
from xtvd._core.saved import saved
from xtvd._core.ssm.chain import Chain, TransitionSums, WeightMoments
from xtvd._core.ssm.matrices import Matrices
from xtvd._core.ssm.rotation import RotationCost


@saved("ConstantWeights")
@dataclass
class ConstantWeights:
    """The ordinary linear state-space model: one matrix, with weight 1 at every step."""

    mixing: WeightMoments

    def update(self, quadratic: Floats, linear: Floats) -> None:
        """Nothing is unknown."""

    def update_prior(self) -> None:
        """Nothing is unknown."""

    def bound(self) -> float:
        return 0.0


@saved("VaryingWeights")
@dataclass
class VaryingWeights:
    """q(S), q(A) and q(α): K weights that follow a Gaussian chain, s_n = A s_(n-1) + unit noise.

    The states' transitions are its evidence. Step n adds the precision Θ_n, with entries
    tr(⟨B_kᵀ B_l⟩ ⟨z_(n-1) z_(n-1)ᵀ⟩), and the linear term h_n, with entries tr(⟨B_k⟩ ⟨z_(n-1)
    x_nᵀ⟩).
    """

    mixing: WeightMoments
    dynamics: Matrices  # A and α
    sums: TransitionSums

    @classmethod
    def at(cls, path: Floats, variance: float = 1e-6) -> "VaryingWeights":
        """A start at `path`, (N, K), with the dynamics that suit it."""
        n_steps, size = path.shape
        chain = Chain(size, np.empty((n_steps + 1, 0)))
        chain.mean[0], chain.mean[1:] = path[0], path
        chain.forms[:] = packed.pack(variance * np.eye(size))
        chain.log_determinant = chain.mean.size * np.log(variance)
        dynamics = Matrices.at(np.eye(size)[None], np.ones((1, size)))
        weights = cls(WeightMoments(path, path), dynamics, _summed(chain))
        weights.mixing = WeightMoments(chain.mean[1:], chain.forms[1:])
        dynamics.update(weights.sums)
        return weights

    def update(self, quadratic: Floats, linear: Floats, overshoot: float = 0.0) -> None:
        """Update q(S) from the evidence Θ_n and h_n. The means `overshoot` by this share."""
        n_steps, size = linear.shape
        chain = Chain(size, np.empty((n_steps + 1, 0)))
        prior = self.dynamics.mean, self.dynamics.products(), WeightMoments.constant(n_steps)
        total = chain.set_prior(*prior)
        chain.forms[1:] += quadratic
        total[1:] += linear
        chain.smooth(total)
        if overshoot:
            step = overshoot * (chain.mean[1:] - self.mixing.mean)
            chain.mean += np.concatenate([step[:1], step])
        self.sums = _summed(chain)
        self.mixing = WeightMoments(chain.mean[1:], chain.forms[1:])

    def update_prior(self) -> None:
        """Update q(A), then q(α)."""
        self.dynamics.update(self.sums)
        self.dynamics.update_prior()

    def rotation_cost(self, matrices: Matrices) -> RotationCost:
        """The cost of s ← R s. Each column of the matrices is one group of readers."""
        readers = np.einsum("klee->ekl", matrices.scatter()).copy()
        return RotationCost.of(self.sums, self.dynamics, readers, len(matrices.rows))

    def rotate(self, rotation: Floats) -> None:
        """s ← R s."""
        second = self.mixing.second.copy()
        packed.transform(second, rotation.T)
        self.mixing = WeightMoments(self.mixing.mean @ rotation.T, second)
        self.sums.rotate(rotation, 1)
        self.dynamics.rotate(rotation)
        self.dynamics.update_prior()

    def bound(self) -> float:
        """The terms of S, A and α."""
        return self.sums.bound(self.dynamics.innovations(self.sums)) + self.dynamics.bound()


def _summed(chain: Chain) -> TransitionSums:
    chain.complete()
    return chain.transitions(WeightMoments.constant(len(chain.lag)), chain.size)


# The Dirichlet prior's count for each start and each transition. The paper's broad priors would
# forbid a transition for good once an iteration has not used it.
_PRIOR_COUNT = 1.0


@compiled
def alpha_beta(
    start: Floats, transition: Floats, likelihood: Floats
) -> tuple[Floats, Floats, float]:
    """The regimes' probabilities, their summed pair probabilities, and the log normaliser.

    Each step is rescaled, so long records do not underflow.
    """
    n_steps, size = likelihood.shape
    forward, scales = np.zeros((n_steps, size)), np.zeros(n_steps)
    for n in range(n_steps):
        for j in range(size):
            arriving = start[j] if n == 0 else 0.0
            for i in range(size if n else 0):
                arriving += forward[n - 1, i] * transition[i, j]
            forward[n, j] = arriving * likelihood[n, j]
            scales[n] += forward[n, j]
        for j in range(size):
            forward[n, j] /= scales[n]
    pairs, backward, ahead = np.zeros((size, size)), np.ones(size), np.empty(size)
    log_normaliser = np.log(scales[0])
    for n in range(n_steps - 1, 0, -1):
        log_normaliser += np.log(scales[n])
        for j in range(size):
            ahead[j] = likelihood[n, j] * backward[j] / scales[n]
            forward[n, j] *= backward[j]
        for i in range(size):
            backward[i] = 0.0
            for j in range(size):
                backward[i] += transition[i, j] * ahead[j]
                pairs[i, j] += forward[n - 1, i] * transition[i, j] * ahead[j]
    for j in range(size):
        forward[0, j] *= backward[j]
    return forward, pairs, log_normaliser


@saved("SwitchingWeights", concentration="origin regime", counts="origin regime")
@dataclass
class SwitchingWeights:
    """A Markov chain of regimes, each with one matrix.

    Row 0 of `concentration` and `counts` is the start; row 1 + i is the transitions from regime i.
    """

    mixing: WeightMoments
    concentration: Floats  # (K + 1, K): of the Dirichlet posteriors
    counts: Floats  # (K + 1, K): expected under q(z)
    entropy: float

    @classmethod
    def at(cls, probabilities: Floats) -> "SwitchingWeights":
        """A start with independent steps of these probabilities, (N, K)."""
        counts = np.vstack([probabilities[0], probabilities[:-1].T @ probabilities[1:]])
        entropy = -np.sum(probabilities * np.log(np.maximum(probabilities, 1e-300)))
        return cls(_one_hot(probabilities), _PRIOR_COUNT + counts, counts, float(entropy))

    def update(self, quadratic: Floats, linear: Floats) -> None:
        """Update q(z) from the evidence Θ_n and h_n."""
        evidence = linear - packed.diagonal(quadratic) / 2
        evidence -= evidence.max(axis=1, keepdims=True)
        logs = self._expected_logs()
        probabilities, pairs, log_normaliser = alpha_beta(
            np.exp(logs[0]), np.exp(logs[1:]), np.exp(evidence)
        )
        self.mixing, self.counts = _one_hot(probabilities), np.vstack([probabilities[0], pairs])
        expected = np.vdot(probabilities, evidence) + np.vdot(self.counts, logs)
        self.entropy = float(log_normaliser - expected)

    def update_prior(self) -> None:
        """Update the Dirichlet posteriors."""
        self.concentration = _PRIOR_COUNT + self.counts

    def bound(self) -> float:
        """The terms of the regimes and of their start and transition probabilities."""
        prior = np.full_like(self.concentration, _PRIOR_COUNT)
        expected = np.vdot(self.counts + prior - self.concentration, self._expected_logs())
        return float(expected + _log_beta(self.concentration) - _log_beta(prior) + self.entropy)

    def _expected_logs(self) -> Floats:
        return digamma(self.concentration) - digamma(self.concentration.sum(1, keepdims=True))


def _one_hot(probabilities: Floats) -> WeightMoments:
    size = probabilities.shape[1]
    second = np.zeros((len(probabilities), packed.triangle(size)))
    second[:, packed.positions(size).diagonal()] = probabilities
    return WeightMoments(probabilities, second)


def _log_beta(concentration: Floats) -> float:
    return float(gammaln(concentration).sum() - gammaln(concentration.sum(1)).sum())


Weights = ConstantWeights | VaryingWeights | SwitchingWeights
