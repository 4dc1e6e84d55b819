"""A stage joins the pipeline by a line in each of its two files, as the manual says."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from small_problems import QUICK

import xtvd
from xtvd._core.saved import SCHEMAS, saved
from xtvd._pipeline import fill, fit
from xtvd._pipeline.variable import StageFit, StageJob


@dataclass(frozen=True)
class Shift:
    """Raises each site's fills by its largest standardised value."""

    shift: np.ndarray

    def apply(self, data, estimate):
        estimate.mean += self.shift

    def describe(self):
        return "shifted"


@pytest.fixture
def with_shift(monkeypatch):
    def largest(record):
        return StageFit(Shift(np.nanmax(record.rows(slice(0, record.shape[0])), axis=0)))

    saved("Shift", shift="site")(Shift)
    stages = (*fit.VARIABLE_STAGES, lambda variable: StageJob("shift", largest))
    monkeypatch.setattr(fit, "VARIABLE_STAGES", stages)
    monkeypatch.setattr(fill, "VARIABLE_STAGES", (*fill.VARIABLE_STAGES, Shift))
    yield
    del SCHEMAS["Shift"]


def test_a_new_stage_is_fitted_applied_saved_and_checkpointed(gappy, request, tmp_path):
    plain = gappy.tvd.reconstruct(**QUICK).tas
    request.getfixturevalue("with_shift")
    gappy.copy().tvd.fit(checkpoint=tmp_path / "job", **QUICK).save(tmp_path / "model.nc")
    assert (tmp_path / "job" / "fit-0.shift-0.result.nc").exists()
    filled = xtvd.load(tmp_path / "model.nc").reconstruct(gappy.chunk(time=90)).tas.compute()
    rise = gappy.tas.isnull() * (gappy.tas.max("time") - gappy.tas.mean("time"))
    xr.testing.assert_allclose(filled, plain + rise, atol=1e-4)
    assert "shifted" in filled.attrs["xtvd_fit"]


@pytest.mark.usefixtures("with_shift")
def test_a_stage_that_only_the_fit_lists_is_not_skipped_in_silence(gappy, monkeypatch):
    monkeypatch.setattr(fill, "VARIABLE_STAGES", fill.VARIABLE_STAGES[:-1])
    with pytest.raises(TypeError, match="Shift"):
        gappy.copy().tvd.reconstruct(**QUICK)
