"""Applies the stations' offsets to the long gaps of a window."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.offsets.monthly import months_of
from xtvd._core.offsets.regression import design
from xtvd._core.records.streams import Purpose, Stream
from xtvd._core.records.windows import HALO
from xtvd._core.records.withholding import OUTAGE_STEPS
from xtvd._core.saved import saved
from xtvd._core.stage import Estimate, VariableWindow

# The fill moves this share of the way to the regression. The two err partly apart, so a mix of them
# does better than either.
PULL = 0.75
# The stage sets in where over this share of the two months around a cell is missing. In shorter
# gaps the neighbour stage still remembers the site's own errors.
_LEAST_MISSING = 0.6
_WIDENING_MONTHS = 36  # outside a site's span, over which `widening` sets in
_SHORTEST_SPAN = 7  # steps
_CELLS_AT_ONCE = 2**16
_MONTH_ZERO = 2**22  # keeps the months' numbers positive, which random streams need


@dataclass(frozen=True)
class LongGaps:
    """The L sites that have a long gap among a window's n steps."""

    own: Ints  # (L,): their places among the stage's sites
    sites: Ints  # (L,): and among the variable's
    missing: Bools  # (n, L)
    strength: Floats  # (n, L): 0 where the stage does not act, up to 1 where it acts fully
    span: int  # the steps in about two months
    months: Ints  # (n,)
    regressors: Floats  # (n, P)

    def running_mean(self, values: Floats) -> Floats:
        """The slow part of (n, L) values: their mean over the missing steps within the `span`."""
        return _running_mean(values, self.missing, self.span)


@saved(
    "StationOffsets",
    climate="every_site regressor",
    sites="site",
    neighbours="site neighbour",
    slopes="site slope",
    offset="site month",
    variance="site month",
    level="site",
    level_variance="site",
    drift_variance="site",
    span="site end",
)
@dataclass(frozen=True)
class StationOffsets:
    """The offset stage of one variable, for the S of its M sites that have a long enough record.

    In a long gap it moves the fill's slow part towards the regression plus the offset, and keeps
    its weather. The variance gains that of the offset, and each member one draw of the offset's
    path. `OffsetPosterior` explains the arrays. Outside their T months the offset returns to its
    level.
    """

    month_length: float  # in steps
    first_month: int
    memory: float  # the offset's e-folding time, in months
    climate: Floats  # (M, P): on the regressors; the anomalies are the rest
    sites: Ints  # (S,)
    neighbours: Ints  # (S, K)
    slopes: Floats
    offset: Floats
    variance: Floats
    level: Floats
    level_variance: Floats
    drift_variance: Floats
    span: Ints | None = None  # (S, 2): each site's first and last month with values
    widening: tuple[float, float] = (1.0, 1.0)  # of the variance, long before and after that span

    def describe(self) -> str:
        return "drifting offsets"

    def apply(self, data: VariableWindow, estimate: Estimate) -> None:
        """Move and widen the estimate in a window's long gaps."""
        if (gaps := self.long_gaps(data)) is None:
            return
        values = data.scaling.standardise(data.without_suspects(data.columns)[data.window.inner])
        mean, variance = self.expected(gaps, values, estimate.mean)
        difference = gaps.running_mean(mean - estimate.mean[:, gaps.sites])
        estimate.mean[:, gaps.sites] += PULL * gaps.strength * difference
        self.widen(gaps, variance, estimate, data.streams)

    def long_gaps(self, data: VariableWindow) -> LongGaps | None:
        """Where the stage acts in a window; None if nowhere."""
        inner, span = data.window.inner, max(2 * round(self.month_length) + 1, _SHORTEST_SPAN)
        missing = np.isnan(data.columns[:, self.sites])
        around = _running_mean(missing, np.ones((len(missing), 1)), span)[inner]
        gap = missing[inner]
        strength = gap * np.clip((around - _LEAST_MISSING) / (1 - _LEAST_MISSING), 0, 1)
        # Two of the station's own other variables, such as its extremes, tell its offset better.
        strength *= data.partners[:, self.sites] < 2
        if not len(own := np.flatnonzero(strength.any(0))):
            return None
        regressors = data.regressors[inner]
        months = months_of(regressors.ticks, self.month_length)
        known = regressors.matrix.astype(np.float32)
        return LongGaps(own, self.sites[own], gap[:, own], strength[:, own], span, months, known)

    def expected(self, gaps: LongGaps, values: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        """The climate plus the regression plus the offset, and the variance that the offset adds.

        Each is (n, L). All the sites' `values`, (n, M), have `estimates` for their gaps.
        """
        own, reported = gaps.own, ~np.isnan(values)
        climate = gaps.regressors @ self.climate.T.astype(np.float32)
        anomalies = np.where(reported, values, estimates) - climate
        offset, variance = self._at(own, gaps.months)
        mean = climate[:, gaps.sites] + offset
        for part in spans(len(own), _CELLS_AT_ONCE // len(values)):
            near = self.neighbours[own[part]]
            regressors = design(anomalies[:, near], reported[:, near].astype(np.float32))
            mean[:, part] += np.einsum("nsk,sk->ns", regressors, self.slopes[own[part]])
        return mean, variance - self._counted(own)

    def widen(
        self, gaps: LongGaps, variance: Floats, estimate: Estimate, streams: list[Stream]
    ) -> None:
        """Add an (n, L) variance to the estimate, and a path of that variance to each member."""
        before, change = estimate.variance[:, gaps.sites], gaps.strength * variance
        before = before * (1 + gaps.strength * self._outside(gaps))
        estimate.variance[:, gaps.sites] = np.maximum(before + change, before / 2)
        added = np.maximum(change, 0)
        for errors, stream in zip(estimate.errors, streams, strict=True):
            drift = np.sqrt(added) * self._path(gaps.own, gaps.months, stream)
            drawn = (np.sqrt(before) * errors[:, gaps.sites] + drift) / np.sqrt(before + added)
            errors[:, gaps.sites] = np.where(added > 0, drawn, errors[:, gaps.sites])

    def _at(self, own: Ints, months: Ints) -> tuple[Floats, Floats]:
        """The offset and its variance in these months, each (n, len(own))."""
        nearest = np.clip(months - self.first_month, 0, self.offset.shape[1] - 1)
        kept = np.exp(-np.abs(months - self.first_month - nearest) / self.memory)[:, None]
        level, far = self.level[own], self.level_variance[own] + self.drift_variance[own]
        cells = own, nearest[:, None]
        offset = level + kept * (self.offset[cells] - level)
        return offset, far + kept**2 * (self.variance[cells] - far)

    def _outside(self, gaps: LongGaps) -> Floats:
        """The share by which the variance of a single step grows outside a site's span, (n, L)."""
        if self.span is None:
            return np.zeros(gaps.missing.shape)
        (first, last), months = self.span[gaps.own].T, gaps.months[:, None] - self.first_month
        shares = np.clip(np.stack([first - months, months - last]) / _WIDENING_MONTHS, 0, 1)
        return np.tensordot(np.array(self.widening) - 1, shares, 1)

    def _counted(self, own: Ints) -> Floats:
        """The part of the offset's variance that the estimate has already, (len(own),).

        With steps of a week or more, the held-out outages that calibrated it last for seasons or
        years, so their errors held the drift over such a gap, and members remember it that long.
        """
        if 12 * self.month_length > HALO:
            return np.zeros(len(own))
        near, far = self.variance[own].min(1), self.level_variance[own] + self.drift_variance[own]
        months = OUTAGE_STEPS / 4 / self.month_length  # from a usual cell to the nearest value
        return far + np.exp(-2 * months / self.memory) * (near - far)

    def _path(self, own: Ints, months: Ints, stream: Stream) -> Floats:
        """One draw of the offset's error, with unit variance, (n, len(own)).

        A part is the error of the site's level, and stays. The rest has the offset's memory, and is
        started so long before that any window gets nearly the same path.
        """
        decay, start = np.exp(-1 / self.memory), int(months[0] - 5 * self.memory)
        bounds = _MONTH_ZERO + start, _MONTH_ZERO + int(months[-1]) + 1
        shocks = stream.normal(Purpose.DRIFT, *bounds, len(self.sites))[:, own]
        path = np.sqrt(1 - decay**2) * shocks.astype(np.float64)
        for month in range(1, len(path)):
            path[month] += decay * path[month - 1]
        drift = path[months - start]
        level = stream.normal(Purpose.LEVEL, 0, 1, len(self.sites))[:, own]
        share = (self.level_variance / (self.level_variance + self.drift_variance))[own]
        return np.sqrt(share) * level + np.sqrt(1 - share) * drift


def _running_mean(values: Floats | Bools, counted: Floats | Bools, span: int) -> Floats:
    """Down each column, the mean of the `counted` values among the `span` around each; else 0."""
    total, count = (
        uniform_filter1d(x.astype(np.float32), span, axis=0, mode="constant")
        for x in (np.where(counted, values, 0), counted)
    )
    return total / np.maximum(count, 0.5 / span)
