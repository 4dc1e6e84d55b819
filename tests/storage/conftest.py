import pytest

from xtvd._core.ssm.posterior import Posterior


@pytest.fixture
def iterations(monkeypatch):
    """A list that grows by one with each iteration."""
    done, bound = [], Posterior.bound
    monkeypatch.setattr(Posterior, "bound", lambda self: done.append(1) or bound(self))
    return done
