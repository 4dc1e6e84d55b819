import numpy as np
import pytest

import xtvd
from xtvd._plots import DatasetPlots


def test_errors_stand_beside_the_baselines(validation, drawn):
    validation.rmse_by_length[:, :, 2] = np.nan
    ax = DatasetPlots(validation).errors()
    for filler, row in zip(validation["filler"].values, validation.rmse_by_length[0], strict=True):
        np.testing.assert_array_equal(drawn(ax, filler).get_ydata(), row[[0, 1, 3]])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1", "2–3", "8+"]
    assert ax.get_ylabel() == "RMSE (°C)"


def test_whole_years_stand_apart_from_the_bins(validation):
    validation = validation.assign_coords(kind=["scattered", "outage", "blackout", "years"])
    ax = DatasetPlots(validation).errors(score="coverage")
    assert ax.get_xticklabels()[-1].get_text() == "years"
    points = [line.get_xydata()[0] for line in ax.lines if len(line.get_xydata()) == 1]
    expected = [(ax.get_xticks()[-1], 100 * value) for value in validation.coverage[0, :, -1]]
    np.testing.assert_allclose(points, expected)


def test_calibration_has_a_line_for_each_scored_kind(validation, drawn):
    validation.coverage_by_level[:, :, 3] = np.nan
    ax = DatasetPlots(validation.isel(variable=0)).calibration(filler="climatology")
    expected = np.c_[validation.level, validation.coverage_by_level[0, 1, 2]]
    np.testing.assert_allclose(drawn(ax, "blackout").get_xydata(), 100 * expected)
    assert [text.get_text() for text in ax.get_legend().texts] == list(validation.kind[:3].values)


def test_the_map_of_a_validation_shows_its_errors(validation, drawn):
    points = drawn(DatasetPlots(validation).map(), "stations")
    np.testing.assert_array_equal(points.get_array(), validation.rmse_by_station[0, 0])
    low, high = drawn(DatasetPlots(validation).map(show="bias"), "stations").get_clim()
    assert low == -high


def test_bad_requests_name_the_cure(validation, filled):
    scores = DatasetPlots(validation)
    for draw, message in [
        (DatasetPlots(filled).errors, "cross_validate"),
        (scores.gaps, r"errors\(\)"),
        (lambda: scores.errors("pr"), "no variable 'pr'.*'tas'"),
        (lambda: scores.errors(score="r2"), "'rmse'"),
        (lambda: scores.calibration(filler="kriging"), "'climatology'"),
        (lambda: scores.map(show="sd"), "'error'"),
    ]:
        with pytest.raises(xtvd.InputError, match=message):
            draw()
