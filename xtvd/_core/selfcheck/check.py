"""Compares a finished fill with the simple ones on withheld cells, and chooses which to deliver.

Throughout, `errors` is (METHODS, n), in the data's units, and `kinds` and `steps` are the n cells'.
"""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.comparison import is_clearly_worse, rmse
from xtvd._core.preprocess.regressors import harmonics
from xtvd._core.saved import saved
from xtvd._core.selfcheck.fallback import (
    CLIMATOLOGY,
    INTERPOLATION,
    METHODS,
    MODEL,
    Fallback,
    GapKind,
)
from xtvd._core.stage import Estimate, VariableWindow

_MARGIN = 0.05  # the share by which the model's RMSE may exceed a simple fill's
_FEWEST_OF_A_KIND = 10
_ENOUGH_FOR_A_LONE_SITE = 500


@saved("SelfCheck")
@dataclass(frozen=True)
class SelfCheck:
    """The last stage: how the fill did on withheld cells, and its fallback if it needs one.

    The errors are root mean squares on the same cells, in the data's units.
    """

    n_cells: int
    fill: float  # as it is delivered, with any fallback
    model: float  # without the fallback
    climatology: float
    interpolation: float
    loses: bool  # whether the model is clearly worse than one of those two, over all the cells
    fallback: Fallback | None

    @classmethod
    def of(cls, errors: Floats, kinds: Ints, steps: Ints, fallback: Fallback | None) -> "SelfCheck":
        """For a fill that has this fallback, or is the model's alone."""
        delivered = errors[MODEL]
        if fallback is not None:
            shares = fallback.shares[kinds].T
            delivered = np.sum(shares * errors, axis=0, where=shares > 0)
        model, climatology, interpolation = map(rmse, errors)
        loses = _preferred(errors, steps, MODEL, list(METHODS)) != MODEL
        return cls(len(steps), rmse(delivered), model, climatology, interpolation, loses, fallback)

    def apply(self, data: VariableWindow, estimate: Estimate) -> None:
        """Mix the simple fills into the wanted cells of a window, if there is a fallback."""
        if self.fallback is not None:
            rows, sites = cells = estimate.cells(data)
            values, alone = (
                data.without_suspects(data.values),
                estimate.gaussians(data, cells).alone,
            )
            waves = harmonics(data.regressors.ticks, data.regressors.periods)
            steps = rows + data.window.inner.start
            estimate.mixture = self.fallback.at(values, waves, steps, sites, alone > 0.5)

    def describe(self) -> str:
        return ""  # it has a line of its own: see `report`

    def report(self, units: str | None) -> str:
        """The errors in a sentence, with the variable's `units`."""
        units = "" if units in (None, "", "1") else f" {units}"
        text = (
            f"RMSE on {self.n_cells:,} withheld values: {self.fill:.3g}{units}, against "
            f"{self.interpolation:.3g} for interpolation and {self.climatology:.3g} for climatology"
        )
        return text if self.fallback is None else f"{text}; {self.fallback.describe()}"


def choose_shares(
    errors: Floats, kinds: Ints, steps: Ints, n_sites: int, has_covariates: bool = False
) -> Floats | None:
    """Each method's share in each `GapKind`; None if the model should fill them all by itself.

    A simple fill takes over a kind of gap in which the model clearly loses to it. A short record
    of a lone site has too few cells to show that, and the model often knows little more than a
    straight line there. So the two are averaged, each weighted by the inverse of its mean square
    error, unless one is clearly better. That costs almost nothing, and bad fills become rarer.

    A straight line knows nothing of covariates, so it gets no long gap where there are any.
    """
    shares = np.zeros((len(GapKind), len(METHODS)))
    undecided = n_sites == 1 and len(steps) < _ENOUGH_FOR_A_LONE_SITE
    for kind in GapKind:
        too_long = kind >= (GapKind.LONG if has_covariates else GapKind.VERY_LONG)
        allowed = [MODEL, CLIMATOLOGY] if too_long else list(METHODS)
        method = _preferred(errors, steps, MODEL, allowed)
        own = kinds >= GapKind.LONG if kind >= GapKind.LONG else kinds == kind
        known = own.sum() >= _FEWEST_OF_A_KIND
        if known:
            method = _preferred(errors[:, own], steps[own], method, allowed)
        shares[kind, method] = 1
        if undecided and known and method == MODEL and INTERPOLATION in allowed:
            model, line = errors[[MODEL, INTERPOLATION]][:, own]
            if rmse(model) > 0 and not is_clearly_worse(line, model, steps[own], 0):
                share = 1 / (1 + (rmse(line) / rmse(model)) ** 2)
                shares[kind, [MODEL, INTERPOLATION]] = 1 - share, share
    return None if shares[:, MODEL].min() == 1 else shares


def _preferred(errors: Floats, steps: Ints, present: int, allowed: list[int]) -> int:
    """The `present` method, unless it clearly loses; then the best of those that beat it."""
    better = [m for m in allowed if is_clearly_worse(errors[present], errors[m], steps, _MARGIN)]
    return min(better, key=lambda method: rmse(errors[method]), default=present)
