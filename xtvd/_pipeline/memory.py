"""What a fit will take in memory: defaults that bound it, and the refusal of too much."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.free_memory import as_size, require_memory
from xtvd._blocks.jobs import record_limit
from xtvd._blocks.records import BYTES_A_CELL
from xtvd._blocks.workers import active_client, local_threads, worker_limits
from xtvd._core.kernels.packed import triangle
from xtvd._core.kernels.pattern import MAX_SIDE
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.windows import HALO, window_length
from xtvd._core.ssm.sizes import chain_bytes
from xtvd._errors import InputError
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.settings import Settings

# The defaults shrink until a group's fit takes this much, but no further than these counts. The
# budget is fixed, so that a call gives the same result on any machine.
_MODEL_BUDGET = 1.4e9
_FEWEST_NEIGHBOURS, _FEWEST_STATES = 8, 40

# What a worker takes before it has any data.
_WORKER_BYTES = 350e6
# The arrays of one window, for each cell that it reads of a region, and of the whole network.
_BYTES_A_PANEL_CELL, _BYTES_A_BLEND_CELL = 130, 55


@dataclass(frozen=True)
class MemoryFootprint:
    """The bytes that one region takes, from its shape and its settings."""

    regressors: Regressors
    n_columns: int
    settings: Settings

    @property
    def kept(self) -> float:
        """In the Model."""
        (n_steps, n_regressors), settings = self.regressors.matrix.shape, self.settings
        size, count = settings.n_states, self._n_matrices
        by_step = 2 * size + n_regressors + 2 * count + 2 * triangle(count)
        edges = 2 * triangle(size) * self.n_windows
        matrices = (count * (size + self.regressors.n_drives)) ** 2
        return self._loadings + self._neighbours + 8.0 * (n_steps * by_step + edges + matrices)

    @property
    def chain(self) -> float:
        """The states' moments at every step."""
        n_steps, n_regressors = self.regressors.matrix.shape
        return chain_bytes(n_steps, self.settings.n_states, n_regressors)

    def working(self, cache: float) -> float:
        """At the peak of its fit, if a record of up to `cache` bytes is held in memory."""
        n_steps, settings = len(self.regressors.ticks), self.settings
        record = n_steps * self.n_columns * BYTES_A_CELL
        record = record if record <= cache else MAX_SIDE**2 * BYTES_A_CELL
        window = min(window_length(self.n_columns), n_steps) + 2 * HALO
        panel = window * self.n_columns * _BYTES_A_PANEL_CELL * bool(settings.neighbours)
        # The sums behind the neighbour stage are in double precision, beside two of its estimates.
        second_stage = 4 * self._neighbours + panel
        products = 8.0 * 3 * (self._n_matrices * settings.n_states) ** 2
        first_stage = 2 * self._loadings + products
        return self.chain + record + 2 * self._loadings + max(first_stage, second_stage)

    def filling(self, n_all: int) -> float:
        """At the peak of one window's fill, in a network of `n_all` columns."""
        n_steps, n_regressors = self.regressors.matrix.shape
        read = min(self.settings.window_length + 2 * HALO, n_steps)
        panel = self.n_columns * _BYTES_A_PANEL_CELL * (1 if self.settings.neighbours else 0.5)
        chain = chain_bytes(read, self.settings.n_states, n_regressors)
        return read * (n_all * _BYTES_A_BLEND_CELL + panel) + chain + 2 * self._loadings

    @property
    def n_windows(self) -> int:
        return -(-len(self.regressors.ticks) // self.settings.window_length)

    @property
    def _n_matrices(self) -> int:
        return 1 if self.settings.dynamics == "constant" else self.settings.n_matrices

    @property
    def _loadings(self) -> float:
        width = self.settings.n_states + self.regressors.matrix.shape[1]
        return 8.0 * self.n_columns * (triangle(width) + width)

    @property
    def _neighbours(self) -> float:
        count = min(self.settings.neighbours, self.n_columns - 1)
        # Some neighbours are also read a step before and after, and a site's own steps are too.
        size = round(1.75 * count) + 16
        n_parts = int(self.regressors.parts.max()) + 1
        return self.n_columns * (4.0 * n_parts * triangle(size) + 8 * size) * (count > 0)


def within_budget(regions: list[MemoryFootprint], options: FitOptions) -> list[MemoryFootprint]:
    """The regions with fewer neighbours and states, where the Model would be too large.

    What the user has set is never changed.
    """

    def capped(name: str, most: int) -> list[MemoryFootprint]:
        limits = ({name: min(getattr(region.settings, name), most)} for region in regions)
        return [
            replace(region, settings=replace(region.settings, **limit))
            for region, limit in zip(regions, limits, strict=True)
        ]

    # The last neighbours and the last states each add little, so both are given up by turns.
    for neighbours, n_states in np.linspace((32, 80), (_FEWEST_NEIGHBOURS, _FEWEST_STATES), 13):
        if sum(region.kept for region in regions) <= _MODEL_BUDGET:
            break
        if options.neighbours == "auto":
            regions = capped("neighbours", round(neighbours))
        if options.n_states == "auto":
            regions = capped("n_states", round(n_states))
    return regions


def refuse_too_large(
    names: Sequence[str], groups: Sequence[Sequence[MemoryFootprint]], matrix: Any
) -> None:
    """Refuse a job that cannot end, given each group's regions and one group's matrix."""
    title, regions = ", ".join(map(repr, names)), [region for own in groups for region in own]
    cache, client, lazy = record_limit(matrix), active_client(), is_lazy(matrix)
    largest = max(regions, key=lambda region: region.working(cache))
    working, model = largest.working(cache), sum(region.kept for region in regions)
    window, n_windows = largest.filling(matrix.shape[1]), len(groups) * largest.n_windows
    fewer = ", or fit fewer `variables` at a time" * (len(groups) > 1)
    smaller = f"ask for fewer `neighbours` or `n_states`{fewer}"

    for limit, threads in [] if client is None else worker_limits(client):
        _require_on_worker(f"Fitting {title}", working, limit, _cure(largest, cache, matrix))
        if lazy:  # any worker may be given any window
            need = model + min(threads, n_windows) * window
            _require_on_worker(f"Filling {title}", need, limit, smaller)

    here = model if client is not None else model - largest.kept + working
    cure = smaller if client is not None or model > working else _cure(largest, cache, matrix)
    require_memory(f"Fitting {title}", here, cure)
    if not lazy:
        # A value, an sd and a flag for each cell.
        result = len(groups) * matrix.size * (2 * matrix.dtype.itemsize + 1)
        cure = f"open the data with `chunks`{fewer}"
        require_memory(f"Filling {title}", model + window + result, cure)
    elif client is None:
        threads = min(local_threads(), n_windows)
        cure = f"{smaller}, or lower dask's setting num_workers from {threads}"
        require_memory(
            f"Filling {title}", model + threads * window, cure if threads > 1 else smaller
        )


def _require_on_worker(work: str, need: float, limit: float, cure: str) -> None:
    if _WORKER_BYTES + need > limit:
        raise InputError(
            f"{work} needs about {as_size(_WORKER_BYTES + need)} of memory on a worker, "
            f"whose limit is {as_size(limit)}. Raise it, or {cure}."
        )


def _cure(region: MemoryFootprint, cache: float, matrix: Any) -> str:
    """The options that shrink the largest part of a region's memory."""
    settings, working = region.settings, region.working(cache)
    if region.chain > working / 2:
        return f"lower `n_states` from {settings.n_states}, or fit a shorter period"
    if not is_lazy(matrix) and region.working(0) < working / 2:
        return "open the data with `chunks`, or ask for more `regions`"
    return (
        f"ask for more `regions`, or lower `n_states` from {settings.n_states}"
        + f" or `neighbours` from {settings.neighbours}" * bool(settings.neighbours)
    )
