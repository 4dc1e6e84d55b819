"""An aggregate is drawn with its band."""

import numpy as np
from matplotlib.figure import Figure


def test_the_band_spans_the_quantiles(model, gappy):
    weekly = model.aggregate(gappy, "W", n=20)
    ax, one = weekly.tvd.plot.series("s00", ax=Figure()), weekly.sel(station="s00")
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_array_equal(lines["wholly observed"], one.tas.where(one.tas_observed == 1))
    (band,) = (c for c in ax.collections if c.get_label() == "5% to 95% quantiles")
    heights = np.concatenate([path.vertices[:, 1] for path in band.get_paths()])
    assert np.isin(one.tas_quantile.where(one.tas_sd > 0, drop=True), heights).all()
