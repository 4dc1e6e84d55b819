"""Members of statistics that span several regions."""

import numpy as np
import pytest
from small_problems import QUICK, network


def test_the_regions_err_together_in_a_blackout():
    truth = network(700, 60, reach=20.0)
    blackout = np.arange(700) % 7 == 3
    ds = truth.where(truth.time.copy(data=~blackout))
    model = ds.tvd.fit(regions=4, n_states=8, **QUICK)
    members = model.sample(ds, 40).tas[:, blackout]
    errors = (members - truth.tas).mean("station")
    assert float(errors.std("member").mean() / errors.mean("member").std()) == pytest.approx(
        1, abs=0.2
    )
    ratios = members.var("member", ddof=1) / model.reconstruct(ds).tas_sd ** 2
    np.testing.assert_allclose(ratios.mean("time"), 1, atol=0.15)
