"""A fit that is cut short goes on, and ends as an unbroken one does."""

import errno
import json

import numpy as np
import pytest
import xarray as xr
from scale_records import CONSTANT, QUICK, assert_same_fill, network

import xtvd
from xtvd._pipeline import progress
from xtvd._storage import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def interrupt(ds, path, after, write_all=True, **options):
    """Fit, and press Ctrl-C when so many iterations have been noted."""
    note, noted = progress.CheckpointObserver.note, []

    def noting(self, stage, state):
        note(self, stage, state)
        noted.append(hasattr(state, "bounds"))
        if sum(noted) == after:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(progress.CheckpointObserver, "note", noting)
        patch.setattr(progress, "_LEAST_SECONDS", 0 if write_all else np.inf)
        patch.setattr(progress, "_WORK_A_WRITE", 0)
        with pytest.raises(KeyboardInterrupt):
            ds.tvd.fit(checkpoint=path, **options)


@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({}, 0.1),
        ({"restarts": 2, "max_iter": 14}, 0.3),
        ({}, 0.7),
        ({"dynamics": "switching"}, 0.9),
        ({"dynamics": "constant", "robust": True}, 0.4),
        ({"dynamics": "constant", "regions": 2}, 0.7),
    ],
)
def test_a_resumed_fit_is_the_unbroken_one(tmp_path, iterations, options, share):
    ds, options = network()[0], QUICK | options
    unbroken = ds.tvd.fit(**options)
    total = len(iterations)
    interrupt(ds, tmp_path / "job", max(round(share * total), 1), **options)
    resumed = ds.tvd.fit(checkpoint=tmp_path / "job", **options)
    assert len(iterations) == 2 * total  # none was done twice
    assert_same_fill(resumed.reconstruct(ds), unbroken.reconstruct(ds))
    np.testing.assert_array_equal(resumed.history().bound, unbroken.history().bound)


def test_states_that_were_not_written_are_worked_out_again(tmp_path):
    ds, _ = network()
    interrupt(ds, tmp_path, 5, write_all=False, **QUICK)
    assert len(list(tmp_path.glob("*.nc"))) == 1
    assert_same_fill(ds.tvd.reconstruct(checkpoint=tmp_path, **QUICK), ds.tvd.reconstruct(**QUICK))


def test_finished_variables_and_regions_are_not_fitted_again(tmp_path, iterations):
    ds = network()[0].assign(other=network(seed=1)[0].tas.variable)
    options = CONSTANT | {"regions": 2, "neighbours": 0, "checkpoint": tmp_path}
    first = ds.tvd.reconstruct(**options)
    assert all(path.match("*.json") or path.match("*.result.nc") for path in tmp_path.iterdir())
    iterations.clear()
    (tmp_path / ".xtvd-0000.part").mkdir()
    assert_same_fill(ds.tvd.reconstruct(progress=False, **options), first, ("tas", "other"))
    assert not iterations
    assert not (tmp_path / ".xtvd-0000.part").exists()


def test_a_finished_geography_is_not_learnt_again(tmp_path, monkeypatch):
    ds, places = network()[0], xr.Dataset({"lon": ("place", [20.0]), "lat": ("place", [41.0])})
    first = ds.tvd.fit(checkpoint=tmp_path, **CONSTANT).predict(ds, places)
    monkeypatch.delattr("xtvd._core.spatial.model.SpatialModel.learn")
    again = ds.tvd.fit(checkpoint=tmp_path, **CONSTANT).predict(ds, places)
    assert first.tas.notnull().all()
    xr.testing.assert_equal(again, first)


def edited(ds):
    ds = ds.copy(deep=True)
    ds.tas[5, 5] = 3
    return ds


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (edited, {}, "other data.*'tas'"),
        (lambda ds: ds.assign_coords(time=ds.time + np.timedelta64(1, "D")), {}, "other data"),
        (lambda ds: ds.assign_coords(lat=-ds.lat), {}, "other data"),
        (lambda ds: ds.rename(tas="pr"), {}, "other data: 'tas', not 'pr'"),
        (xr.Dataset.copy, {"n_states": 2}, "other options: n_states=3, not 2"),
        (xr.Dataset.copy, {"seed": 4}, "other options: seed=0, not 4"),
    ],
)
def test_another_jobs_checkpoint_is_refused_by_name(tmp_path, change, options, message):
    ds, _ = network()
    interrupt(ds, tmp_path / "job", 1, **QUICK)
    with pytest.raises(xtvd.InputError, match=f"job' is from.* {message}"):
        change(ds).tvd.fit(checkpoint=tmp_path / "job", **QUICK | options)


def test_a_place_that_holds_something_else_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path, message in [
        (tmp_path, "holds other files"),
        (tmp_path / "notes.txt", "is a file"),
        (tmp_path / "no" / "such", "Cannot keep"),
    ]:
        with pytest.raises(xtvd.InputError, match=message):
            network()[0].tvd.fit(checkpoint=path, **QUICK)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_damage_and_other_formats_are_refused(tmp_path):
    ds, _ = network()
    interrupt(ds, tmp_path, 1, **QUICK)
    (stage,), (manifest,) = tmp_path.glob("*.nc"), tmp_path.glob("*.json")
    newer = json.loads(manifest.read_text()) | {"xtvd_checkpoint_format": 99}
    for path, content, message in [
        (stage, stage.read_bytes()[:3000], f"{stage.name}' is damaged"),
        (manifest, json.dumps(newer).encode(), "has format 99"),
        (manifest, b"[1", "is damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(xtvd.InputError, match=message):
            ds.tvd.fit(checkpoint=tmp_path, **QUICK)


def test_a_full_disk_spoils_nothing(tmp_path):
    def write_half(file, state):
        file.createDimension("half", 1)
        raise OSError(errno.ENOSPC, "No space left on device")

    ds, _ = network()
    interrupt(ds, tmp_path, 1, **CONSTANT)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checkpoint, "write_tree", write_half)
        with pytest.raises(xtvd.InputError, match="disk is full"):
            ds.tvd.fit(checkpoint=tmp_path, **CONSTANT)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
