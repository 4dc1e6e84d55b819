"""The whole posterior: its factors, the update of each, and the lower bound."""

from dataclasses import dataclass, field

import numpy as np

from xtvd._core.arrays import Bools, Floats
from xtvd._core.records.tile import Tiles
from xtvd._core.saved import saved
from xtvd._core.ssm.chain import Chain, TransitionSums
from xtvd._core.ssm.loadings import Loadings
from xtvd._core.ssm.matrices import Matrices
from xtvd._core.ssm.noise import Noise
from xtvd._core.ssm.rotation import RotationCost
from xtvd._core.ssm.sums import SiteSums, add_site_terms, sum_over_steps
from xtvd._core.ssm.weights import ConstantWeights, VaryingWeights, Weights

# Single precision is used while the noise's precision is under these; the data have unit variance.
# Rounding in the sums over gaps moves the bound by up to 3e-9 of that precision for each value.
_SINGLE_PRODUCTS, _SINGLE_SUMS = 1000.0, 30.0


@saved("Factors", state_scatter="state other_state")
@dataclass
class Factors:
    """Every factor of the posterior but q(X). This is what a fit keeps.

    q(X) takes N·D² numbers, and one smoothing pass over the data gives it back from these.
    """

    loadings: Loadings
    noise: Noise
    matrices: Matrices
    weights: Weights
    state_scatter: Floats  # (D, D): the average of ⟨x xᵀ⟩ over the steps

    def bears_single(self, chain: Chain, most_precise: float = _SINGLE_PRODUCTS) -> bool:
        """Whether a large problem is well enough conditioned for single precision."""
        # States that the sites do not pin down can have variances of very different sizes.
        pinned = len(self.loadings.mean) >= chain.size
        return chain.lag.dtype == np.float32 and pinned and self.noise.mean.max() < most_precise

    def add_evidence(self, chain: Chain, tiles: Tiles, steps: slice = slice(None)) -> Floats:
        """Write the natural parameters of q(X) over `steps` to `chain`; returns the linear term."""
        mixing = self.weights.mixing[steps]
        linear = chain.set_prior(self.matrices.mean, self.matrices.products(), mixing)
        noise, single = self.noise.mean, self.bears_single(chain, _SINGLE_SUMS)
        moments = self.loadings.moments(noise)
        means = self.loadings.mean[:, : chain.size] * noise[:, None]
        for tile in tiles:
            add_site_terms(tile, moments, means, chain.forms[1:], linear[1:], single)
        return linear


@dataclass
class Posterior:
    """The factors, with q(X) and the data that they are being fitted to.

    No update lowers `bound()`. A rotation of the states moves only their sums, since moving each
    step's moments would cost as much as smoothing. So `update_states` must come next.
    """

    factors: Factors
    chain: Chain
    tiles: Tiles
    _site_sums: SiteSums | None = field(default=None, repr=False)
    _transitions: TransitionSums | None = field(default=None, repr=False)
    _residuals: tuple[Floats, Floats] | None = field(default=None, repr=False)

    @property
    def site_sums(self) -> SiteSums:
        if self._site_sums is None:
            chain, n_sites = self.chain, len(self.factors.loadings.mean)
            moments = chain.forms[1:], chain.mean[1:]
            single = self.factors.bears_single(chain, _SINGLE_SUMS)
            self._site_sums = sum_over_steps(self.tiles, *moments, n_sites, single)
        return self._site_sums

    @property
    def transitions(self) -> TransitionSums:
        if self._transitions is None:
            mixing, n_inputs = self.factors.weights.mixing, self.factors.matrices.shape[2]
            self._transitions = self.chain.transitions(mixing, n_inputs)
        return self._transitions

    @property
    def residuals(self) -> tuple[Floats, Floats]:
        """Each site's count of values, and its expected sum of squared residuals."""
        if self._residuals is None:
            sums = self.site_sums
            self._residuals = sums.counts, self.factors.loadings.residual_squares(sums)
        return self._residuals

    def update_states(self) -> None:
        """Update q(X), whose precision is block-tridiagonal in the steps. With W_n = Σ_k s_kn B_k:

            block (n, n)      I + ⟨W_(n+1)ᵀ W_(n+1)⟩ + Σ_m τ_m ⟨c_m c_mᵀ⟩
            block (n, n - 1)  -⟨W_n⟩

        The sum is over the sites that reported at step n. `smoother` solves for the moments.
        """
        self._site_sums = self._transitions = self._residuals = None
        linear = self.factors.add_evidence(self.chain, self.tiles)
        self.chain.smooth(linear, self.factors.bears_single(self.chain))
        self.chain.complete()

    def update_loadings(self) -> None:
        """Update q(C). The equations are at `Loadings.update`."""
        self.factors.loadings.update(self.site_sums, self.factors.noise.mean)
        self._residuals = None

    def update_noise(self) -> None:
        """Update q(τ)."""
        self.factors.noise.update(*self.residuals)

    def update_weights(self, overshoot: float = 0.0, interpolated: Bools | None = None) -> None:
        """Update q(S), or the regimes. At `interpolated` steps the states are no evidence."""
        matrices, weights = self.factors.matrices, self.factors.weights
        if isinstance(weights, ConstantWeights):
            return
        evidence = self.chain.evidence(matrices.mean, matrices.products())
        if interpolated is not None:
            for part in evidence:
                part[interpolated] = 0
        if isinstance(weights, VaryingWeights):
            weights.update(*evidence, overshoot)
        else:
            weights.update(*evidence)
        self._transitions = None

    def update_matrices(self, overshoot: float = 0.0) -> None:
        """Update q(B)."""
        self.factors.matrices.update(self.transitions, overshoot)

    def update_priors(self) -> None:
        """Update q(γ) and q(β)."""
        self.factors.loadings.update_prior()
        self.factors.matrices.update_prior()

    def states_cost(self) -> RotationCost:
        """The bound as a function of a rotation of the states."""
        loadings, size = self.factors.loadings, self.chain.size
        readers = loadings.scatter()[None, :size, :size].copy()
        return RotationCost.of(self.transitions, self.factors.matrices, readers, len(loadings.mean))

    def rotate_states(self, rotation: Floats) -> None:
        """x ← R x, with the loadings, the matrices and their precisions to match."""
        self._residuals, self._site_sums = self.residuals, None
        self.transitions.rotate(rotation, self.factors.matrices.shape[0])
        states = self.chain.mean[:, : self.chain.size]
        states[:] = states @ rotation.T
        self.factors.state_scatter = self.transitions.outputs / self.transitions.n_steps
        self.factors.loadings.rotate(rotation, self.factors.bears_single(self.chain))
        self.factors.matrices.rotate(rotation)
        self.update_priors()

    def rotate_weights(self, rotation: Floats) -> None:
        """s ← R s, with the matrices and their precisions to match."""
        weights = self.factors.weights
        assert isinstance(weights, VaryingWeights)
        self.transitions.rotate_weights(rotation)
        weights.rotate(rotation)
        self.factors.matrices.rotate_weights(rotation)
        self.factors.matrices.update_prior()

    def iterate(
        self, sweeps: int = 1, overshoot: float = 0.0, interpolated: Bools | None = None
    ) -> None:
        """Update every factor, and rotate.

        The weights and the matrices are updated `sweeps` times. They follow each other slowly,
        and cost little beside the states. With no sweep, the weights are held as they are.

        Varying weights and their matrices may `overshoot`: their means go past the optimum by this
        share of their step (successive over-relaxation). The bound is quadratic in each, so any
        share under 1 still raises it, and they follow each other about twice as fast.

        In a blackout the states follow the weights and the weights follow the states, so the two
        can agree on a wrong path, such as one cycle too many of a wave. At `interpolated` steps
        the weights follow only the steps on either side. That undoes it, but may lower the bound.
        """
        weights = self.factors.weights
        self.update_states()
        self.update_loadings()
        self.update_noise()
        if not sweeps:
            self.update_matrices()
        overshoot *= isinstance(weights, VaryingWeights)
        for sweep in range(sweeps):
            self.update_weights(overshoot, interpolated)
            weights.update_prior()
            self.update_matrices(overshoot)
            # With an overshoot, the rotations before the last add little.
            if isinstance(weights, VaryingWeights) and (not overshoot or sweep == sweeps - 1):
                self.rotate_weights(weights.rotation_cost(self.factors.matrices).best())
        self.rotate_states(self.states_cost().best())

    def bound(self) -> float:
        """The variational lower bound on the log density of the standardised data."""
        factors, sums = self.factors, self.transitions
        terms = [
            factors.noise.bound(*self.residuals),
            factors.loadings.bound(),
            sums.bound(factors.matrices.innovations(sums)),
            factors.matrices.bound(),
            factors.weights.bound(),
        ]
        return float(np.sum(terms))
