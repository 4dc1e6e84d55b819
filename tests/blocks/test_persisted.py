"""What the blocks ask of dask's cluster, without a fit, so that old versions are quick to test."""

import dask.array as da
import numpy as np
from distributed import Client

from xtvd._blocks.survey import survey
from xtvd._blocks.workers import is_on_workers, worker_limits


def test_chunks_on_a_worker_are_surveyed():
    values = np.arange(24.0).reshape(6, 4)
    options = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": "2GB"}
    with Client(processes=False, dashboard_address=None, **options) as client:
        matrix = da.from_array(values, (3, 2)).persist()
        assert is_on_workers(matrix)
        assert worker_limits(client) == [(2 * 10**9, 1)]
        np.testing.assert_allclose(survey(matrix).mean, values.mean(0))
