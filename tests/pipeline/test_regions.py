"""How a network is split, and how the fits of its regions are joined."""

import numpy as np
import pytest
import xarray as xr
from scale_records import CONSTANT, assert_same_fill, network
from scipy.spatial.distance import cdist

import xtvd
from xtvd._core.records import regions
from xtvd._core.records.sphere import cartesian
from xtvd._labels import tidy
from xtvd._pipeline.layout import lay_out
from xtvd._pipeline.options import FitOptions

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def globe(count):
    rng = np.random.default_rng(0)
    return cartesian(
        rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    )


def shares_of(layout, n_columns):
    shares = np.zeros((len(layout), n_columns))
    for row, (columns, share) in zip(shares, layout, strict=True):
        row[columns] = share
    return shares


def layout_of(ds, asked):
    frame = tidy(ds)
    matrix = frame.matrix("tas")
    return lay_out(frame, matrix, np.arange(matrix.shape[1]), FitOptions(regions=asked))


@pytest.mark.parametrize(
    ("n_sites", "count"), [(1, 1), (1457, 1), (2000, 1), (2001, 2), (20000, 10)]
)
def test_only_a_large_network_is_split(n_sites, count):
    assert regions.default_count(n_sites) == count


def test_a_globe_is_split_evenly_with_little_overlap():
    points = globe(7000)
    homes = regions.bisect(points, 5)
    layout = regions.overlapping(points, homes)
    np.testing.assert_array_equal(np.bincount(homes), 1400)
    np.testing.assert_allclose(shares_of(layout, 7000).sum(0), 1)
    assert max(len(sites) for sites, _ in layout) < 1.3 * 1400
    for region, (sites, _) in enumerate(layout):
        nearest = np.argpartition(cdist(points[homes == region][::7], points), 16)[:, :16]
        assert np.isin(nearest, sites).all()


def test_the_date_line_is_no_border():
    lon = np.concatenate([np.linspace(-1, 1, 50), np.linspace(179, 181, 50)])
    homes = regions.bisect(cartesian((lon + 180) % 360 - 180, np.zeros(100)), 2)
    assert len(set(homes[:50])) == len(set(homes[50:])) == 1


def test_shares_fade_across_a_border():
    points = np.arange(400.0)[:, None]
    layout = regions.overlapping(points, regions.bisect(points, 2))
    share = shares_of(layout, 400)[0]
    assert (share[0], share[-1]) == pytest.approx((1, 0))
    assert np.all((np.diff(share) < 1e-12) & (np.diff(share) > -0.15))
    assert layout[0][0].max() > 350  # distant sites are read, with no share


@pytest.mark.parametrize("count", [2, 7, 60])
def test_sites_in_one_spot_are_all_filled(count):
    points = np.zeros((60, 3))
    layout = regions.overlapping(points, regions.bisect(points, count))
    assert len(layout) == count
    np.testing.assert_allclose(shares_of(layout, 60).sum(0), 1)


@pytest.mark.parametrize("unplaced", [slice(0, 20), slice(None)])
def test_sites_with_no_position_go_with_those_like_them(unplaced):
    rng = np.random.default_rng(1)
    ds, _ = network(200, 200)
    east = ds.lon.values > np.median(ds.lon.values)
    ds["tas"] += 3 * rng.standard_normal((200, 2))[:, east.astype(int)]
    ds.lon.values[:] += 100 * east
    ds.lon.values[unplaced] = ds.lat.values[unplaced] = np.nan
    homes = shares_of(layout_of(ds, 2), 200).argmax(0)
    assert np.mean(homes == east) in (0, 1)
    chunked = shares_of(layout_of(ds.chunk(time=70, station=90), 2), 200).argmax(0)
    np.testing.assert_array_equal(chunked, homes)


def test_a_grid_with_no_coordinates_is_split_by_its_indices():
    ds = xr.Dataset({"tas": (("time", "y", "x"), np.zeros((3, 30, 80)))})
    homes = shares_of(layout_of(ds, "auto"), 2400).argmax(0).reshape(30, 80)
    np.testing.assert_array_equal(homes, np.broadcast_to(np.arange(80) >= 40, (30, 80)))


def test_a_coordinate_names_the_regions():
    ds, _ = network(20, 200)
    country = np.where(ds.lon < 10, "PT", np.where(ds.lon < 40, "ES", None))
    shares = shares_of(layout_of(ds.assign_coords(country=("station", country)), "country"), 200)
    assert len(shares) == 3
    for inland in (ds.lon < 5, abs(ds.lon - 25) < 8, ds.lon > 48):
        assert shares[:, inland].min(1).max() == pytest.approx(1)


def test_the_variables_of_a_site_stay_together():
    ds, _ = network(20, 200)
    observed = np.delete(np.arange(400), [3, 250])
    layout = lay_out(tidy(ds), None, observed, FitOptions(regions=3))
    shares = shares_of(layout, 400)
    both = np.delete(np.arange(200), [3, 50])
    np.testing.assert_array_equal(shares[:, both], shares[:, both + 200])
    np.testing.assert_allclose(shares.sum(0), np.isin(np.arange(400), observed))


@pytest.mark.parametrize(
    ("asked", "message"),
    [(25, "more than the 24 sites"), ("land", "not 'land'.*'lon'"), ("station", "of its own")],
)
def test_impossible_regions_are_refused(asked, message):
    with pytest.raises(xtvd.InputError, match=message):
        network()[0].tvd.fit(regions=asked)


def test_regions_fill_as_well_as_one_fit_and_are_saved(tmp_path):
    ds, truth = network(150, 180)
    gaps, options = ds.tas.isnull().values, CONSTANT | {"n_states": 5}
    model = ds.tvd.fit(regions=3, **options)
    filled, whole = model.reconstruct(ds), ds.tvd.reconstruct(**options)
    error, reference = (np.where(gaps, x.tas - truth, np.nan) ** 2 for x in (filled, whole))
    at_borders = np.isin(ds.lon.values.argsort().argsort() // 6, [9, 10, 19, 20])
    assert np.nanmean(error) < 0.1**2  # half the noise
    assert np.nanmean(error[:, at_borders]) < 1.5**2 * np.nanmean(reference)
    assert model.posterior().sizes["region"] == 3
    model.save(tmp_path / "model.nc")
    assert_same_fill(xtvd.load(tmp_path / "model.nc").reconstruct(ds), filled)


def test_a_site_that_no_region_has_half_of_is_still_checked_and_screened(monkeypatch):
    def in_thirds(frame, matrix, observed, asked):
        return [(observed, np.full(len(observed), share)) for share in (0.4, 0.3, 0.3)]

    monkeypatch.setattr("xtvd._pipeline.planning.lay_out", in_thirds)
    ds = network()[0]
    ds.tas[60, 5] = 50
    model = ds.tvd.fit(robust=True, **CONSTANT)
    assert "withheld values" in repr(model)
    assert model.reconstruct(ds).tas_flag[60, 5] == 4
