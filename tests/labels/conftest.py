import dask
import pytest


@pytest.fixture(autouse=True)
def _one_thread():
    """The blocks here are tiny, and threads only slow them down."""
    with dask.config.set(scheduler="synchronous"):
        yield
