"""A record as the model sees it, and the way back from the model's fills."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xtvd._blocks.columns import by_step, cells_within, chunked_like
from xtvd._blocks.survey import survey as survey_of
from xtvd._cf.amounts import is_amount
from xtvd._cf.attributes import ADJUSTMENTS, COMPANIONS
from xtvd._cf.quantities import Nature
from xtvd._cf.recognition import Meaning, recognise
from xtvd._core.arrays import Bools, Ints
from xtvd._errors import InputError, notify
from xtvd._labels import Fill, Flag, Frame, Sites, Survey
from xtvd._pipeline.group import VariableGroup
from xtvd._pipeline.physical import covariate_gaps, directions, faults, sunlight, totals
from xtvd._pipeline.physical.relations import Relations
from xtvd._pipeline.physical.treatment import Treatment, others_on_sites

Fills = dict[str, Fill]


@dataclass(frozen=True, eq=False)
class ModelledRecord:
    """The `given` record, and the `frame` of the variables that are modelled in its place.

    Those are a direction's components, a running total's increments, and any other variable without
    the values that were set aside. Its covariates are complete. Masks here are (N, M).
    """

    given: Frame
    treatments: dict[str, Treatment]  # of its variables
    frame: Frame
    surveys: dict[str, Survey]  # of `frame`
    faulty: dict[str, Any] = field(default_factory=dict)  # stuck or impossible values
    coarse: dict[str, Any] = field(default_factory=dict)  # steps of gauges that report less often
    covariate_variances: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        given: Frame,
        surveys: dict[str, Survey],
        treatments: tuple[Treatment, ...],
        covariates: tuple[str, ...],
    ) -> "ModelledRecord":
        """`surveys` are of the variables, and of the covariates that differ by site."""
        own = {one.name: one for one in treatments if one.name in given.variables}
        names = tuple(name for one in own.values() for name in one.modelled)
        record = cls(given, own, replace(given, variables=names), dict(surveys))
        for treatment in own.values():
            record = record._treated(treatment, surveys[treatment.name])
        for name in covariates:
            record = record._with_complete(name)
        return record

    def with_absent(self, names: list[str]) -> "ModelledRecord":
        """With these variables of a joint fit, which the record lacks, as one long gap."""
        nothing = self.frame.matrix(self.frame.variables[0]) * np.nan if names else None
        record = self._with(dict.fromkeys(names, nothing))
        return replace(
            record, frame=replace(record.frame, variables=(*self.frame.variables, *names))
        )

    def meaning(self, name: str) -> Meaning:
        return self.treatments[name].meaning(self.given.dataset[name].attrs)

    def is_reshaped(self, name: str) -> bool:
        """Whether a variable's members differ from the model's by more than their order."""
        treatment = self.treatments[name]
        return (
            treatment.nature in (Nature.DIRECTION, Nature.RUNNING_TOTAL)
            or treatment.noon is not None
            or name in self.faulty
            or bool(self.covariate_variances)
            or totals.multi_day_totals(self.given, name, self.meaning(name)) is not None
        )

    def restored(
        self,
        fills: Fills,
        means: Callable[[], Fills],
        groups: list[VariableGroup],
        sites: Ints,
        replace_outliers: bool = False,
    ) -> Fills:
        """The fills or the members of the given variables, from those of the modelled ones.

        For members, `means` gives the model's fills. `sites` is the model's site for each here.
        """
        found = {}
        for name, treatment in self.treatments.items():
            parts = [
                self._widened(part, fills[part], means, groups, sites)
                for part in treatment.modelled
            ]
            fill = self._in_own_terms(treatment, parts, means, replace_outliers)
            if treatment.noon is not None:
                fill = sunlight.under_the_sun(
                    fill, self.given, self.meaning(name), treatment.noon[sites]
                )
            found[name] = self._without_unfillable(treatment, fill, sites)
        return self.relations.kept(found, self.given)

    def at_places(self, fills: Fills, places: Sites) -> Fills:
        """The given variables at places outside the record, from the modelled ones there."""
        found = {}
        for name, treatment in self.treatments.items():
            parts = [fills[part] for part in treatment.modelled]
            found[name] = (
                parts[0] if len(parts) == 1 else directions.from_components(treatment, *parts)
            )
            if treatment.nature == Nature.RUNNING_TOTAL:
                notify(f"{name!r} is a running total, so it is missing where there is no gauge.")
                found[name] = found[name].without(True)
            if treatment.noon is not None:
                noon = sunlight.noon_at(places, self.given.sites, treatment.noon)
                elsewhere = replace(self.given, sites=places)
                found[name] = sunlight.under_the_sun(
                    found[name], elsewhere, self.meaning(name), noon
                )
        return self.relations.kept(found, None)

    @cached_property
    def relations(self) -> Relations:
        """Among the variables, and between them and the record's others."""
        ds = self.given.dataset
        # A model from before the catalogue has no descriptions.
        meanings = {
            name: self.meaning(name) for name, one in self.treatments.items() if one.description
        }
        companions = {f"{name}{suffix}" for name in ds for suffix in COMPANIONS + ADJUSTMENTS}
        for name in others_on_sites(self.given):
            is_helper = name in self.surveys or "flag_meanings" in ds[name].attrs
            if name not in meanings and name not in companions and not is_helper:
                meanings[name] = recognise(name, ds[name].attrs)
        return Relations.of(self.given, meanings)

    @cached_property
    def _resets(self) -> dict[str, Bools]:
        names = [n for n, one in self.treatments.items() if one.nature == Nature.RUNNING_TOTAL]
        return {
            name: totals.scheduled_resets(self.given, self.given.matrix(name)) for name in names
        }

    def _treated(self, treatment: Treatment, survey: Survey) -> "ModelledRecord":
        name, given, meaning = treatment.name, self.given, self.meaning(treatment.name)
        is_direction, stuck = treatment.nature == Nature.DIRECTION, np.zeros((0, 3), int)
        record, values, aside = self, given.matrix(name), None
        may_be_coarse = (
            is_amount(name, given.dataset[name].attrs) and treatment.nature == Nature.AMOUNT
        )
        may_be_coarse &= treatment.has_coarse_gauges or bool(_is_sparse(survey).any())
        if (
            (treatment.finds_faults or may_be_coarse)
            and survey.count.any()
            and not given.sites.is_grid
        ):
            patterns = faults.patterns_of(given, name, survey, meaning)
            stuck = patterns.stuck if treatment.finds_faults else stuck
            if may_be_coarse and len(patterns.coarse):
                aside = cells_within(patterns.coarse, values)
                record = replace(record, coarse=self.coarse | {name: aside})
        limits = directions.limits(treatment) if is_direction else meaning.limits
        impossible = (treatment.finds_faults or is_direction) and faults.impossible_sites(
            survey, limits
        ).any()
        if len(stuck) or impossible:
            cells = faults.faulty_cells(values, stuck, limits)
            record = replace(record, faulty=self.faulty | {name: cells})
            aside = cells if aside is None else aside | cells
        if aside is not None:
            values = np.where(aside, np.nan, values)
        if is_direction:
            parts = directions.components(given, treatment, values)
            return record._with(dict(zip(treatment.modelled, parts, strict=True)))
        if treatment.nature == Nature.RUNNING_TOTAL:
            return record._with({name: totals.increments(values)})
        return record if aside is None else record._with({name: values})

    def _with_complete(self, name: str) -> "ModelledRecord":
        if name not in self.surveys:  # it is on time alone
            series = self.given.series(name)
            if not np.isnan(series).any():
                return self
            whole = covariate_gaps.completed(self.given, series[:, None])[0][:, 0]
            variable = xr.Variable(self.given.time_dim, whole, self.given.dataset[name].attrs)
            return replace(
                self, frame=replace(self.frame, dataset=self.frame.dataset.assign({name: variable}))
            )
        lacking = self.surveys[name].count < self.given.time_axis.size
        if not (lacking if self.given.wanted is None else lacking & self.given.wanted).any():
            return self
        whole, variance = covariate_gaps.completed(self.given, self.given.matrix(name))
        return replace(
            self._with({name: whole}),
            covariate_variances=self.covariate_variances | {name: variance},
        )

    def _with(self, matrices: dict[str, Any]) -> "ModelledRecord":
        """With these (N, M) matrices as variables of the modelled frame."""
        ds, variables = self.frame.dataset, {}
        for name, matrix in matrices.items():
            variables[name] = self.given.unstack(matrix, self.given.variables[0])
            if name in self.treatments or name in self.surveys:
                variables[name].attrs = {
                    k: v for k, v in ds[name].attrs.items() if k != "ancillary_variables"
                }
        flags = [f"{name}_flag" for name in matrices]
        frame = replace(self.frame, dataset=ds.drop_vars(flags, errors="ignore").assign(variables))
        return replace(
            self, frame=frame, surveys=self.surveys | {n: survey_of(m) for n, m in matrices.items()}
        )

    def require_values(self) -> None:
        """Refuse a fit of a variable of which nothing is left."""
        for name, treatment in self.treatments.items():
            if not self.surveys[treatment.modelled[0]].count.any():
                raise InputError(
                    f"{name!r} was taken for {treatment.description}, and has no value that can be "
                    "fitted as such. Resample it, or say what it is with `quantities`."
                )

    def _widened(
        self,
        name: str,
        fill: Fill,
        means: Callable[[], Fills],
        groups: list[VariableGroup],
        sites: Ints,
    ) -> Fill:
        """With the errors of the covariates' own gaps."""
        if not self.covariate_variances:
            return fill
        group = next(group for group in groups if name in group.names)
        index = group.names.index(name)
        slopes = dict(
            zip(group.site_covariates, group.preprocessing.regressions[index].slopes, strict=True)
        )
        variance = sum(
            slopes[key][sites] ** 2 * own for key, own in self.covariate_variances.items()
        )
        variance = chunked_like(variance, fill.flag)
        return covariate_gaps.widened(
            fill, partial(_mean_of, means, name), variance, group.preprocessing.transforms[index]
        )

    def _in_own_terms(
        self,
        treatment: Treatment,
        parts: list[Fill],
        means: Callable[[], Fills],
        replace_outliers: bool,
    ) -> Fill:
        name, fill = treatment.name, parts[0]
        mean, observed = (
            partial(_mean_of, means, name),
            chunked_like(self.given.matrix(name), fill.flag),
        )
        if treatment.nature == Nature.RUNNING_TOTAL:
            fill = totals.accumulated(fill, mean, observed, self._resets[name])
            missing = np.where(fill.flag == Flag.LEFT_MISSING, fill.flag, np.int8(Flag.FILLED))
            return _keeping(
                replace(fill, flag=np.where(np.isnan(observed), missing, np.int8(0))), observed
            )
        if treatment.nature == Nature.DIRECTION and fill.sd is None:
            fill = directions.members_from_components(
                treatment, [means()[n] for n in treatment.modelled], parts
            )
        elif treatment.nature == Nature.DIRECTION:
            fill = directions.from_components(treatment, *parts)
        elif (known := totals.multi_day_totals(self.given, name, self.meaning(name))) is not None:
            fill = totals.keeping_multi_day(fill, mean, observed, known)
        flag = fill.flag
        if name in self.faulty:
            replaced = (flag == Flag.FILLED) & replace_outliers
            marked = np.where(replaced, np.int8(Flag.OUTLIER_REPLACED), np.int8(Flag.OUTLIER_KEPT))
            flag = np.where(chunked_like(self.faulty[name], flag), marked, flag)
        if name in self.coarse:
            flag = np.where(
                chunked_like(self.coarse[name], flag) & ~np.isnan(observed),
                np.int8(Flag.OBSERVED),
                flag,
            )
        untouched = flag is fill.flag and treatment.nature != Nature.DIRECTION
        return fill if untouched else _keeping(replace(fill, flag=flag), observed)

    def _without_unfillable(self, treatment: Treatment, fill: Fill, sites: Ints) -> Fill:
        """The steps between a coarse gauge's readings are no gaps, nor are some blank seasons."""
        if treatment.name in self.coarse:
            fill = fill.without(chunked_like(self.coarse[treatment.name], fill.flag))
        if treatment.left_blank is not None:
            months = by_step(faults.months_of_year(self.given), fill.flag)
            codes = 2 ** np.arange(12) @ treatment.left_blank[:, sites]
            fill = fill.without((codes >> months) % 2 == 1)
        return fill


def _mean_of(means: Callable[[], Fills], name: str) -> Fill:
    return means()[name]


def _is_sparse(survey: Survey) -> Bools:
    """Which sites have no more than about every other value of their span."""
    return (survey.count > 0) & (survey.count <= 0.55 * (survey.last - survey.first + 1))


def _keeping(fill: Fill, observed: Any) -> Fill:
    """The fill with the observations themselves, wherever its flags say that they stand."""
    kept = (fill.flag == Flag.OBSERVED) | (fill.flag == Flag.OUTLIER_KEPT)

    def placed(values: Any, own: Any) -> Any:
        return None if values is None else np.where(kept, own, values).astype(observed.dtype)

    sd, quantile = placed(fill.sd, 0), placed(fill.quantile, observed)
    return replace(fill, value=placed(fill.value, observed), sd=sd, quantile=quantile)
