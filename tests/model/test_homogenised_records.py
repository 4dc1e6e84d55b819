"""A homogenised record as a file, on dask and as an input; and the stations' histories."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from small_problems import QUICK, sound_network, with_break

import xtvd
from xtvd._io import write

OPTIONS = QUICK | {"n_states": 2, "max_iter": 5, "tol": 0.1}


@pytest.fixture(scope="module")
def raw():
    ds = with_break(sound_network(years=20), 2, "1980-01-01", 1.0)
    ds.tas[50:70, 2] = np.nan
    return ds


@pytest.fixture(scope="module")
def adjusted(raw):
    return raw.tvd.homogenize(**OPTIONS)


def test_only_a_homogenisation_declares_the_flag(raw, adjusted):
    assert adjusted.tas_flag.flag_meanings.split()[5] == "adjusted"
    assert adjusted.tas_flag.flag_values.tolist() == [0, 1, 2, 3, 4, 5]
    assert "homogenised, and gaps filled" in adjusted.history
    filled = raw.copy().tvd.reconstruct(**OPTIONS)
    assert filled.tas_flag.flag_values.tolist() == [0, 1, 2, 3, 4]
    xr.testing.assert_equal(filled.tas.where(raw.tas.notnull()), raw.tas)
    xr.testing.assert_equal(filled.tvd.homogenize(**OPTIONS), adjusted)


def test_chunks_a_cluster_and_a_checkpoint_change_nothing(raw, adjusted, tmp_path):
    lazy = raw.chunk(time=70, station=3).tvd.homogenize(checkpoint=tmp_path / "job", **OPTIONS)
    assert all(dask.is_dask_collection(variable) for variable in lazy.values())
    xr.testing.assert_allclose(lazy.compute(), adjusted, atol=1e-5)
    with Client(processes=False, n_workers=2, dashboard_address=None):
        resumed = (
            raw.chunk(time=99).tvd.homogenize(checkpoint=tmp_path / "job", **OPTIONS).compute()
        )
    xr.testing.assert_allclose(resumed, adjusted, atol=1e-5)


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_later_fill_keeps_the_marks(adjusted, tmp_path, suffix):
    write(adjusted, tmp_path / f"out{suffix}")
    again = xtvd.open_stations(tmp_path / f"out{suffix}").tvd.reconstruct(**OPTIONS)
    assert set(again.data_vars) == set(adjusted.data_vars)
    np.testing.assert_array_equal(again.tas_flag, adjusted.tas_flag)
    assert again.tas_flag.flag_meanings == adjusted.tas_flag.flag_meanings


def test_a_second_homogenisation_finds_nothing_more(adjusted):
    assert adjusted.tvd.breaks().sizes["break"] == 0
    twice = adjusted.tvd.homogenize(**OPTIONS)
    for name in ("tas", "tas_flag", "tas_adjustment"):
        xr.testing.assert_allclose(twice[name], adjusted[name])


def test_an_aggregate_says_that_it_leaves_the_adjustments_error_out(adjusted):
    model = adjusted.copy().tvd.fit(**OPTIONS)
    with pytest.warns(xtvd.XtvdWarning, match="homogenize the raw record with `members`"):
        yearly = model.aggregate(adjusted, "YS", n=20)
    assert yearly.tas_observed[0, 2] == 1


def test_a_model_calendar_and_a_mask(raw):
    ds = raw.convert_calendar("360_day", align_on="date").transpose()
    ds["wanted"] = ds.station != "000"
    history = pd.DataFrame({"station": ["002"], "date": ["1980-01-01"]})
    assert ds.tvd.breaks(history, mask="wanted").date.item().strftime("%Y-%m") == "1980-01"
    out = ds.tvd.homogenize(mask="wanted", **OPTIONS)
    xr.testing.assert_equal(out.tas[0], ds.tas[0])
    assert out.tas_adjustment[2, 0] == pytest.approx(1, abs=0.15)


def test_what_cannot_be_homogenised_is_refused(raw):
    grid = raw.coarsen(station=4).construct(station=("y", "x")).drop_vars("station")
    for ds, options, message in [
        (grid, {}, "on a grid"),
        (raw.drop_vars("time"), {}, "holds no dates"),
        (raw, {"members": 0}, "at least 1"),
        (raw, {"members": 3, "max_sd": 1}, "cannot be used with `max_sd`"),
        (raw.assign(tas_adjustment=raw.tas), {}, "'tas_adjustment', which is taken"),
    ]:
        with pytest.raises(xtvd.InputError, match=message):
            ds.tvd.homogenize(**options)


@pytest.fixture(scope="module")
def faint():
    """A break that the data alone leave in doubt."""
    ds = with_break(sound_network(years=20, seed=3), 5, "1981-03-01", 0.14)
    return ds.assign_coords(name=("station", [f"Höhe {n}" for n in range(8)]))


def test_a_documented_date_raises_the_odds_but_makes_no_break(faint):
    assert not (faint.tvd.breaks().probability > 0.5).any()
    history = pd.DataFrame(
        {"station": [5, 1], "date": pd.to_datetime(["1981-03-01", "1975-06-01"])}
    )
    found = faint.tvd.breaks(history)
    found = found.isel({"break": found.probability > 0.5})
    assert (found.break_station.item(), found.date.values) == ("005", np.datetime64("1981-03-01"))


@pytest.mark.parametrize(
    "text",
    [
        "station,date\n005,1981-03-01\n",
        "Station moves\r\n\r\nDatum;Name;Grund\r\n25.02.1981;Höhe 5;verlegt\r\n",
        "id\tyear\tmonth\tvariable\n5\t1981\t3\ttas\n",
    ],
)
def test_a_history_as_people_save_it(faint, tmp_path, text):
    (tmp_path / "moves.txt").write_bytes(text.encode("cp1252"))
    found = faint.tvd.breaks(tmp_path / "moves.txt")
    assert found.break_station[found.probability > 0.5].item() == "005"


def test_a_documented_day_is_the_day_of_the_jump():
    ds = with_break(sound_network("D", 8, noise=1), 0, "1974-08-21", 2.0)
    history = pd.DataFrame({"station": ["000"], "date": ["1974-08-21"]})
    assert ds.tvd.breaks(history).date.values == np.datetime64("1974-08-21")
    added = ds.tvd.homogenize(history, **OPTIONS).tas_adjustment[:, 0]
    np.testing.assert_allclose(added.sel(time=["1974-08-20", "1974-08-21"]), [2, 0], atol=0.25)


def test_a_bad_history_is_named(faint, tmp_path):
    for known, message in [
        (tmp_path / "absent.csv", "no file"),
        (3, "a DataFrame or a file"),
        (pd.DataFrame({"station": ["x"], "date": ["1980-01-01"]}), "do not hold: 'x'"),
        (pd.DataFrame({"station": ["001"], "date": ["01/02/1980"]}), "ambiguous.*as 2024-01-31"),
        (pd.DataFrame({"station": ["001"], "when": ["spring"]}), "one called date"),
    ]:
        with pytest.raises(xtvd.InputError, match=message):
            faint.tvd.breaks(known)
    with pytest.warns(xtvd.XtvdWarning, match="ignored: 'x'"):
        faint.tvd.breaks(pd.DataFrame({"station": ["x", "001"], "date": ["1980-01-01"] * 2}))
