"""What a user is told when a fit ends."""

from xtvd._core.selfcheck.check import Check
from xtvd._core.selfcheck.fallback import Fallback
from xtvd._errors import notify
from xtvd._labels.wording import listing
from xtvd._pipeline.group import Group
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.spatial import Learnt


def give_notices(group: Group, learnt: list[Learnt], options: FitOptions) -> None:
    """Warn of a fit that did not converge, broke down in part, or loses to a simple fill."""
    title = listing(group.names)
    if not group.converged:
        notify(
            f"The fit of {title} did not converge in max_iter={options.max_iter} iterations. "
            "Raise `max_iter`, or `tol`."
        )
    if any(region.outcome.bound_fell for region in group.regions):
        notify(
            f"The lower bound fell during the fit of {title}, by more than rounding explains. "
            "Check `model.history()`, and please report it."
        )
    failures = [failure for region in group.regions for failure in region.outcome.failures]
    for failure in dict.fromkeys(failures):
        notify(f"In the fit of {title}, {failure}.")
    for name, own, check, fallback in zip(
        group.names, learnt, group.checks, group.fallbacks, strict=True
    ):
        if check is not None:
            _note_loss(name, check, fallback)
        if own.failure is not None:
            notify(
                f"The fit of {name!r} over space broke down ({own.failure}). Its gaps are filled "
                "without kriging, and it cannot fill empty sites or `predict`."
            )


def _note_loss(name: str, check: Check, fallback: Fallback | None) -> None:
    errors = (
        f"Over all those values its RMSE is {check.model:.3g}, against {check.interpolation:.3g} "
        f"for linear interpolation and {check.climatology:.3g} for the climatology."
    )
    if fallback is not None and fallback.replaces_model:
        notify(
            f"The model of {name!r} does worse than a simple fill on withheld values, so "
            f"{fallback.describe()}. {errors}"
        )
    elif check.loses:
        notify(
            f"The model of {name!r} does worse than a simple fill on withheld values. {errors} "
            "With `neighbours` at 0 it is used all the same; the default would mend or replace it."
        )
