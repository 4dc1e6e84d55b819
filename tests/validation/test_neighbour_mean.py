"""The neighbours' mean anomaly, against a loop over stations and steps."""

import dask.array as da
import numpy as np
import pytest

from xtvd._blocks.holdout import neighbour_anomalies
from xtvd._core.scoring import neighbour_mean
from xtvd._core.scoring.mask import WithheldValues
from xtvd._core.scoring.neighbour_mean import correlated_sites, nearest_sites

WAVES = np.ones((150, 1))


@pytest.fixture(scope="module")
def network():
    """Two groups of 12 stations along the equator, each with its weather; and their levels."""
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 5, 24)
    values = levels + rng.normal(size=(150, 2)).repeat(12, axis=1) + rng.normal(0, 0.2, (150, 24))
    values[rng.random(values.shape) < 0.2] = values[70] = np.nan
    return values, levels, np.sort(rng.uniform(0, 10, 24))


def _missing(values):
    steps, sites = np.nonzero(np.isnan(values))
    return WithheldValues(steps, sites, steps, values[steps, sites])


@pytest.mark.parametrize("chunks", [None, (150, 5), (20, 24)])
def test_the_eight_nearest_that_report_are_averaged(network, chunks, monkeypatch):
    monkeypatch.setattr(neighbour_mean, "_CELLS_AT_ONCE", 500)
    values, levels, lon = network
    anomalies, expected = values - levels, np.full(values.shape, np.nan)
    for site in range(24):
        for step, row in enumerate(anomalies[:, np.argsort(abs(lon - lon[site]))[1:]]):
            if np.isfinite(row).any():
                expected[step, site] = row[np.isfinite(row)][:8].mean()
    expected += np.nanmean(anomalies - expected, axis=0)
    matrix = da.from_array(values, chunks) if chunks else values
    found = neighbour_anomalies(matrix, _missing(values), WAVES, levels[:, None], lon, 0 * lon)
    np.testing.assert_allclose(found, expected[np.isnan(values)])
    assert np.isnan(found).sum() == 24


@pytest.mark.parametrize("most_compared", [2048, 12])
def test_correlation_finds_a_stations_own_group(network, most_compared, monkeypatch):
    monkeypatch.setattr(neighbour_mean, "_MOST_COMPARED", most_compared)
    values, levels, _ = network
    for site, row in enumerate(correlated_sites(values - levels, np.arange(24))):
        assert site not in row
        assert set(row[row >= 0] // 12) == {site // 12}


def test_a_station_without_a_position_goes_by_correlation(network):
    values, levels, lon = network
    cells, lon = _missing(values), np.where(np.arange(24) == 3, np.nan, lon)
    some, none = (
        neighbour_anomalies(matrix, cells, WAVES, levels[:, None], *places)[cells.sites == 3]
        for matrix, places in ((values, (lon, 0 * lon)), (da.from_array(values, 9), (None, None)))
    )
    np.testing.assert_allclose(some, none)
    assert np.isnan(some).sum() == 1


def test_a_station_is_not_its_own_neighbour_where_positions_coincide():
    usable = np.arange(50) > 0
    found = nearest_sites(np.zeros(50), np.zeros(50), usable)[usable]
    assert (found > 0).all()
    assert (found != np.arange(1, 50)[:, None]).all()
