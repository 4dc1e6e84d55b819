"""Datasets shaped like xtvd's results, but with known contents, so no test waits for a fit."""

import cartopy
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

matplotlib.use("agg")


@pytest.fixture(autouse=True, scope="module")
def _offline(tmp_path_factory):
    """Hide any Natural Earth that this machine has, and fail on an attempt to fetch it."""

    def refuse(*args):
        pytest.fail("A picture tried to download something.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cartopy.io.Downloader, "_urlopen", refuse)
        for key in ("data_dir", "pre_existing_data_dir"):
            patch.setitem(cartopy.config, key, tmp_path_factory.mktemp("cartopy"))
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def _fill(truth, missing):
    """`truth` as if the cells `missing` had been filled, less surely along the last dimension."""
    last = truth.dims[-1]
    sd = xr.DataArray(0.5 + 0.1 * np.arange(truth.sizes[last]), dims=last)
    missing = truth.copy(data=missing).drop_attrs(deep=False)
    return xr.Dataset(
        {
            "tas": truth.assign_attrs(long_name="air temperature", units="degC"),
            "tas_sd": missing * sd,
            "tas_flag": missing.astype("int8"),
        },
        attrs={"history": "an earlier step\nxtvd 0.1.0 fit(seed=7)"},
    )


@pytest.fixture
def filled(known_fill):
    return known_fill.copy(deep=True)


@pytest.fixture
def validation(known_scores):
    return known_scores.copy(deep=True)


@pytest.fixture(scope="session")
def known_fill():
    """60 days at 5 stations. B lacks steps 10 to 19, D lacks 15, and E lacks 30 to 59."""
    values = np.random.default_rng(0).normal(10, 3, (60, 5))
    coords = {
        "time": pd.date_range("2001-01-01", periods=60),
        "station": list("ABCDE"),
        "name": ("station", ["Aalst", "Bree", "Geel", "Gent", "Gent"]),
        "lon": ("station", [4.0, 5.6, 5.0, 3.7, 3.8]),
        "lat": ("station", [50.9, 51.1, 51.2, 51.0, 51.05]),
    }
    missing = np.zeros(values.shape, bool)
    missing[10:20, 1] = missing[15, 3] = missing[30:, 4] = True
    return _fill(xr.DataArray(values, coords, ("time", "station")), missing)


@pytest.fixture
def grid():
    """4 days on 6 × 8 cells, with a cloud over the first three rows on the second day."""
    values = np.random.default_rng(1).normal(18, 1, (4, 6, 8))
    coords = {
        "time": pd.date_range("2017-05-14", periods=4),
        "lat": np.linspace(34, 39, 6),
        "lon": np.linspace(-6, 1, 8),
    }
    missing = np.zeros(values.shape, bool)
    missing[1, :3] = True
    return _fill(xr.DataArray(values, coords, ("time", "lat", "lon")), missing)


@pytest.fixture(scope="session")
def known_scores(known_fill):
    rng = np.random.default_rng(2)
    ds = xr.Dataset(
        coords={
            "variable": ["tas"],
            "units": ("variable", ["degC"]),
            "filler": ["xtvd", "climatology", "interpolation"],
            "kind": ["scattered", "outage", "blackout", "realistic"],
            "gap_length": [1, 2, 4, 8],
            "level": [0.5, 0.8, 0.9],
            **known_fill.station.coords,
        }
    )

    def random(*dims):
        dims = ("variable", "filler", *dims)
        return dims, rng.uniform(0.5, 1, [ds.sizes[dim] for dim in dims])

    for score in ("rmse", "mae", "bias", "crps", "coverage", "count"):
        ds[score] = random("kind")
        ds[f"{score}_by_station"] = random("station")
        ds[f"{score}_by_length"] = random("gap_length")
    ds["coverage_by_level"] = random("kind", "level")
    return ds


@pytest.fixture
def posterior(filled):
    rng = np.random.default_rng(3)
    return xr.Dataset(
        {
            "loadings": (("station", "state"), rng.normal(size=(5, 3))),
            "loadings_sd": (("station", "state"), np.full((5, 3), 0.1)),
            "weights": (("time", "matrix"), rng.normal(size=(60, 3))),
            "weights_sd": (("time", "matrix"), np.full((60, 3), 0.2)),
            "state_share": ("state", [0.8, 0.2, 0]),
            "state_kept": ("state", [True, True, False]),
            "matrix_share": ("matrix", [0.9, 1e-20, 0.1]),
            "matrix_kept": ("matrix", [True, False, True]),
        },
        coords={**filled.coords, "state": range(3), "matrix": range(3)},
        attrs={"dynamics": "varying", "variable": "tas", "units": "degC"},
    )


@pytest.fixture
def drawn():
    """Find the one line or collection of an Axes that has a label."""

    def find(ax, label):
        (artist,) = [artist for artist in ax.get_children() if artist.get_label() == label]
        return artist

    return find
