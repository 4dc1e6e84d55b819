"""A fit without the withheld cells, and what its fill and its members say of them."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.holdout import gather
from xtvd._cf.quantities import Nature
from xtvd._core.arrays import Bools
from xtvd._core.intervals import LEVEL
from xtvd._core.physical.directions import wrapped
from xtvd._core.preprocess.transform import Transform
from xtvd._core.scoring.mask import WithheldValues
from xtvd._core.scoring.scores import QUANTILES, CellScores
from xtvd._core.scoring.years import StationYears, Years
from xtvd._errors import XtvdWarning
from xtvd._labels import Frame, Survey
from xtvd._model.inputs import read_for_fit
from xtvd._model.model import Model, fit_model
from xtvd._pipeline.group import VariableGroup
from xtvd._pipeline.options import FillOptions, FitOptions
from xtvd._validation.withholding import Withheld

_MOST_CELLS_AT_ONCE = 2**21
# A further member falls between the second and the second last of these nine times in ten.
_MEMBERS = 39


@dataclass(frozen=True)
class Refit:
    """A model of what is left of a record, with that record and its surveys."""

    model: Model
    frame: Frame
    surveys: dict[str, Survey]

    @classmethod
    def without(
        cls, withheld_of: dict[str, Withheld], frame: Frame, options: FitOptions, suffix: str
    ) -> "Refit":
        """Fit these variables. A checkpoint has the user's path with the `suffix`."""
        thinned = frame.dataset.copy()
        for name, withheld in withheld_of.items():
            data = frame.unstack(withheld.visible, name).data
            thinned[name] = thinned.variables[name].copy(data=data)
        dims = (frame.time_dim, *frame.space_dims)
        options = replace(options, dims=dims, variables=tuple(withheld_of))
        if options.checkpoint is not None:
            # This is a fit of other data, which must neither resume the user's nor replace it.
            options = replace(options, checkpoint=options.checkpoint.rstrip("/\\") + suffix)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", XtvdWarning)  # all were given for the whole record
            left, surveys = read_for_fit(thinned, options)
        return cls(fit_model(left, surveys, options), left, surveys)

    def score_fills(self, cells_of: dict[str, WithheldValues]) -> dict[str, CellScores]:
        """The scores of the fill at each variable's cells."""
        scores: dict[str, CellScores] = {}
        for fit in self.model._fits:
            names = tuple(name for name in cells_of if self.model._fit_of(name) is fit)
            scores |= self._score_group(fit.group, names, cells_of)
        return scores

    def turn_of(self, name: str) -> float | None:
        """A whole turn in a direction's units; None for any other variable."""
        treatment = self.model._treatments[name]
        start, end = treatment.turn
        return end - start if treatment.nature == Nature.DIRECTION else None

    def annual_intervals_hold(
        self, cells_of: dict[str, WithheldValues], years: Years, seed: int
    ) -> dict[str, Bools]:
        """For each variable's station-years: whether the members' 90% interval holds the truth.

        Members are averaged over the withheld cells alone, as the truth is. `Model.aggregate`
        would take in the steps that were never observed.
        """
        groups = {name: StationYears.of(cells, years) for name, cells in cells_of.items()}

        def annual_means(member: xr.Dataset) -> xr.DataArray:
            means = []
            for name, cells in cells_of.items():
                (values,) = gather([self.frame.stack(member.variables[name])], cells)
                means.append(groups[name].means(values))
            return xr.DataArray(np.concatenate(means), name="mean")

        levels = (1 - LEVEL) / 2, (1 + LEVEL) / 2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", XtvdWarning)  # the members are not delivered
            found = self.model.propagate(self.frame.dataset, annual_means, _MEMBERS, seed, levels)
        low, high = found["mean_quantile"].values
        truths = [groups[name].means(cells.values) for name, cells in cells_of.items()]
        truth, ends = np.concatenate(truths), np.cumsum([len(own) for own in truths])
        inside = np.split((low <= truth) & (truth <= high), ends[:-1])
        return dict(zip(cells_of, inside, strict=True))

    def _score_group(
        self, group: VariableGroup, names: tuple[str, ...], cells_of: dict[str, WithheldValues]
    ) -> dict[str, CellScores]:
        """A transformed or bounded variable is judged by its quantiles, and any other by its sd."""
        frame = replace(self.frame, variables=names)
        by_name = dict(zip(group.names, group.preprocessing.transforms, strict=True))
        transforms = [by_name.get(name, Transform()) for name in names]
        levels = () if all(transform.is_identity for transform in transforms) else QUANTILES
        is_large = frame.time_axis.size * frame.sites.size > _MOST_CELLS_AT_ONCE
        if levels and is_large and not is_lazy(frame.dataset):
            # Each quantile is as large as the record, and only the withheld cells are wanted.
            steps = max(_MOST_CELLS_AT_ONCE // frame.sites.size, 1)
            frame = replace(frame, dataset=frame.dataset.chunk({frame.time_dim: steps}))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The fill reaches", XtvdWarning)  # not delivered
            filled = self.model._fill(frame, self.surveys, FillOptions(quantiles=levels)).variables
        scores = {}
        for name, transform in zip(names, transforms, strict=True):
            cells, others = cells_of[name], [filled[f"{name}_sd"]]
            if not transform.is_identity:
                others = [filled[f"{name}_quantile"].isel(quantile=i) for i in range(len(levels))]
            mean, *spread = gather([frame.stack(v) for v in (filled[name], *others)], cells)
            if turn := self.turn_of(name):
                mean = cells.values + wrapped(mean - cells.values, turn)
            if transform.is_identity:
                scores[name] = CellScores.of_gaussian(cells.values, mean, spread[0])
            else:
                scores[name] = CellScores.of_quantiles(cells.values, mean, np.array(spread))
        return scores
