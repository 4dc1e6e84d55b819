"""The small linear algebra and the smoother, against dense LAPACK."""

import numpy as np
import pytest

from xtvd._core.kernels import packed
from xtvd._core.kernels.threads import using_cores
from xtvd._core.ssm.smoother import smooth


def random_chain(n_links, size, seed=0):
    rng = np.random.default_rng(seed)
    coupling = rng.standard_normal((n_links, size, size)) / np.sqrt(size)
    roots = rng.standard_normal((n_links + 1, size, size))
    blocks = roots @ roots.mT / size + np.eye(size)
    blocks[:-1] += coupling.mT @ coupling
    dense = np.zeros((n_links + 1, size, n_links + 1, size))
    for n, block in enumerate(blocks):
        dense[n, :, n] = block
    for n, link in enumerate(coupling):
        dense[n + 1, :, n], dense[n, :, n + 1] = -link, -link.T
    vectors = rng.standard_normal((n_links + 1, size))
    return packed.pack(blocks), coupling, vectors, dense.reshape(vectors.size, -1)


@pytest.mark.parametrize(("n_links", "size"), [(1, 1), (1, 3), (2, 2), (9, 5), (6, 17), (7, 50)])
@pytest.mark.parametrize(
    ("dtype", "single", "tolerance"),
    [("f8", False, 1e-11), ("f4", False, 1e-5), ("f4", True, 1e-5)],
)
def test_moments_match_a_dense_inverse(n_links, size, dtype, single, tolerance):
    blocks, coupling, vectors, dense = random_chain(n_links, size)
    mean, coupling = np.linalg.solve(dense, vectors.ravel()), coupling.astype(dtype)
    covariance = np.linalg.inv(dense).reshape(n_links + 1, size, n_links + 1, size)
    log_determinant = smooth(blocks, coupling, vectors, single)
    steps = np.arange(n_links + 1)
    assert log_determinant == pytest.approx(np.linalg.slogdet(dense)[1], abs=tolerance)
    np.testing.assert_allclose(vectors.ravel(), mean, atol=tolerance)
    np.testing.assert_allclose(packed.unpack(blocks), covariance[steps, :, steps], atol=tolerance)
    np.testing.assert_allclose(coupling, covariance[steps[1:], :, steps[:-1]], atol=tolerance)


def test_the_number_of_cores_changes_no_bit():
    results = []
    for cores in (1, 2):
        arrays = random_chain(60, 30)[:3]
        with using_cores(cores):
            smooth(*arrays)
        results.append(arrays)
    for one, two in zip(*results, strict=True):
        np.testing.assert_array_equal(one, two)


def test_an_indefinite_precision_is_refused():
    blocks, coupling, vectors, _ = random_chain(5, 3)
    with pytest.raises(np.linalg.LinAlgError):
        smooth(blocks, 10 * coupling, vectors)


@pytest.mark.parametrize("size", [1, 4, 16, 33, 85])
def test_packed_solve_and_transform(size):
    rng = np.random.default_rng(size)
    roots, vectors = rng.standard_normal((3, size, size + 2)), rng.standard_normal((3, size))
    matrices, change = roots @ roots.mT, rng.standard_normal((size, size))
    inverses, solutions = packed.pack(matrices), vectors.copy()
    np.testing.assert_allclose(packed.solve(inverses, solutions), np.linalg.slogdet(matrices)[1])
    np.testing.assert_allclose(packed.unpack(inverses), np.linalg.inv(matrices), atol=1e-9)
    np.testing.assert_allclose((matrices @ solutions[..., None])[..., 0], vectors, atol=1e-9)
    moved = packed.pack(matrices)
    packed.transform(moved, change)
    np.testing.assert_allclose(packed.unpack(moved), change.T @ matrices @ change, atol=1e-9)
