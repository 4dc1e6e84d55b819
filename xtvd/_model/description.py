"""A fit in words, for `print(model)` and for the attributes of a filled variable."""

from typing import Any

from xtvd._core.selfcheck.check import SelfCheck
from xtvd._pipeline.physical.treatment import Treatment
from xtvd._pipeline.results import GroupFit


def describe_fit(fit: GroupFit) -> str:
    """What was chosen, and how the fit ended."""
    return "; ".join(part for parts in fit_parts(fit).values() for part in parts)


def fit_parts(fit: GroupFit) -> dict[str, list[str]]:
    """The phrases of that description, under headings."""
    group, regions = fit.group, fit.regions
    found = [region.diagnostics for region in regions]
    shapes = [region.fit.factors.matrices.shape for region in regions]
    neighbours = [region.fit.neighbours for region in regions]
    periods = ", ".join(f"{period:.5g}" for period in group.periods)
    covariates = group.covariates + group.site_covariates
    model = [
        " and ".join(sorted({own.dynamics for own in found})) + " dynamics",
        f"{_span([shape[1] for shape in shapes])} states",
        f"{_span([shape[0] for shape in shapes])} matrices" * (max(shapes)[0] > 1),
    ]
    stages = [
        f"{_span([own.slopes.shape[1] if own else 0 for own in neighbours])} neighbours",
        *dict.fromkeys(stage.describe() for own in fit.stages for stage in own),
    ]
    values = [
        f"seasons of {periods} steps" if periods else "no seasons",
        *(
            transform.describe() + f" for {name}" * (len(group.names) > 1)
            for name, transform in zip(group.names, group.preprocessing.transforms, strict=True)
            if not transform.is_identity
        ),
        "robust" * (regions[0].fit.outliers is not None),
        f"covariates {', '.join(covariates)}" * bool(covariates),
    ]
    run = [
        f"{len(regions)} regions" * (len(regions) > 1),
        f"{'converged' if fit.converged else 'not converged'} after "
        f"{_span([len(own.bounds) for own in found])} iterations",
    ]
    parts = {"model": model, "refined by": stages, "fitted with": values, "fit": run}
    return {title: list(filter(None, own)) for title, own in parts.items()}


def describe_meanings(treatments: list[Treatment]) -> list[str]:
    """A line that says what some variables were taken for; none if the model does not know."""
    taken = [f"{one.name} taken for {one.description}" for one in treatments if one.description]
    return ["; ".join(taken)] if taken else []


def describe_check(fit: GroupFit, name: str) -> str:
    """A variable's error on withheld cells beside the baselines'; empty if it was not checked."""
    check = fit.stage(name, SelfCheck)
    return "" if check is None else check.report(fit.group.units[fit.group.names.index(name)])


def describe_checks(fit: GroupFit) -> list[str]:
    """A line for each variable that was checked."""
    lines = {name: describe_check(fit, name) for name in fit.group.names}
    return [f"{name}: " * (len(lines) > 1) + line for name, line in lines.items() if line]


def _span(values: list[Any]) -> str:
    low, high = min(values), max(values)
    return str(low) if low == high else f"{low} to {high}"
