"""The lower bound against an independent estimate, and its rise under every update."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from small_problems import posterior_of

from xtvd._core.kernels import packed
from xtvd._core.ssm.chain import START_PRECISION, Chain, WeightMoments
from xtvd._core.ssm.loop import ROUNDING, Run
from xtvd._core.ssm.weights import SwitchingWeights, VaryingWeights

DYNAMICS = ["constant", "varying", "switching"]


class Sampler:
    """Draws from q, and adds up log p - log q with scipy's densities."""

    def __init__(self, count):
        self.count, self.rng, self.total = count, np.random.default_rng(0), np.zeros(count)

    def add(self, logs):
        self.total += logs.reshape(self.count, -1).sum(1)

    def gaussian(self, mean, covariance):
        q = stats.multivariate_normal(mean, covariance)
        draws = q.rvs(self.count, self.rng).reshape(self.count, -1)
        self.add(-q.logpdf(draws))
        return draws

    def precision(self, factor):
        q = stats.gamma(factor.shape, scale=1 / factor.rate)
        draws = q.rvs((self.count, *factor.shape.shape), self.rng)
        prior = stats.gamma(factor.prior_shape, scale=1 / factor.prior_rate)
        self.add(prior.logpdf(draws) - q.logpdf(draws))
        return draws

    def matrices(self, factor):
        """(draws, D, K, E)."""
        rows = np.stack([self.gaussian(row, factor.covariance) for row in factor.rows], 1)
        rows = rows.reshape(self.count, len(factor.rows), factor.shape[0], -1)
        self.add(stats.norm.logpdf(rows, 0, self.precision(factor.precision)[:, None] ** -0.5))
        return rows

    def chain(self, chain):
        """From the chain's second moments and lag-one covariances alone, (draws, N + 1, D)."""
        mean = chain.mean[:, : chain.size]
        second = packed.unpack(chain.forms[:, : packed.triangle(chain.size)])
        covariances = second - mean[:, :, None] * mean[:, None]
        path = [self.gaussian(mean[0], covariances[0])]
        for n, lag in enumerate(chain.lag):
            gain = lag @ np.linalg.inv(covariances[n])
            shock = self.gaussian(mean[n + 1], covariances[n + 1] - gain @ lag.T)
            path.append(shock + (path[-1] - mean[n]) @ gain.T)
        self.add(stats.norm.logpdf(path[0], 0, START_PRECISION**-0.5))
        return np.stack(path, 1)

    def regimes(self, weights, evidence):
        """One-hot paths, from the enumeration of all of them."""
        n_steps, size = evidence.shape
        paths = np.indices((size,) * n_steps).reshape(n_steps, -1).T
        origins = np.column_stack([np.zeros(len(paths), int), 1 + paths[:, :-1]])
        logs = evidence[np.arange(n_steps), paths] + weights._expected_logs()[origins, paths]
        logs = logs.sum(1) - logsumexp(logs.sum(1))
        drawn = self.rng.choice(len(paths), self.count, p=np.exp(logs))
        rows = [self.rng.dirichlet(row, self.count) for row in weights.concentration]
        for row, draws in zip(weights.concentration, rows, strict=True):
            self.add(
                stats.dirichlet.logpdf(draws.T, np.ones(size))
                - stats.dirichlet.logpdf(draws.T, row)
            )
        chances = np.stack(rows, 1)[np.arange(self.count)[:, None], origins[drawn], paths[drawn]]
        self.add(np.log(chances).sum(1) - logs[drawn])
        return np.eye(size)[paths[drawn]]


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_bound_matches_a_monte_carlo_estimate(dynamics):
    posterior, values = posterior_of(dynamics, n_steps=10, n_sites=3, n_states=2, by_site=True)
    factors, weights, draw = posterior.factors, posterior.factors.weights, Sampler(40_000)
    posterior.iterate()
    posterior.update_states()
    posterior.update_weights()
    quadratic, linear = posterior.chain.evidence(factors.matrices.mean, factors.matrices.products())

    mixing = np.ones((draw.count, 10, 1))
    if isinstance(weights, VaryingWeights):
        chain = Chain(2, np.empty((11, 0)))
        total = chain.set_prior(
            weights.dynamics.mean, weights.dynamics.products(), WeightMoments.constant(10)
        )
        chain.forms[1:] += quadratic
        chain.smooth(total + np.vstack([np.zeros(2), linear]))
        chain.complete()
        path, own = draw.chain(chain), draw.matrices(weights.dynamics)[:, :, 0]
        mixing = path[:, 1:]
        draw.add(stats.norm.logpdf(mixing - path[:, :-1] @ own.mT))
    elif isinstance(weights, SwitchingWeights):
        mixing = draw.regimes(weights, linear - packed.diagonal(quadratic) / 2)

    states, matrices = draw.chain(posterior.chain), draw.matrices(factors.matrices)
    known = np.broadcast_to(posterior.chain.mean[:, 2:], (draw.count, 11, 3))
    z = np.concatenate([states, known], axis=2)
    moved = np.einsum("snk,sdke,sne->snd", mixing, matrices, z[:, :-1, : matrices.shape[3]])
    draw.add(stats.norm.logpdf(states[:, 1:] - moved))
    pairs = zip(factors.loadings.mean, packed.unpack(factors.loadings.covariance), strict=True)
    loadings = np.stack([draw.gaussian(*pair) for pair in pairs], 1)
    draw.add(
        stats.norm.logpdf(loadings, 0, draw.precision(factors.loadings.precision)[:, None] ** -0.5)
    )
    noise = draw.precision(factors.noise.precision)[:, None]
    logs = stats.norm.logpdf(values, z[:, 1:] @ loadings.mT, noise**-0.5)
    draw.add(np.nan_to_num(logs - noise * factors.noise.floor / 2))

    error = draw.total.std() / np.sqrt(draw.count)
    assert error < 0.1
    assert posterior.bound() == pytest.approx(draw.total.mean(), abs=4 * error)


@pytest.mark.parametrize("by_site", [False, True])
@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_no_single_update_lowers_the_bound(dynamics, by_site):
    posterior, values = posterior_of(dynamics, n_sites=12, by_site=by_site)
    weights, matrices = posterior.factors.weights, posterior.factors.matrices
    updates = [
        posterior.update_states,
        posterior.update_loadings,
        posterior.update_noise,
        posterior.update_weights,
        weights.update_prior,
        posterior.update_matrices,
        posterior.update_priors,
        lambda: posterior.rotate_states(posterior.states_cost().best()),
    ]
    if dynamics == "varying":
        updates.append(lambda: posterior.rotate_weights(weights.rotation_cost(matrices).best()))
    bounds = []
    for update in 15 * updates:
        update()
        bounds.append(posterior.bound())
    assert np.diff(bounds).min() > -1e-9 * np.isfinite(values).sum()
    assert bounds[-1] > bounds[0] + 1


@pytest.mark.parametrize("n_sites", [2, 12, 400])
def test_single_precision_follows_double_and_the_bound_rises(n_sites):
    posterior, values = posterior_of("varying", n_steps=300, n_sites=n_sites)
    chain, rounding = posterior.chain, ROUNDING * np.isfinite(values).sum()
    chain.lag = chain.lag.astype("f4")
    bounds = [(posterior.iterate(), posterior.bound())[1] for _ in range(60)]
    assert posterior.factors.bears_single(chain) == (n_sites >= chain.size)
    assert np.diff(bounds).min() > -rounding
    posterior.update_states()
    single, chain.lag = posterior.bound(), chain.lag.astype("f8")
    posterior.update_states()
    assert 0 < abs(posterior.bound() - single) < rounding


def test_a_falling_bound_is_not_convergence():
    falling, settled = Run(None, (-5.0, -4.0, -4.5, -5.0)), Run(None, (-5.0, -4.0, -3.999, -3.998))
    assert falling.has_fallen(100)
    assert not falling.has_settled(100, 1e-4)
    assert settled.has_settled(100, 1e-4)
    assert not settled.has_settled(100, 0.0)
