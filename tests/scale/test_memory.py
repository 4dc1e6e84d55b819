"""The estimate of a fit's memory, the defaults that bound it, and the refusal of too much."""

import sys
import tracemalloc

import numpy as np
import psutil
import pytest
from scale.scale_records import CONSTANT, QUICK, network

import xtvd
from xtvd._blocks.room import control_group_room, room
from xtvd._core.problem import Calendar
from xtvd._model import fit, memory
from xtvd._model.options import FitOptions
from xtvd._model.settings import settings_for


def planned(n_regions, **given):
    options, calendar = (
        FitOptions(**given),
        Calendar(np.arange(14610.0), (365.25,), np.empty((14610, 0))),
    )
    region = memory.Footprint(calendar, 1900, settings_for(options, calendar, 1900, 256))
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
    monkeypatch.setattr(fit, "require_room", lambda _, sizes, *rest: estimates.extend(sizes[0]))
    ds.tvd.fit(**options)  # loads the compiled code
    tracemalloc.start()
    model = ds.copy().tvd.fit(**options)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert model.variables
    assert 0.6 < estimates[0].kept / kept < 1.3
    assert 0.6 < estimates[0].working(np.inf) / peak < 1.3


def test_a_job_too_large_is_refused_with_the_cure(monkeypatch):
    monkeypatch.setattr(memory, "room", lambda: (1e9, "this machine"))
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
    left, name = room()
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
    assert list(control_group_room(tmp_path / "listing", tmp_path)) == [700, 400]
    assert not list(control_group_room(tmp_path / "absent", tmp_path))
