"""The options of one region's fit, with the defaults that depend on the data filled in."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.ssm import sizes
from xtvd._pipeline.options import FitOptions

_NEIGHBOURS = 32

# A field keeps the defaults of a network while it is no larger than one, and long enough for them.
_MOST_CELLS, _FEWEST_STEPS = 1000, 300
_STEPS_A_STATE = 3
_STATES = 24, 12  # at most, for records of under and over this many cells:
_LARGE = 5e6


@dataclass(frozen=True)
class Settings:
    """The options of `fit` for one region. Only `dynamics` may still be "auto"."""

    dynamics: str
    n_states: int
    n_matrices: int
    neighbours: int
    restarts: int
    max_iter: int
    tol: float
    seed: int
    calibrate: bool  # whether the error bars are fitted to held-out cells
    window_length: int  # of a fill, in steps
    robust: bool = False
    stops_early: bool = False  # whether held-out cells may end the fit before its bound settles
    check: bool = True  # whether to predict held-out cells even if nothing is calibrated on them


def settings_for(
    options: FitOptions, regressors: Regressors, n_sites: int, length: int
) -> Settings:
    """The options for a region of `n_sites` columns, filled in windows of `length` steps."""

    def given(value: int | str, default: int) -> int:
        return default if isinstance(value, str) else value

    n_steps, n_regressors = regressors.matrix.shape
    n_states = given(options.n_states, sizes.default_states(n_steps, n_sites, n_regressors))
    neighbours = given(options.neighbours, _NEIGHBOURS)
    tol = sizes.default_tolerance(n_steps, n_sites, n_states)
    return Settings(
        dynamics=options.dynamics,
        n_states=n_states,
        n_matrices=given(options.n_matrices, sizes.default_matrices(n_steps, n_states)),
        neighbours=neighbours,
        restarts=given(options.restarts, sizes.default_restarts(n_steps, n_states)),
        max_iter=options.max_iter,
        tol=tol if isinstance(options.tol, str) else options.tol,
        seed=options.seed,
        # The paper's model alone keeps its own error bars, unless they must be transformed back.
        calibrate=neighbours > 0 or (options.transform, options.bounds) != ("none", (None, None)),
        robust=options.robust,
        # The neighbour stage makes up for the last small gains, which the model alone cannot spare.
        stops_early=options.tol == "auto"
        and neighbours > 0
        and not sizes.is_cheap(n_steps, n_states),
        window_length=length,
    )


def for_a_field(options: FitOptions, n_steps: int, n_cells: int) -> FitOptions:
    """The options with a small model for their defaults, since kriging will do most of the work."""
    if n_cells <= _MOST_CELLS and n_steps >= _FEWEST_STEPS:
        return options
    n_states = np.clip(n_steps // _STEPS_A_STATE, 2, _STATES[n_steps * n_cells > _LARGE])
    light = {
        "dynamics": "constant",
        "n_states": min(int(n_states), sizes.default_states(n_steps, n_cells, 1)),
        "neighbours": 0,
        "restarts": 1,
    }
    changes: dict[str, Any] = {k: v for k, v in light.items() if getattr(options, k) == "auto"}
    return replace(options, **changes)
