"""`ds.tvd.report`, its annual series and its check, and the page in a real browser."""

import os
import shutil

import numpy as np
import pytest
import xarray as xr
from small_problems import QUICK, sound_network, with_gaps

import xtvd
from xtvd._plots.variable import PlottedVariable
from xtvd._report.annual import annual_series

MARKUP = "<script>document.title='ran'</script>"


@pytest.fixture(scope="module")
def results():
    ds = with_gaps(sound_network(years=8).isel(time=slice(5, None)), share=0.05)
    ds = ds.assign(pr=(abs(ds.tas) * 3).assign_attrs(units="mm")).assign_coords(
        name=("station", [f"{MARKUP} {k}" for k in range(8)]),
        lon=("station", np.arange(8.0)),
        lat=("station", 48 + np.arange(8.0) % 3),
    )
    model = ds.tvd.fit(**QUICK)
    return model.reconstruct(ds), model.aggregate(ds, "YS", n=20)


@pytest.fixture(scope="module")
def page(results, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "page.html"
    results[0].drop_vars("pr").tvd.report(path, annual=results[1])
    return path


@pytest.mark.parametrize("name", ["tas", "pr"])
def test_the_annual_series_are_those_of_aggregate(results, name):
    filled, annual = results
    found = annual_series(PlottedVariable.of(filled, name), 2).ds
    expected = annual.isel(station=2, time=slice(1, None))  # the first year is not whole
    np.testing.assert_array_equal(found.time, expected.time)
    for key in (name, f"{name}_observed"):
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-6)


def test_a_direction_and_a_record_without_dates_have_no_annual_series(results):
    filled = results[0].copy(deep=True)
    assert annual_series(PlottedVariable.of(filled.drop_vars("time"), "tas"), 0) is None
    filled.tas.attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    assert annual_series(PlottedVariable.of(filled, "tas"), 0) is None


def test_the_page_shows_the_check_and_the_band(results, page):
    text, error = page.read_text("utf-8"), results[0].tas.xtvd_check.split(": ")[1].split()[0]
    assert f'<td class="text">xtvd</td><td>{error}</td>' in text
    assert "The band is the error that the gaps cause" in text


def test_bad_requests_leave_no_file(results, tmp_path):
    filled, annual = results
    for ds, name, given, message in [
        (filled, "filled.nc", {}, r"\.html"),
        (filled.tas, "a.html", {}, "reconstruct"),
        (filled, "a.html", {"validation": annual}, "cross_validate"),
        (filled, "a.html", {"annual": xr.Dataset()}, "aggregate"),
        (filled, "a.html", {"annual": annual.isel(station=slice(None, None, -1))}, "other station"),
    ]:
        with pytest.raises(xtvd.InputError, match=message):
            ds.tvd.report(tmp_path / name, **given)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("Chromium and its driver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*flags, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


@pytest.mark.parametrize("width", [1400, 360])
def test_a_browser_shows_the_page_whole_and_its_names_as_text(browser, page, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(page.as_uri())
    run = browser.execute_script
    assert browser.title.startswith("Gap filling report")
    assert MARKUP in run("return document.body.innerText")
    assert run("return innerWidth") == width >= run("return document.documentElement.scrollWidth")
    images = run("return [...document.images].map(i => [i.naturalWidth, i.width])")
    assert len(images) == 5
    assert all(natural > 0 and shown > 0.3 * width for natural, shown in images)
