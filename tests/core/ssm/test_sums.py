"""The sums over gaps, against dense products."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from xtvd._core.kernels.pattern import Pattern
from xtvd._core.records.record import Record
from xtvd._core.records.withholding import Kind, Withholding
from xtvd._core.ssm.sums import sum_over_steps


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.integers(1, 260),
    st.integers(1, 260),
    st.integers(1, 70),
    st.sampled_from([0, 0.02, 0.2, 0.6, 1]),
    st.integers(1, 40),
)
def test_products_with_any_mask(n_steps, n_sites, width, share, run):
    rng = np.random.default_rng([n_steps, n_sites])
    mask = np.repeat(rng.random((n_steps, n_sites)) >= share, run, axis=0)[:n_steps]
    mask[rng.random(n_steps) < 0.1] = False
    pattern, (by_site, by_step) = (
        Pattern.of(mask),
        (rng.random((n, width)) for n in mask.shape[::-1]),
    )
    rows, columns = np.ones((n_steps, width)), np.ones((n_sites, width))
    pattern.add_times(by_site, rows)
    pattern.add_transposed_times(by_step, columns)
    np.testing.assert_allclose(rows, 1 + mask @ by_site, atol=1e-10)
    np.testing.assert_allclose(columns, 1 + mask.T @ by_step, atol=1e-10)


def test_many_scattered_gaps_may_be_summed_in_single_precision():
    rng = np.random.default_rng(0)
    mask = rng.random((500, 400)) > 0.3
    pattern = Pattern.of(mask)
    for add, dense_mask in [(pattern.add_times, mask), (pattern.add_transposed_times, mask.T)]:
        dense, out = rng.random((dense_mask.shape[1], 70)), np.zeros((len(dense_mask), 70))
        add(dense, out, single=True)
        assert 1e-10 < np.abs(out / (dense_mask @ dense) - 1).max() < 1e-6


def test_a_record_larger_than_a_tile():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((4200, 3)).astype("f4")
    values[rng.random(values.shape) < 0.3] = np.nan
    moments, means = rng.random((4200, 3)), rng.random((4200, 2))
    sums = sum_over_steps(Record.of(values).tiles, moments, means, 3)
    np.testing.assert_allclose(sums.moments, np.isfinite(values).T @ moments)
    np.testing.assert_allclose(sums.products, np.nan_to_num(values).T @ means)
    np.testing.assert_allclose(sums.squares, np.nansum(values.astype(float) ** 2, 0))
    np.testing.assert_array_equal(sums.counts, np.isfinite(values).sum(0))


def test_withheld_cells_have_their_shares_and_ignore_the_blocks():
    plan = Withholding.draw(3000, 4, (0.1, 0.05, 0.08))
    kinds = plan.kinds(slice(0, 3000), slice(0, 200))
    np.testing.assert_array_equal(plan.kinds(slice(77, 901), slice(13, 58)), kinds[77:901, 13:58])
    shares = [np.mean(kinds == kind) for kind in (Kind.SCATTERED, Kind.OUTAGE, Kind.BLACKOUT)]
    np.testing.assert_allclose(shares, [0.1 * 0.95 * 0.92, 0.05 * 0.92, 0.08], rtol=0.1)
