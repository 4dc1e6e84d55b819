"""What released versions wrote, as `freeze.py` keeps it, still opens and gives what it gave."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from storage.freeze import CHECKPOINTS, SAVED

import xtvd
from xtvd._core.saved import SCHEMAS
from xtvd._storage import checkpoint, model_file

pytestmark = pytest.mark.filterwarnings("ignore::xtvd.XtvdWarning")

MODELS, JOBS = (
    sorted(f"{path.parent.name}/{path.name.split('.')[0]}" for path in SAVED.glob(pattern))
    for pattern in ("models_*/*.fill.nc", "checkpoints_*/*.fill.nc")
)


def test_every_format_version_has_a_frozen_file():
    for cases, kind, newest in [
        (MODELS, "models", model_file.FORMAT_VERSION),
        (JOBS, "checkpoints", checkpoint.FORMAT_VERSION),
    ]:
        versions = {f"{kind}_{version}" for version in range(1, newest + 1)}
        assert {case.split("/")[0] for case in cases} == versions


def classes_in(node):
    own = {node.getncattr("class")} if "class" in node.ncattrs() else set()
    return own.union(*map(classes_in, node.groups.values()))


def test_every_saved_class_is_in_a_frozen_file():
    found = set()
    for path in SAVED.rglob("*.nc"):
        with netCDF4.Dataset(path) as file:
            found |= classes_in(file)
    assert SCHEMAS.keys() - found == set()


@pytest.mark.parametrize("case", MODELS)
def test_a_model_fills_as_it_did(case):
    model, then = xtvd.load(SAVED / f"{case}.nc"), xr.load_dataset(SAVED / f"{case}.fill.nc")
    now = model.reconstruct(then)
    for name in model.variables:
        np.testing.assert_allclose(now[name], then[name], atol=1e-3)
        np.testing.assert_allclose(now[f"{name}_sd"], then[f"{name}_sd"], atol=1e-3)
        np.testing.assert_array_equal(now[f"{name}_flag"], then[f"{name}_flag"])
        assert (now[f"{name}_flag"] == 1).any()


@pytest.mark.parametrize("case", JOBS)
def test_a_checkpoint_resumes(tmp_path, iterations, case):
    ds, then = (xr.load_dataset(SAVED / f"{case}.{kind}.nc") for kind in ("input", "fill"))
    options, _ = CHECKPOINTS[case.split("/")[1]]
    ds.tvd.fit(**options)
    unbroken = len(iterations)
    iterations.clear()
    model = ds.tvd.fit(checkpoint=shutil.copytree(SAVED / case, tmp_path / "job"), **options)
    assert len(iterations) < unbroken
    now = model.reconstruct(ds)
    for name in model.variables:
        np.testing.assert_array_equal(now[f"{name}_flag"], then[f"{name}_flag"])
        # The rest of the fit is today's, so the fills agree within their error bars, not exactly.
        moved = (abs(now[name] - then[name]) / then[f"{name}_sd"]).where(then[f"{name}_flag"] == 1)
        assert float(moved.mean()) < 0.2


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.fill.*")), ids=lambda path: str(path.relative_to(SAVED))
)
def test_the_filled_cells_of_a_released_fill_are_gaps_to_a_new_fit(path):
    then = xr.load_dataset(path.with_suffix(".nc"))
    names = [name for name in then.data_vars if f"{name}_flag" in then]
    opened = xtvd.open_stations(path) if path.suffix == ".csv" else then
    now = opened.tvd.reconstruct(dynamics="constant", n_states=1, neighbours=0, max_iter=2)
    for name in names:
        flags = now[f"{name}_flag"].transpose(*then[name].dims)
        np.testing.assert_array_equal(flags == 1, then[f"{name}_flag"] == 1)
        assert (flags == 1).any()


def test_a_checkpoint_of_format_1_goes_on_with_the_transform_that_it_began_with(tmp_path):
    """That format took this rain for a humidity, and its states are on that scale."""
    ds = xr.load_dataset(SAVED / "checkpoints_1" / "rain_named_rh.input.nc")
    options, _ = CHECKPOINTS["rain_named_rh"]
    job = shutil.copytree(SAVED / "checkpoints_1" / "rain_named_rh", tmp_path / "job")
    assert "sqrt" in repr(ds.tvd.fit(**options))
    assert "sqrt" not in repr(ds.tvd.fit(checkpoint=job, **options))
