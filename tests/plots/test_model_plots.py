import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xtvd
from xtvd._plots import ModelPlots


def plots(posterior=None, history=None):
    return ModelPlots(lambda variable: posterior, lambda variable: history)


def test_each_kept_weight_has_a_panel_and_a_band(posterior, drawn):
    axes = plots(posterior).weights()
    assert [ax.get_ylabel() for ax in axes] == ["matrix 0", "matrix 2"]
    np.testing.assert_array_equal(drawn(axes[1], "matrix 2").get_ydata(), posterior.weights[:, 2])
    top = axes[1].collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(float(posterior.weights[:, 2].max()) + 1.645 * 0.2, abs=1e-3)
    assert "1 pruned" in axes[0].get_title("left")


def test_one_axes_holds_all_the_weights(posterior, drawn):
    _, ax = plt.subplots()
    assert plots(posterior).weights(time="2001-01", ax=ax) is ax
    assert [drawn(ax, f"matrix {k}").get_ydata().size for k in (0, 2)] == [31, 31]


def test_regimes_are_stacked_probabilities(posterior, drawn):
    posterior["weights"] = posterior.weights**2 / (posterior.weights**2).sum("matrix")
    ax = plots(posterior.assign_attrs(dynamics="switching")).weights()
    tops = [drawn(ax, f"regime {k}").get_paths()[0].vertices[:, 1].max() for k in (0, 2)]
    assert tops == pytest.approx([float(posterior.weights[:, 0].max()), 1])


def test_kept_loadings_are_mapped_on_a_centred_scale(posterior, drawn):
    axes = plots(posterior).loadings()
    assert [ax.get_title("left")[:14] for ax in axes] == ["state 0: 80.0%", "state 1: 20.0%"]
    points = drawn(axes[1], "stations")
    np.testing.assert_array_equal(points.get_array(), posterior.loadings[:, 1])
    assert sum(points.get_clim()) == 0


def test_loadings_without_positions_are_drawn_by_station(posterior):
    ax = plots(posterior.drop_vars(["lon", "lat"])).loadings(states=1)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), posterior.loadings[:, 1])


def test_relevance_tells_kept_from_pruned(posterior):
    states, matrices = plots(posterior).relevance()
    assert states.get_title("left") == "2 of 3 states kept"
    assert [bar.get_height() for bar in states.patches[:2]] == [80, 20]
    first, pruned, last = (bar.get_facecolor() for bar in matrices.patches)
    assert first == last != pruned


def test_regions_leave_out_their_padding(posterior):
    smaller = posterior.isel(state=[0], matrix=[0], station=[0, 1])
    regions = xr.concat(
        [posterior, smaller], "region", join="outer", coords="minimal", compat="override"
    )
    assert plots(regions).weights(region=1).get_ylabel() == "matrix 0"
    assert plots(regions).relevance(region=1)[0].get_title("left") == "1 of 1 states kept"
    assert plots(regions).loadings(region=1).get_title("left").startswith("state 0")
    with pytest.raises(xtvd.InputError, match="from 0 to 1"):
        plots(regions).weights(region=2)


def test_a_low_start_does_not_flatten_the_bound():
    bound = np.array([-1e9, *(-100 / np.arange(1, 20)), np.nan])
    history = xr.Dataset({"bound": ("iteration", bound), "seconds": ("iteration", [0.5] * 21)})
    ax = plots(history=history).bound()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), bound[:-1])
    assert -1000 < ax.get_ylim()[0] < -100
    assert "20 iterations in 10.0 s" in ax.get_title("left")


def test_an_unknown_state_is_refused(posterior):
    with pytest.raises(xtvd.InputError, match="0 to 2"):
        plots(posterior).loadings(states=[7])
