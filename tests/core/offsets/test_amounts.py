import numpy as np
import pytest
from scipy.stats import norm

from xtvd._core.offsets.amounts import _mean_amount


@pytest.mark.parametrize("power", [2, 3])
@pytest.mark.parametrize("mean", [-1.5, 0.2, 4.0])
def test_the_mean_amount_and_its_slope_agree_with_quadrature(mean, power):
    def exact(centre):
        return norm(centre, 0.7).expect(lambda t: t**power, lb=0)

    amount, slope = _mean_amount(np.array(mean), np.array(0.7), power)
    assert amount == pytest.approx(exact(mean), rel=1e-6)
    assert slope == pytest.approx((exact(mean + 1e-3) - exact(mean - 1e-3)) / 2e-3, rel=1e-4)
