"""The estimate of a fit's memory, the defaults that bound it, and the refusal of too much."""

import gc
import sys
import tracemalloc

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
from scale_records import CONSTANT, QUICK, network

import xtvd
from xtvd._blocks.columns import along_time
from xtvd._blocks.free_memory import control_group_memory, free_memory
from xtvd._core.breaks.series import MonthlySeries
from xtvd._core.offsets.monthly import Months
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.record import Record
from xtvd._pipeline import applying, fit, memory, planning
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.settings import settings_for

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def leave(monkeypatch, count):
    monkeypatch.setattr("xtvd._blocks.free_memory.free_memory", lambda: (count, "this machine"))


def planned(n_regions, **given):
    options, calendar = (
        FitOptions(**given),
        Regressors(np.arange(14610.0), (365.25,), np.empty((14610, 0))),
    )
    region = memory.MemoryFootprint(calendar, 1900, settings_for(options, calendar, 1900, 256))
    return region, memory.within_budget([region] * n_regions, options)


def test_the_defaults_keep_a_large_model_bounded():
    region, alone = planned(1)
    assert alone[0].settings == region.settings
    region, many = planned(15)
    assert sum(each.kept for each in many) < 1.5e9 < 15 * region.kept
    chosen = planned(15, n_states=90, neighbours=40)[1][0].settings
    assert (chosen.n_states, chosen.neighbours) == (90, 40)


def test_the_estimate_is_near_what_a_fit_takes(monkeypatch):
    ds, _ = network(700, 60)
    options, estimates = QUICK | {"n_states": 25, "neighbours": 8, "max_iter": 1}, []
    monkeypatch.setattr(
        planning, "refuse_too_large", lambda _, sizes, *rest: estimates.extend(sizes[0])
    )
    ds.tvd.fit(**options)  # loads the compiled code
    tracemalloc.start()
    model = ds.copy().tvd.fit(**options)
    gc.collect()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert model.variables
    assert 0.6 < estimates[0].kept / kept < 1.3
    assert 0.6 < estimates[0].working(np.inf) / peak < 1.3


@pytest.mark.parametrize("options", [{}, {"neighbours": 0}, {"regions": 6}])
def test_the_estimate_is_near_what_a_window_takes(monkeypatch, options):
    ds, estimates, peaks, fill = network(300, 400)[0], [], [], applying.fill_window

    def traced(*arguments):
        tracemalloc.start()
        result = fill(*arguments)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return result

    monkeypatch.setattr(
        planning, "refuse_too_large", lambda _, sizes, *rest: estimates.extend(sizes[0])
    )
    ds.tvd.reconstruct(**CONSTANT | {"max_iter": 1} | options)  # loads the compiled code
    monkeypatch.setattr(applying, "fill_window", traced)
    ds.tvd.reconstruct()
    assert 0.7 < max(region.filling(400) for region in estimates) / max(peaks) < 1.4


def monthly(n_months, n_stations):
    months = pd.date_range("1950", periods=n_months, freq="MS")
    return network(n_months, n_stations)[0].assign_coords(time=months).chunk(time=100)


def peak_of(function, *arguments):
    tracemalloc.start()
    result = function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak


def test_the_estimate_is_near_what_the_offsets_take(monkeypatch):
    def traced(stage, variables):
        (after,), peak = peak_of(run_stage, stage, variables)
        estimate, (offsets,) = memory.NetworkFootprint(120, 300, 120), after.stages
        assert 0.7 < estimate.learning(np.inf, 300) / peak < 1.4
        assert estimate.offsets == offsets.offset.nbytes + offsets.variance.nbytes
        return [after]

    run_stage = fit.run_stage
    monkeypatch.setattr(fit, "run_stage", traced)
    monkeypatch.setattr(fit, "VARIABLE_STAGES", (fit.fit_offsets,))
    assert monthly(120, 300).tvd.fit(**CONSTANT | {"max_iter": 1}).variables


def test_the_neighbours_for_breaks_take_no_memory_for_each_pair_of_stations():
    values = np.random.default_rng(0).normal(size=(60, 3500)).astype(np.float32)
    months = Months.of(np.arange(60.0), 1)
    _, peak = peak_of(MonthlySeries.of, Record.of(values), months, False)
    assert peak < 8 * 3500**2
    assert 0.7 < memory.NetworkFootprint(60, 3500, 60).comparing(np.inf) / peak < 1.4


def test_stages_too_large_for_the_whole_network_are_refused_at_once(monkeypatch):
    ds = monthly(600, 2000)
    monkeypatch.delattr(fit, "run_regions")
    leave(monkeypatch, 1e8)
    with pytest.raises(xtvd.InputError, match=r"over the whole network.*shorter period"):
        ds.tvd.fit(**CONSTANT | {"regions": 20})
    with pytest.raises(xtvd.InputError, match=r"Finding breaks in 'tas' needs"):
        ds.tvd.breaks()


def test_a_running_total_that_cannot_be_held_is_refused(monkeypatch):
    leave(monkeypatch, 1e8)
    with pytest.raises(xtvd.InputError, match=r"whole record needs about 800 MB"):
        along_time(np.cumsum, [dask.array.zeros((10**5, 1000))], 1)


def test_a_fill_that_cannot_end_is_refused_before_the_fit(monkeypatch):
    ds, options = network(6000, 3000)[0].astype(float), CONSTANT | {"regions": 30, "neighbours": 0}
    monkeypatch.delattr(fit, "run_regions")
    leave(monkeypatch, 3.5e8)
    with pytest.raises(xtvd.InputError, match=r"Filling 'tas' needs about 4\d\d MB.*with `chunks`"):
        ds.tvd.reconstruct(**options)
    with dask.config.set(num_workers=4), pytest.raises(xtvd.InputError, match="num_workers from 4"):
        ds.chunk(time=1000).tvd.reconstruct(**options)


def test_members_that_cannot_be_held_are_refused_unless_they_are_lazy(monkeypatch):
    ds, _ = network()
    model = ds.tvd.fit(**CONSTANT)
    leave(monkeypatch, 2e6)
    with pytest.raises(xtvd.InputError, match=r"result needs about 2 MB.*with `chunks`"):
        model.sample(ds, 200)
    assert model.sample(ds.chunk(), 200).tas.isel(member=199).notnull().all()
    with pytest.raises(xtvd.InputError, match=r"fill of 'tas' needs .*longer periods"):
        model.aggregate(ds.chunk(), "D", n=200)
    with pytest.raises(xtvd.InputError, match="have `function` return less"):
        model.propagate(ds.chunk(), lambda member: member.tas.expand_dims(copy=100), n=2)


def test_a_job_too_large_is_refused_with_the_cure(monkeypatch):
    leave(monkeypatch, 1e9)
    message = r"'tas' needs about 3\.\d GB.*this machine leaves 1\.0 GB.*`n_states` from 300"
    with pytest.raises(xtvd.InputError, match=message):
        network(4500, 4)[0].tvd.fit(**CONSTANT | {"n_states": 300})


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_a_limit_on_address_space_counts(monkeypatch):
    import resource

    limit = psutil.Process().memory_info().vms + 10**8
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (limit if kind == resource.RLIMIT_AS else -1,)
    )
    left, name = free_memory()
    assert left == pytest.approx(1e8, rel=0.2)
    assert "ulimit -v" in name


def test_the_limits_of_control_groups_count(tmp_path):
    files = {
        "listing": "0::/job/step\n4:memory:/old\n3:cpu:/other\n",
        "job/memory.max": "1000\n",
        "job/memory.stat": "anon 300\nfile 600\n",
        "job/step/memory.max": "max\n",
        "memory/old/memory.limit_in_bytes": "500\n",
        "memory/old/memory.stat": "total_rss 100\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(control_group_memory(tmp_path / "listing", tmp_path)) == [700, 400]
    assert not list(control_group_memory(tmp_path / "absent", tmp_path))
