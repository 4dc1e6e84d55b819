import warnings

import pytest


@pytest.fixture(autouse=True)
def few_iterations():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*did not converge")
        yield
