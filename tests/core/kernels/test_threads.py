"""BLAS is held to one thread wherever the core works, and is set free afterwards."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from xtvd._core.kernels.threads import parallel, using_cores


def blas_threads(_=None):
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


@pytest.fixture
def free():
    with using_cores():
        pass
    if (before := blas_threads()) <= {1}:
        pytest.skip("BLAS has one thread here anyway")
    return before


def test_threads_may_come_and_go_in_any_order(free):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        for one, other in [(first, second), (second, first)]:
            early, late = ExitStack(), ExitStack()
            one.submit(early.enter_context, using_cores(1)).result()
            assert one.submit(blas_threads).result() == {1}
            other.submit(late.enter_context, using_cores(1)).result()
            one.submit(early.close).result()
            assert other.submit(blas_threads).result() == {1}
            other.submit(late.close).result()
            assert blas_threads() == free


def test_the_cores_own_threads_are_held_and_the_users_limit_returns(free):
    with threadpool_limits(3, "blas"):
        with using_cores(2):
            assert parallel(blas_threads, range(4)) == [{1}] * 4
        assert blas_threads() == {3}
    assert blas_threads() == free
