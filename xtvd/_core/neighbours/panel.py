"""The series that the neighbour stage reads, for one window of steps."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_array

from xtvd._core.arrays import Floats
from xtvd._core.records.record import Record
from xtvd._core.records.windows import HALO, Window, windows_of
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.posterior import Factors
from xtvd._core.ssm.signal import Signal, SmoothedStates

# A site whose value is nearly all its own state would have a leave-one-out error without limit.
_MOST_LEVERAGE = 0.95
_MOST_CELLS_KEPT = 10_000_000  # above this, panels are made again for each pass


class Row(IntEnum):
    """The kinds of series. Each has one row for every site."""

    ANOMALY = 0  # the value less its climate
    GUESS = 1  # the model's anomaly without this cell; never missing
    RESIDUAL = 2  # the anomaly less the guess: what the stage predicts
    # The anomaly less its regression on the neighbours at the same step. Unlike the residual, it
    # owes nothing to the site's other steps, so it can serve as their predictor.
    LOCAL = 3
    SHORT = 4  # running means of LOCAL, over each of WIDTHS
    MEDIUM = 5
    LONG = 6


WIDTHS = {Row.SHORT: 3, Row.MEDIUM: 9, Row.LONG: 25}


@dataclass(frozen=True)
class Panel:
    """Arrays of (site, step), where step `HALO` is the first of the window proper.

    They run `HALO` steps past the window on both sides, and are NaN outside the record.
    """

    steps: slice
    anomaly: Floats
    guess: Floats
    climate: Floats
    state_variance: Floats  # the two parts of the guess's variance
    loading_variance: Floats

    @classmethod
    def of(cls, window: Window, values: Floats, signal: Signal, noise: Floats) -> "Panel":
        """From the values and the signal on `window.read`, and each site's noise precision."""
        observed = ~np.isnan(values)
        leverage = np.minimum(noise.astype(np.float32) * signal.variance, _MOST_LEVERAGE)
        kept = 1 - leverage * observed
        guess = np.where(observed, values - (values - signal.mean) / kept, signal.mean)
        before = HALO - window.inner.start
        length = window.steps.stop - window.steps.start + 2 * HALO

        def laid_out(block: Floats) -> Floats:
            out = np.full((block.shape[1], length), np.nan, np.float32)
            out[:, before : before + len(block)] = block.T
            return out

        blocks = [values - signal.climate, guess - signal.climate, signal.climate]
        blocks += [signal.state_variance / kept, signal.loading_variance / kept]
        return cls(window.steps, *map(laid_out, blocks))

    @property
    def inner(self) -> slice:
        """The window proper."""
        return slice(HALO, self.anomaly.shape[1] - HALO)

    def series(self, regression: csr_array) -> Floats:
        """Every `Row` for every site, (rows · M, steps), given the same-step regression."""
        out = np.empty((len(Row), *self.anomaly.shape), np.float32)
        out[Row.ANOMALY], out[Row.GUESS] = self.anomaly, self.guess
        out[Row.RESIDUAL] = self.anomaly - self.guess
        missing = np.isnan(self.anomaly)
        out[Row.LOCAL] = self.anomaly - regression @ np.where(missing, self.guess, self.anomaly)
        local, present = np.where(missing, 0, out[Row.LOCAL]), (~missing).astype(np.float32)
        for row, width in WIDTHS.items():
            total, share = (uniform_filter1d(x, width, mode="constant") for x in (local, present))
            out[row] = np.nan
            np.divide(total, share, out=out[row], where=share > 0.3)
        return out.reshape(-1, out.shape[2])

    def completed(self, series: Floats, anomaly: Floats) -> Floats:
        """`series` without gaps, given an estimate of the anomaly in each."""
        out = series.reshape(len(Row), *self.anomaly.shape).copy()
        np.copyto(out[Row.ANOMALY], anomaly, where=np.isnan(self.anomaly))
        return np.nan_to_num(out, copy=False).reshape(series.shape)


# Each call goes through the panels of a whole record.
Panels = Callable[[], Iterable[Panel]]


def panels_of(factors: Factors, smoothed: SmoothedStates, chain: Chain, record: Record) -> Panels:
    """The record's panels, for as long as the chain holds the covariances of `smoothed`."""

    def panels() -> Iterator[Panel]:
        for window in windows_of(record):
            moments = smoothed.mean[1:][window.read], chain.forms[1:][window.read]
            signal = Signal.of(factors.loadings, *moments)
            yield Panel.of(window, record.rows(window.read), signal, factors.noise.mean)

    if record.keep and np.prod(record.shape) <= _MOST_CELLS_KEPT:
        return cache(lambda: list(panels()))
    return panels
