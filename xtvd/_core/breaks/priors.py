"""How often a tile's sites break, and by how much. All of it is learnt from their own draws."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from xtvd._core.arrays import Bools, Floats
from xtvd._core.breaks.segments import Segments

_YEARS_A_BREAK = 17  # before any data
# A level's variance starts at this many times a month's noise, and stays above the second figure.
# Breaks far smaller than the noise could not be told from the weather's own persistence.
_USUAL_LEVEL, _LEAST_LEVEL = 6.0, 1.0
_WAVE_SHARE, _DRIFT_SHARE = 0.005, 0.03
_PRIOR_COUNT = 3.0  # the segments that these first guesses count for
_INDEPENDENCES = np.array([1e5, 300, 100, 30, 10])
_SHORTEST_DRIFT = 3  # years


@dataclass(frozen=True)
class Priors:
    """If n of the N other sites break in a month, a site does so with the probability

    (independence · rate + n) / (independence + N).
    """

    rate: float  # of breaks, a month
    independence: float
    level: float  # the variance of a segment's level about the site's mean
    wave: float  # and of each amplitude of its annual wave
    drift_share: float  # of the segments

    @classmethod
    def first_guess(cls, noise: float, spread: float, a_year: int) -> "Priors":
        """From the variance of a site given the others: that of the weather, and the slow one."""
        level, rate = max(_USUAL_LEVEL * noise, spread), 1 / (_YEARS_A_BREAK * a_year)
        return cls(rate, _INDEPENDENCES[0], level, _WAVE_SHARE * level, _DRIFT_SHARE)

    @classmethod
    def of(cls, segments: Segments, told: Bools, noise: float, a_year: int) -> "Priors":
        """From one draw, and the (T, m) cells that could show a break."""
        count, sizes = segments.follows.sum(), np.bincount(segments.site)

        def variance(values: Floats, guess: float) -> float:
            means = np.bincount(segments.site, values) / np.maximum(sizes, 1)
            squares = np.sum((values - means[segments.site]) ** 2)
            return float((squares + _PRIOR_COUNT * guess) / (count + _PRIOR_COUNT))

        rate = (count + 1) / (told.sum() + _YEARS_A_BREAK * a_year)
        level = max(variance(segments.level, _USUAL_LEVEL * noise), _LEAST_LEVEL * noise)
        guess = _WAVE_SHARE * min(level, _USUAL_LEVEL * noise)
        wave = (variance(segments.cos, guess) + variance(segments.sin, guess)) / 2
        long = np.sum(segments.last - segments.first + 1 >= _SHORTEST_DRIFT * a_year)
        drifts = (np.count_nonzero(segments.slope) + 10 * _DRIFT_SHARE) / (long + 10)

        breaks = np.bincount(segments.first[segments.follows], minlength=len(told))
        a, b = _INDEPENDENCES[:, None] * rate, _INDEPENDENCES[:, None] * (1 - rate)
        likelihood = np.sum(betaln(a + breaks, b + told.sum(1) - breaks) - betaln(a, b), axis=1)
        likelihood -= np.arange(len(likelihood))  # each step from independence needs evidence
        return cls(rate, _INDEPENDENCES[np.argmax(likelihood)], level, wave, drifts)

    def table(self, a_year: int) -> Floats:
        """As `partition` reads them. A drift is about as large as the usual break."""
        shortest = max(_SHORTEST_DRIFT * a_year, 4)
        return np.array([self.level, self.wave, 2 * self.level, self.drift_share, shortest])
