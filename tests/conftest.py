import pytest
from small_problems import network, with_gaps


@pytest.fixture(scope="session")
def truth():
    return network()


@pytest.fixture(scope="session")
def gappy(truth):
    return with_gaps(truth)


@pytest.fixture(scope="session")
def model(gappy):
    return gappy.copy().tvd.fit(dynamics="varying", tol=1e-3)


@pytest.fixture(scope="session")
def filled(model, gappy):
    return model.reconstruct(gappy, signal=True)
