"""Errors of unit variance that hang together as the fill's errors do.

A member is the fill plus its sd times such a field. The states' part of the error is a draw from
q(X) seen through the loadings. The local part is noise, shared a little with the neighbours and
smoothed in time as withheld outages showed. The loadings' part is one draw from q(C).
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.sparse import csr_array

from xtvd._core.arrays import Floats
from xtvd._core.kernels import packed
from xtvd._core.kernels.threads import parallel, spans
from xtvd._core.records.streams import Purpose, Stream
from xtvd._core.records.windows import Window
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.loadings import Loadings
from xtvd._core.ssm.signal import Signal
from xtvd._core.uncertainty.innovations import Innovations
from xtvd._core.uncertainty.variance import VarianceCalibration


@dataclass(frozen=True)
class ErrorSources:
    """What the errors of one region's estimate come from, in one window of n steps at M sites."""

    window: Window
    loadings: Loadings
    chain: Chain  # q(X) on the steps that the window reads
    signal: Signal  # on those steps too
    variances: Floats  # (3, n, M): the local variance, and the states' and the loadings' excess
    calibration: VarianceCalibration
    sharing: csr_array | None  # (M, M): mixes local noise between neighbours
    innovations: Innovations | None = None  # if there are other regions

    def draw(self, streams: list[Stream], common: list[Stream]) -> Floats:
        """Errors of unit variance for each stream, (members, n, M). They hold in the gaps only.

        The `common` streams are those that all the regions get.
        """
        loadings, inner, signal = self.loadings, self.window.inner, self.signal
        shocks = [self._shocks(*pair) for pair in zip(streams, common, strict=True)]
        paths = _state_paths(self.chain, np.stack(shocks, -1))[:, inner]
        slopes = loadings.mean[:, : loadings.n_states].T.astype(np.float32)
        changes = _loading_draws(loadings, streams)
        states = self.chain.mean[1:][inner].astype(np.float32)
        local, of_states, of_loadings = self.variances / (self.variances.sum(0) + 1e-30)
        moved = np.minimum((self.calibration.coherence - 1) * of_states, local)
        local, of_states = local - moved, of_states + moved
        by_states = np.sqrt(of_states / (signal.state_variance[inner] + 1e-30))
        by_loadings = np.sqrt(of_loadings / (signal.loading_variance[inner] + 1e-30))
        out = np.empty((len(streams), *local.shape), np.float32)

        def write(member: int) -> None:
            out[member] = np.sqrt(local) * self._local_noise(streams[member])
            out[member] += by_states * (paths[member] @ slopes)
            out[member] += by_loadings * (states @ changes[member].T)

        parallel(write, range(len(streams)))
        return out

    def _shocks(self, stream: Stream, common: Stream) -> Floats:
        """White noise for each state of the chain, (steps + 1, D)."""
        start, stop = self.window.read.start - 1, self.window.read.stop
        noise = stream.normal(Purpose.STATES, start, stop, self.chain.size)
        if self.innovations is None:
            return noise
        return self.innovations.correlated(noise, common, start)

    def _local_noise(self, stream: Stream) -> Floats:
        """White noise, filtered in time and shared between neighbours, (n, M)."""
        steps, kernel = self.window.steps, self.calibration.memory
        reach, n_sites = len(kernel) // 2, len(self.loadings.mean)
        noise = stream.normal(Purpose.LOCAL, steps.start - reach, steps.stop + reach, n_sites)
        if reach:
            length = next_fast_len(len(noise), real=True)
            spectrum = rfft(noise, length, axis=0)
            spectrum *= rfft(kernel.astype(np.float32), length)[:, None]
            noise = irfft(spectrum, length, axis=0)[2 * reach : len(noise)]
        return noise if self.sharing is None else noise @ self.sharing.T


def _state_paths(chain: Chain, noise: Floats) -> Floats:
    """Draws of x - ⟨x⟩, (members, steps, D), from (steps + 1, D, members) white `noise`.

    A draw runs forwards and forgets its start over the halo, so it joins the window before.
    """
    entries = packed.triangle(chain.size)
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
    noise = np.stack([stream.normal(Purpose.LOADINGS, 0, n_sites, size) for stream in streams], -1)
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
