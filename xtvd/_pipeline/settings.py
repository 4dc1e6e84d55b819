"""The defaults that depend on the data."""

from xtvd._core.ssm.settings import (
    Regressors,
    Settings,
    default_matrices,
    default_restarts,
    default_states,
    default_tolerance,
)
from xtvd._pipeline.options import FitOptions

_NEIGHBOURS = 32


def settings_for(
    options: FitOptions, regressors: Regressors, n_sites: int, length: int
) -> Settings:
    """The options for a region of `n_sites` columns, filled in windows of `length` steps."""

    def given(value: int | str, default: int) -> int:
        return default if isinstance(value, str) else value

    n_steps, n_regressors = regressors.matrix.shape
    n_states = given(options.n_states, default_states(n_steps, n_sites, n_regressors))
    neighbours = given(options.neighbours, _NEIGHBOURS)
    tol = default_tolerance(n_steps, n_sites, n_states)
    return Settings(
        dynamics=options.dynamics,
        n_states=n_states,
        n_matrices=given(options.n_matrices, default_matrices(n_steps, n_states)),
        neighbours=neighbours,
        restarts=given(options.restarts, default_restarts(n_steps, n_states)),
        max_iter=options.max_iter,
        tol=tol if isinstance(options.tol, str) else options.tol,
        seed=options.seed,
        # The paper's model alone keeps its own error bars, unless they must be transformed back.
        calibrate=neighbours > 0 or (options.transform, options.bounds) != ("none", (None, None)),
        robust=options.robust,
        window_length=length,
    )
