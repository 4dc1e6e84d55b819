"""The picture of a station's breaks."""

import matplotlib.dates as mdates
import numpy as np
import pytest
from small_problems import sound_network, with_break


@pytest.mark.parametrize("homogenised", [False, True])
def test_the_difference_the_offset_and_the_break(homogenised):
    ds = with_break(sound_network(years=20), 2, "1980-01-01", 1.5)
    if homogenised:
        ds = ds.chunk(time=100).tvd.homogenize(dynamics="constant", n_states=2, tol=0.1)
    ax = ds.tvd.plot.breaks("002")
    difference, offset, first_break = ax.lines[:3]
    true = np.repeat([-1.5, 0], 120)
    assert np.sqrt(np.mean((offset.get_ydata() - true) ** 2)) < 0.05
    assert np.std(difference.get_ydata() - true) == pytest.approx(0.31, abs=0.05)
    assert first_break.get_xdata()[0] == mdates.date2num(np.datetime64("1980-01-01"))
    assert len(ax.collections) == 1
