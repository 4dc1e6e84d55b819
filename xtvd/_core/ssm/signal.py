"""What the state-space model says of each cell, a window of steps at a time.

Keeping every step's covariance would take N·D² numbers a region. A smoothing pass keeps the means,
and two blocks at the edges of each window from which its covariances can be solved again exactly.
"""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.kernels import packed
from xtvd._core.kernels.threads import over_rows
from xtvd._core.records.record import Record
from xtvd._core.records.windows import Window, windows
from xtvd._core.saved import saved
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.loadings import Loadings
from xtvd._core.ssm.posterior import Factors


@dataclass(frozen=True)
class Signal:
    """The model's noiseless value c·z on an (n, M) block, standardised and in single precision.

    Its variance has a part from the states, tr(Σ_x ⟨c cᵀ⟩), and one from the loadings, ⟨z⟩ᵀ Σ_c
    ⟨z⟩.
    """

    climate: Floats  # the regressors' part of `mean`
    mean: Floats
    state_variance: Floats
    loading_variance: Floats

    @property
    def variance(self) -> Floats:
        return self.state_variance + self.loading_variance

    @classmethod
    def of(cls, loadings: Loadings, mean: Floats, covariance: Floats) -> "Signal":
        """From ⟨z⟩, (n, E), and the packed covariances of the states, (n, at least triangle(D))."""
        size, width = loadings.n_states, mean.shape[1]
        entries, twice = packed.triangle(size), packed.multiplicity(width).astype(np.float32)
        # Var(c·z) = tr(Σ_x ⟨c cᵀ⟩) + ⟨z⟩ᵀ Σ_c ⟨z⟩. Nothing cancels, so single precision is enough.
        moments = loadings.moments(np.ones(len(loadings.mean)))[:, :entries].astype(np.float32)
        spread = loadings.covariance.astype(np.float32)
        climate, signal, of_states, of_loadings = np.empty((4, len(mean), len(moments)), np.float32)

        def write(rows: slice) -> None:
            climate[rows] = mean[rows, size:] @ loadings.mean[:, size:].T
            signal[rows] = mean[rows] @ loadings.mean.T
            outer = np.empty((rows.stop - rows.start, len(twice)))
            packed.write_outer(outer, mean[rows])
            of_loadings[rows] = (outer.astype(np.float32) * twice) @ spread.T
            states = covariance[rows, :entries].astype(np.float32)
            of_states[rows] = (states * twice[:entries]) @ moments.T

        over_rows(write, len(mean), spread.size)
        return cls(climate, signal, np.maximum(of_states, 0), np.maximum(of_loadings, 0))


@saved("Smoothed", mean="row coefficient", variance="step state", edges="window end pair")
@dataclass
class SmoothedStates:
    """q(X) for one record of N steps, in little memory.

    It has the means and the variances of the D states. Their whole covariances are solved again for
    one window at a time, from `edges`, which stand for all the data before and after that window.
    """

    mean: Floats  # (N + 1, E): ⟨z⟩, with the auxiliary step first
    variance: Floats  # (N, D)
    window_length: int
    edges: Floats  # (windows, 2, triangle(D)): the first and last blocks of each one's precision

    @classmethod
    def of(cls, factors: Factors, chain: Chain, record: Record, length: int) -> "SmoothedStates":
        """Smooth `record`, in `chain`. That is left holding the covariances."""
        size, entries = chain.size, packed.triangle(chain.size)
        linear = factors.add_evidence(chain, record.tiles)
        # Under the fit's broad prior, a gap at the start would be bridged by running the dynamics
        # backwards, which grows without limit. The first state is as large as any other.
        chain.forms[0, :entries] += packed.pack(np.linalg.inv(factors.state_scatter))
        chain.smooth(linear)

        def precision_given(row: int, other: int) -> Floats:
            """The packed inverse of Cov(x_row | x_other), for rows next to each other."""
            own, given = packed.unpack(chain.forms[[row, other], :entries])
            cross = chain.lag[other] if row > other else chain.lag[row].T
            return packed.pack(np.linalg.inv(own - cross @ np.linalg.solve(given, cross.T)))

        reads = [window.read for window in windows(len(chain.lag), length)]
        edges = [
            [precision_given(r.start, r.start + 1), precision_given(r.stop, r.stop - 1)]
            for r in reads
        ]
        variance = chain.forms[1:, packed.positions(size).diagonal()]
        return cls(chain.mean.copy(), variance, length, np.array(edges))

    @property
    def windows(self) -> list[Window]:
        return windows(len(self.variance), self.window_length)

    def solve_window(self, factors: Factors, index: int, values: Floats) -> tuple[Chain, Signal]:
        """q(X) and the signal on the steps that a window reads, whose (r, M) `values` are given.

        The result is exactly that of smoothing the whole record.
        """
        read, size = self.windows[index].read, factors.loadings.n_states
        mean = self.mean[read.start : read.stop + 1]
        chain = Chain(size, mean[:, size:])
        linear = factors.add_evidence(chain, Record.of(values), read)
        chain.forms[[0, -1], : packed.triangle(size)] = self.edges[index]
        chain.smooth(linear)
        chain.mean = mean
        return chain, Signal.of(factors.loadings, mean[1:], chain.forms[1:])
