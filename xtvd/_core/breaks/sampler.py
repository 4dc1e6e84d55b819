"""The Gibbs sampler of one tile of m sites and T months."""

from dataclasses import replace

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.breaks.levels import level_changes, majority_steps
from xtvd._core.breaks.partition import LEVEL, WAVE, draw_segments, running_sums
from xtvd._core.breaks.priors import Priors
from xtvd._core.breaks.segments import Segments
from xtvd._core.breaks.weather import Weather
from xtvd._core.kernels.compiling import allocating_subroutine, compiled

# In the first sweeps the data count for little and then for more, so that the plainest breaks are
# placed first. Otherwise the neighbours of a station may all take its break, and keep it.
_TEMPERED_SWEEPS, _BURN_IN = 14, 42
_WEATHER_SWEEPS = (14, 22, 29, 36)  # before which the weather is learnt again
# A sweep allows new breaks in about this many months, chosen at random, or in this share of them.
_CANDIDATES, _LEAST_SHARE = 120, 0.15
_KNOWN = -np.log(1 - 0.5)  # the hazard that a date from a station's history adds
_LAST_MONTHS = 6  # in which a site gets no break: too little would be left to adjust it to


def sample_tile(
    anomalies: Floats, waves: Floats, a_year: int, known: Bools, n_draws: int, seed: list[int]
) -> Segments:
    """Draws of the offsets, less their latest values.

    `anomalies` is (T, m), with NaN in the gaps. `waves`, (T, 2), is the annual cosine and sine, and
    `known`, (T, m), marks the months that start with a documented change.
    """
    weather, rng = Weather.from_changes(anomalies), np.random.default_rng(seed)
    (n_months, n_sites), residuals = anomalies.shape, np.nan_to_num(anomalies)
    offsets, is_break = np.zeros(anomalies.shape), np.zeros(anomalies.shape, bool)
    spread, strongest = _first_look(weather, residuals)
    priors, draws = Priors.first_guess(weather.noise, spread, a_year), []
    share = max(min(_CANDIDATES / n_months, 1.0), _LEAST_SHARE)

    for sweep in range(_BURN_IN + n_draws):
        if sweep in _WEATHER_SWEEPS:
            weather = weather.learnt(residuals, a_year)
        if sweep in (0, *_WEATHER_SWEEPS):
            told, noise = weather.weights > 0, weather.noise
            summed = np.cumsum(np.concatenate([0 * weather.precision[:1], weather.precision]), 0)
        trust = max(strongest / 20, 1) ** min(sweep / _TEMPERED_SWEEPS - 1, 0)
        uniforms = rng.random((n_sites, n_months, 2))
        normals = rng.standard_normal((n_sites, n_months + 1, 5), np.float32)
        odds = priors.rate, priors.independence, share
        model = weather.precision, trust, waves, a_year, known, priors.table(a_year), *odds
        rows = _sweep(residuals, offsets, is_break, *model, uniforms, normals)
        site, first, last = rows[:, :3].astype(int).T
        segments = Segments(np.full(len(rows), sweep - _BURN_IN), site, first, last, *rows[:, 3:].T)

        shocks, pull = normals[site, first, 4] / np.sqrt(trust), weather.pull(residuals)
        changes = level_changes(segments, summed, pull, trust * priors.level, shocks)
        _shift(residuals, offsets, site, first, last, changes)
        segments = replace(segments, level=segments.level + changes)
        if sweep + 2 in _WEATHER_SWEEPS:
            shared = majority_steps(segments, known, a_year, np.sqrt(noise) / 2)[:, None]
            offsets -= shared
            residuals += shared
        if sweep >= _TEMPERED_SWEEPS:
            priors = Priors.of(segments, told, noise, a_year)
        if sweep >= _BURN_IN:
            draws.append(segments)
    return Segments.joined(draws).less_latest()


def _first_look(weather: Weather, residuals: Floats) -> tuple[float, float]:
    """The mean square of the sites' best single steps, and the largest χ² of one."""
    counts, sums = np.cumsum(weather.weights, 0), np.cumsum(weather.pull(residuals), 0)
    total = counts[-1] + 1e-30
    precision = counts * (total - counts) / total + 1 / weather.noise
    steps = (sums - counts * sums[-1] / total) / precision
    best = np.argmax(steps**2 * precision, axis=0), np.arange(len(total))
    return float(np.mean(steps[best] ** 2)), float(np.max(steps**2 * precision))


@compiled
def _sweep(
    residuals: Floats,
    offsets: Floats,
    is_break: Bools,
    precision: Floats,
    trust: float,
    waves: Floats,
    a_year: int,
    known: Bools,
    priors: Floats,
    rate: float,
    independence: float,
    share: float,
    uniforms: Floats,
    normals: Floats,
) -> Floats:
    """Draw each site's segments in turn, given the other sites, and update the first three arrays.

    Gives a row for each segment: its site, first and last month, level, amplitudes and slope.
    """
    (n_months, n_sites), count = residuals.shape, 0
    rows = np.empty((n_months * n_sites, 7))
    reporting, breaking = np.zeros(n_months), np.zeros(n_months)  # sites, in each month
    for t in range(n_months):
        for site in range(n_sites):
            reporting[t] += precision[t, site, site] > 0
            breaking[t] += is_break[t, site]
    for site in range(n_sites):
        months = np.flatnonzero(precision[:, site, site] > 0)
        if not len(months):
            continue
        # What the other sites make of this one's offset, and how surely.
        values, weights = np.empty(len(months)), np.empty(len(months))
        for k in range(len(months)):
            t = months[k]
            pull = 0.0
            for other in range(n_sites):
                pull += precision[t, site, other] * residuals[t, other]
            values[k] = offsets[t, site] + pull / precision[t, site, site]
            weights[k] = trust * precision[t, site, site]
        hazards = np.empty(n_months)
        for t in range(n_months):
            breaking[t] -= is_break[t, site]
            others = breaking[t]
            hazards[t] = (independence * rate + others) / (independence + max(reporting[t] - 1, 0))
        cuts, log_odds = _candidates(
            months, hazards, known[:, site], is_break[:, site], uniforms[site, :, 0], share, a_year
        )
        times = months.astype(np.float64)
        sums = running_sums(values, weights, times, waves[months])
        noise = normals[site][months]
        found = draw_segments(
            sums, times, cuts, log_odds, priors, uniforms[site, :, 1][months], noise
        )

        # The site's normals and its segments share a level and a wave. Only the priors part them.
        shared = np.empty(3)
        for part in range(3):
            variance = priors[WAVE if part else LEVEL] / len(found)
            shared[part] = found[:, 1 + part].mean() + np.sqrt(variance) * normals[site, -1, part]
        is_break[:, site] = False
        for number in range(len(found)):
            row, start = rows[count], int(found[number, 0])
            stop = int(found[number + 1, 0]) if number + 1 < len(found) else len(months)
            row[0], row[1], row[2], count = site, months[start], months[stop - 1], count + 1
            is_break[months[start], site] = number > 0
            breaking[months[start]] += number > 0
            level, cos, sin, slope = found[number, 1:]
            for k in range(start, stop):
                t = months[k]
                offset = level + cos * waves[t, 0] + sin * waves[t, 1]
                offset += slope * (t - (row[1] + row[2]) / 2)
                values[k] -= offset
                residuals[t, site] -= offset - offsets[t, site]
                offsets[t, site] = offset - shared[0]
                offsets[t, site] -= shared[1] * waves[t, 0] + shared[2] * waves[t, 1]
            row[3], row[4], row[5], row[6] = (
                level - shared[0],
                cos - shared[1],
                sin - shared[2],
                slope,
            )
        # The normals were means over the site's own years, whose climate may not be the others'.
        totals, counts = np.zeros(a_year), np.zeros(a_year)
        for k in range(len(months)):
            t = months[k]
            totals[t % a_year] += weights[k] * values[k]
            counts[t % a_year] += weights[k]
        for k in range(len(months)):
            t = months[k]
            residuals[t, site] -= totals[t % a_year] / counts[t % a_year]
    return rows[:count]


@allocating_subroutine
def _candidates(
    months: Ints,
    hazards: Floats,
    known: Bools,
    is_break: Bools,
    uniforms: Floats,
    share: float,
    a_year: int,
) -> tuple[Ints, Floats]:
    """The cuts between a site's `months` that this sweep allows, and the log odds of a break.

    They are its present breaks and a random `share` of the rest. Dividing the odds by that share
    leaves the posterior as it is. A cut after a gap stands for all the months of the gap.
    """
    cuts, log_odds, count = np.zeros(len(months) + 1, np.int64), np.zeros(len(months) + 1), 1
    least = hazards.min()
    for k in range(1, len(months)):
        hazard, is_known = 0.0, False
        for t in range(months[k - 1] + 1, months[k] + 1):
            hazard += hazards[t] + _KNOWN * known[t]
            is_known |= known[t]
        # A likelier cut, after a gap or where other sites break, is tried more often.
        chance = 1.0 if is_known else min(share * max(hazard / least / 3, 1.0), 1.0)
        allowed = is_known or len(months) - k >= _LAST_MONTHS * a_year / 12
        if allowed and (is_break[months[k]] or uniforms[months[k]] < chance):
            cuts[count], log_odds[count] = k, np.log(np.expm1(min(hazard, 3.0)) / chance)
            count += 1
    cuts[count] = len(months)
    return cuts[: count + 1], log_odds[: count + 1]


@compiled
def _shift(
    residuals: Floats, offsets: Floats, site: Ints, first: Ints, last: Ints, changes: Floats
) -> None:
    """Move the level of each segment."""
    for k in range(len(site)):
        for t in range(first[k], last[k] + 1):
            offsets[t, site[k]] += changes[k]
            residuals[t, site[k]] -= changes[k]
