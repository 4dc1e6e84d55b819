"""The default sizes of the model, and of its fit, for a record of N steps and M sites."""

import numpy as np

from xtvd._core.kernels import packed

# The paper's D. More states cost their cube and gain little; regions serve larger networks.
_MOST_STATES = 80

# The default number of states keeps the arrays over the steps under this many bytes.
_CHAIN_BUDGET = 1.2e9


def chain_bytes(n_steps: int, n_states: int, n_regressors: int) -> float:
    """The memory of the states' moments."""
    return n_steps * (8.0 * packed.triangle(n_states + n_regressors) + 4.0 * n_states**2)


def default_states(n_steps: int, n_sites: int, n_regressors: int) -> int:
    """As many states as the sites can show and the steps can teach; ARD prunes within them."""
    # A long record can teach a small network a state for each site.
    shown = max(3.5 * np.sqrt(n_sites), min(n_sites, 0.4 * np.sqrt(n_steps)), 5)
    # With under 300 cells for each entry of a matrix, states start to serve single sites, and
    # mislead when those are out.
    taught = min(max(np.sqrt(n_steps * n_sites / 300), 8), 1.4 * np.sqrt(n_steps))
    count = max(round(min(shown, taught, _MOST_STATES)), 1)
    while count > 1 and chain_bytes(n_steps, count, n_regressors) > _CHAIN_BUDGET:
        count -= 1
    return count


def default_matrices(n_steps: int, n_states: int) -> int:
    """Each matrix adds D coefficients to a state, and wants about eight steps for each."""
    return int(np.clip(round(n_steps / (8 * n_states)), 3, min(8, max(n_states - 1, 3))))


def default_tolerance(n_steps: int, n_sites: int, n_states: int) -> float:
    """The last small gains in the bound still shape the weights, so cheap fits go on for longer.

    None goes on for less than about a tenth of a nat.
    """
    work = (n_steps + n_sites) * n_states**3 + n_steps * n_sites * n_states**2 / 10
    return max(1e-5 if work < 1e8 else 1e-4, 0.1 / (n_steps * n_sites))


def is_cheap(n_steps: int, n_states: int) -> bool:
    """Whether a fit takes so little time that nothing is gained by ending it early."""
    return n_steps * (n_states**3 + 1e3) < 2e6


def default_restarts(n_steps: int, n_states: int) -> int:
    """Large networks say enough for one start to do; small ones can afford three."""
    return 3 if n_steps * (n_states**3 + 1e3) < 1e7 else 1
