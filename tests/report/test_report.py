import base64
import re
import subprocess
import sys
import tracemalloc

import dask
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xtvd
from xtvd._flags import Flag
from xtvd._plots import DatasetPlots
from xtvd._report.page import render
from xtvd._report.summary import as_text, percent, rounded, summarise

MARKUP = "<script>document.title='ran'</script>$^$"


def test_summary_counts_and_ranks(filled):
    filled.tas_flag[0, 0], filled.tas_flag[:, 2] = 4, 3
    (summary,) = summarise(filled)
    assert [summary.counts[flag] for flag in Flag] == [198, 41, 0, 60, 1, 0]
    assert summary.n_empty == 1
    assert summary.median_sd == pytest.approx(0.9, rel=0.005)
    worst = [(s.name, s.n_observed, s.n_filled) for s in summary.least_certain]
    assert worst == [("Gent (E)", 30, 30), ("Gent (D)", 59, 1), ("Bree (B)", 50, 10)]
    assert "filled 41 (13.7%), left missing 60 (20.0%)" in as_text([summary])


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_quantiles_of_the_sd_hold_in_any_units(filled, scale):
    filled["tas_sd"] *= scale * np.random.default_rng(0).lognormal(size=filled.tas.shape)
    sds = filled.tas_sd.values[filled.tas_flag == 1]
    (summary,) = summarise(filled)
    expected = np.quantile(sds, [0.5, 0.95], method="inverted_cdf")
    assert [summary.median_sd, summary.high_sd] == pytest.approx(expected, rel=0.005)


def test_lazy_data_give_the_same_summary_in_one_pass(grid):
    blocks = []

    def watch(block, block_id=None):
        blocks.append(block_id)
        return block

    lazy = grid.transpose("lat", "time", "lon").chunk(time=3, lat=4)
    lazy.tas_flag.data = lazy.tas_flag.data.map_blocks(watch, meta=np.empty((0, 0, 0), "i1"))
    assert str(summarise(lazy)[0]) == str(summarise(grid)[0])
    assert len(blocks) == len(set(blocks)) == 4


def test_numbers_are_written_honestly():
    assert [percent(n, 10**6) for n in (0, 1, 10**6 - 1)] == ["0.0%", "<0.1%", ">99.9%"]
    assert [rounded(x) for x in (0.5, 99.99, 12345, np.nan)] == ["0.500", "100", "12,300", "–"]


@pytest.fixture(scope="module")
def page(known_fill, known_scores):
    filled, validation = known_fill.copy(deep=True), known_scores.copy(deep=True)
    filled = filled.assign_coords(name=("station", [MARKUP] * 5)).assign_attrs(title=MARKUP)
    filled.tas.attrs |= {"long_name": MARKUP, "xtvd_fit": f"converged {MARKUP}"}
    validation.rmse[0, 0, 0] = 0.123
    return render(filled, validation)


def test_page_is_complete_escaped_and_self_contained(page):
    for text in ("41 (13.7%)", "0.123", "fit(seed=7)", "converged &lt;script&gt;", "interpolation"):
        assert text in page
    assert "<script" not in page
    assert "an earlier step" not in page
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    images = [link for link in links if not link.startswith("#")]
    assert len(images) == 6
    for image in images:
        assert base64.b64decode(image.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert not plt.get_fignums()


def test_a_complete_lone_series_still_gets_a_page(filled):
    page = render(filled.isel(station=0, drop=True).drop_attrs())
    assert "Filled: 0 (0.0%)" in page
    assert page.count("<img") == 1
    assert "xtvd validate" in page


def test_the_passes_of_a_report_never_hold_a_lazy_record_whole():
    shape, dims = (12_000, 1000), ("time", "station")
    values = da.ones(shape, chunks=(500, 1000))
    flags = da.broadcast_to(
        (da.arange(shape[0], chunks=500) % 9 == 0)[:, None], shape, values.chunks
    )
    ds = xr.Dataset(
        {
            "tas": (dims, values),
            "tas_sd": (dims, values * flags),
            "tas_flag": (dims, flags.astype("i1")),
        }
    )
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="sync"):
            summarise(ds)
            DatasetPlots(ds).gaps()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < values.nbytes / 2


def test_the_wrong_datasets_are_refused(filled):
    with pytest.raises(xtvd.InputError, match="xtvd fill"):
        render(filled[["tas"]])
    with pytest.raises(xtvd.InputError, match="xtvd validate"):
        render(filled, filled)


def test_importing_loads_no_plotting_library():
    code = (
        "import sys, xtvd, xtvd._plots, xtvd._report.page;"
        "sys.exit(bool({'matplotlib', 'cartopy'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
