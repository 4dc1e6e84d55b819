"""Which variables bound each other, and the fills that keep to that."""

from dataclasses import dataclass, replace
from itertools import chain, permutations
from typing import Any

import dask
import numpy as np
from scipy.sparse.csgraph import connected_components

from xtvd._blocks.columns import chunked_like
from xtvd._cf.recognition import Meaning
from xtvd._core.physical.order import ordered
from xtvd._labels import Fill, Flag, Frame

# A pair is not held in order if over this share of its observations are out of it.
_MOST_BROKEN, _FEWEST_PAIRS = 0.15, 5


def related_sets(meanings: dict[str, Meaning], frame: Frame) -> list[tuple[str, ...]]:
    """The variables, in sets that the catalogue relates. Each keeps their order."""
    return _connected(list(meanings), _pairs(meanings, frame))


def _connected(names: list[str], pairs: list[tuple[str, str]]) -> list[tuple[str, ...]]:
    linked = np.zeros((len(names), len(names)), bool)
    for low, high in pairs:
        linked[names.index(low), names.index(high)] = True
    labels = connected_components(linked, directed=False)[1]
    return [tuple(np.array(names, object)[labels == label]) for label in dict.fromkeys(labels)]


@dataclass(frozen=True)
class Relations:
    """The pairs of a record's variables whose first never exceeds the second."""

    pairs: list[tuple[str, str]]
    meanings: dict[str, Meaning]

    @classmethod
    def of(cls, frame: Frame, meanings: dict[str, Meaning]) -> "Relations":
        """Those that touch a filled variable, and that the observations bear out."""
        pairs = [pair for pair in _pairs(meanings, frame) if {*pair} & {*frame.variables}]
        counts = []
        for low, high in pairs:
            under, over = (
                _converted(frame.matrix(low), meanings[low], meanings[high]),
                frame.matrix(high),
            )
            counts.append(((under > over).sum(), (~np.isnan(under + over)).sum()))
        held = [
            pair
            for pair, (broken, both) in zip(pairs, dask.compute(*counts), strict=True)
            if broken <= _MOST_BROKEN * max(both, _FEWEST_PAIRS)
        ]
        return cls(held, meanings)

    def kept(self, fills: dict[str, Fill], frame: Frame | None) -> dict[str, Fill]:
        """Fills or members in order, with each other and with the observations of their frame."""
        fills = dict(fills)
        for names in _connected(list(dict.fromkeys(chain(*self.pairs))), self.pairs):
            for part in ("value", "quantile"):
                given = {name: getattr(fills[name], part) for name in names if name in fills}
                if given and all(array is not None for array in given.values()):
                    for name, moved in self._ordered(names, given, fills, frame).items():
                        fills[name] = replace(fills[name], **{part: moved})
        return fills

    def _ordered(
        self,
        names: tuple[str, ...],
        given: dict[str, Any],
        fills: dict[str, Fill],
        frame: Frame | None,
    ) -> dict[str, Any]:
        """The `given` arrays of one related set. A suspect neither bounds nor moves."""
        like = fills[next(iter(given))].flag
        first, values, observed = self.meanings[names[0]], [], []
        for name in names:
            value = trusted = (
                np.array(np.nan) if frame is None else chunked_like(frame.matrix(name), like)
            )
            if name in given:
                trusted = np.where(fills[name].flag == Flag.OBSERVED, trusted, np.nan)
                value = np.where(fills[name].flag == Flag.OUTLIER_KEPT, np.nan, given[name])
            values.append(_converted(value, self.meanings[name], first))
            observed.append(_converted(trusted, self.meanings[name], first))
        pairs = [(names.index(low), names.index(high)) for low, high in self.pairs if low in names]
        found = {}
        for name, old, new in zip(names, values, ordered(values, observed, pairs), strict=True):
            if name in given:
                moved = _converted(new, first, self.meanings[name]).astype(given[name].dtype)
                found[name] = np.where(np.abs(new - old) > 0, moved, given[name])
        return found


def _pairs(meanings: dict[str, Meaning], frame: Frame) -> list[tuple[str, str]]:
    """Those that the catalogue puts in order, if their units can be compared."""

    def comparable(one: str, other: str) -> bool:
        first, second = meanings[one].scale, meanings[other].scale
        if first and second:
            return first.measure == second.measure
        return frame.dataset[one].attrs.get("units") == frame.dataset[other].attrs.get("units")

    return [
        (low, high)
        for low, high in permutations(meanings, 2)
        if meanings[low].never_exceeds(meanings[high]) and comparable(low, high)
    ]


def _converted(values: Any, source: Meaning, target: Meaning) -> Any:
    if source.scale is None or target.scale is None or source.scale == target.scale:
        return values
    return target.scale.from_reference(source.scale.to_reference(values.astype(float)))
