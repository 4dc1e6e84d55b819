"""Errors of unit variance that hang together as the fill's errors do.

A member is the fill plus its sd times such a field. The states' part of the error is a draw from
q(X) seen through the loadings. The local part is noise, shared a little with the neighbours and
smoothed in time as withheld outages showed. The loadings' part is one draw from q(C).
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from xtvd._core import packed
from xtvd._core.arrays import Floats
from xtvd._core.chain import Chain
from xtvd._core.fitted import Fitted, Solved
from xtvd._core.loadings import Loadings
from xtvd._core.signal import HALO, Window
from xtvd._core.threads import parallel, spans

_STATES, _LOCAL, _LOADINGS = range(3)


@dataclass(frozen=True)
class Stream:
    """One member's random numbers in one region. Those of a step never depend on the window."""

    seed: int
    region: int
    member: int

    def normal(self, purpose: int, start: int, stop: int, width: int) -> Floats:
        """Standard normals for the steps from `start`, which may be -HALO, to `stop`."""
        first, key = start // HALO, [self.seed, self.region, self.member, purpose]
        blocks = [
            np.random.default_rng([*key, block + 1]).standard_normal((HALO, width), np.float32)
            for block in range(first, (stop - 1) // HALO + 1)
        ]
        return np.concatenate(blocks)[start - first * HALO : stop - first * HALO]


def draw_errors(fitted: Fitted, solved: Solved, window: Window, streams: list[Stream]) -> Floats:
    """A field for each stream, (members, steps, sites). It holds at the missing cells only."""
    loadings, inner = fitted.factors.loadings, window.inner
    paths = _state_paths(solved.chain, window.read, streams)[:, inner]
    slopes = loadings.mean[:, : loadings.n_states].T.astype(np.float32)
    changes = _loading_draws(loadings, streams)
    states = solved.chain.mean[1:][inner].astype(np.float32)
    local, excess, ignorance = solved.variances / (solved.variances.sum(0) + 1e-30)
    moved = np.minimum((fitted.calibration.coherence - 1) * excess, local)
    local, excess, signal = local - moved, excess + moved, solved.signal
    by_states = np.sqrt(excess / (signal.state_variance[inner] + 1e-30))
    by_loadings = np.sqrt(ignorance / (signal.loading_variance[inner] + 1e-30))
    out = np.empty((len(streams), *local.shape), np.float32)

    def write(member: int) -> None:
        out[member] = np.sqrt(local) * _local_noise(fitted, window.steps, streams[member])
        out[member] += by_states * (paths[member] @ slopes)
        out[member] += by_loadings * (states @ changes[member].T)

    parallel(write, range(len(streams)))
    return out


def _state_paths(chain: Chain, read: slice, streams: list[Stream]) -> Floats:
    """Draws of x - ⟨x⟩, (members, steps, D), forwards along the chain.

    A draw forgets its start over the halo, so it joins that of the window before.
    """
    size, entries = chain.size, packed.triangle(chain.size)
    noise = np.stack([s.normal(_STATES, read.start - 1, read.stop, size) for s in streams], -1)
    paths = np.empty(noise.shape)
    paths[0] = _root(packed.unpack(chain.forms[:1, :entries]))[0] @ noise[0]
    for part in spans(len(chain.lag), 64):
        covariances = packed.unpack(chain.forms[part.start : part.stop + 1, :entries])
        lags = chain.lag[part].astype(np.float64)
        gains = np.linalg.solve(covariances[:-1], lags.mT).mT
        shocks = _root(covariances[1:] - gains @ lags.mT) @ noise[1:][part]
        for n, gain, shock in zip(range(part.start, part.stop), gains, shocks, strict=True):
            paths[n + 1] = gain @ paths[n] + shock
    return np.ascontiguousarray(paths[1:].transpose(2, 0, 1), np.float32)


def _loading_draws(loadings: Loadings, streams: list[Stream]) -> Floats:
    """Draws of c - ⟨c⟩, (members, sites, E)."""
    n_sites, size = loadings.mean.shape
    noise = np.stack([stream.normal(_LOADINGS, 0, n_sites, size) for stream in streams], -1)
    for part in spans(n_sites, 64):
        noise[part] = _root(packed.unpack(loadings.covariance[part])) @ noise[part]
    return np.ascontiguousarray(noise.transpose(2, 0, 1))


def _root(covariances: Floats) -> Floats:
    """Square roots, also of covariances that rounding has left just short of positive definite."""
    try:
        return np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariances)
        return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]


def _local_noise(fitted: Fitted, steps: slice, stream: Stream) -> Floats:
    n_sites, kernel = len(fitted.factors.loadings.mean), fitted.calibration.memory
    reach = len(kernel) // 2
    noise = stream.normal(_LOCAL, steps.start - reach, steps.stop + reach, n_sites)
    if reach:
        length = next_fast_len(len(noise), real=True)
        spectrum = rfft(noise, length, axis=0) * rfft(kernel.astype(np.float32), length)[:, None]
        noise = irfft(spectrum, length, axis=0)[2 * reach : len(noise)]
    return noise if fitted.neighbours is None else noise @ fitted.neighbours.sharing.T
