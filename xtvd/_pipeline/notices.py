"""What a user is told when the regions of a fit have ended."""

from xtvd._errors import notify
from xtvd._labels.wording import listing
from xtvd._pipeline.results import Region


def note_regions(names: tuple[str, ...], regions: tuple[Region, ...], max_iter: int) -> None:
    """Warn of a fit that did not converge, or that broke down in part."""
    title, found = listing(names), [region.diagnostics for region in regions]
    if not all(own.converged for own in found):
        notify(
            f"The fit of {title} did not converge in max_iter={max_iter} iterations. "
            "Raise `max_iter`, or `tol`."
        )
    if any(own.bound_fell for own in found):
        notify(
            f"The lower bound fell during the fit of {title}, by more than rounding explains. "
            "Check `model.history()`, and please report it."
        )
    for failure in dict.fromkeys(failure for own in found for failure in own.failures):
        notify(f"In the fit of {title}, {failure}.")
