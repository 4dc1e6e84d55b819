"""What a fit will take in memory: defaults that bound it, and the refusal of too much."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.free_memory import require_for_tasks, require_memory, require_on_workers
from xtvd._blocks.jobs import record_limit
from xtvd._blocks.records import BYTES_A_CELL, cache_for
from xtvd._blocks.workers import active_client
from xtvd._core.kernels.packed import triangle
from xtvd._core.kernels.pattern import MAX_SIDE
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.windows import HALO, window_length
from xtvd._core.ssm.sizes import chain_bytes
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.results import GroupFit
from xtvd._pipeline.settings import Settings

# The defaults shrink until a group's fit takes this much, but no further than these counts. The
# budget is fixed, so that a call gives the same result on any machine.
_MODEL_BUDGET = 1.4e9
_FEWEST_NEIGHBOURS, _FEWEST_STATES = 8, 40

# The arrays of one window, for each cell that it reads of a region, and of the whole network.
_BYTES_A_PANEL_CELL, _BYTES_A_BLEND_CELL = 130, 55
_BYTES_A_MEMBER_CELL = 12  # besides the member itself
# A stage that reads a whole variable holds blocks of it, and arrays of its months at every site.
_BLOCK_CELLS, _BYTES_A_BLOCK_CELL, _BYTES_A_SITE_MONTH = 2**21, 50, 56
# For each pair of sites that are compared at once: for the offsets, and for the breaks.
_BYTES_A_PAIR, _BYTES_A_SEARCHED_PAIR = 50, 32

_LESS = "take fewer stations or a shorter period"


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
    def signal(self) -> float:
        """The part of that which the later stages read: the means of the states and loadings."""
        n_steps, n_regressors = self.regressors.matrix.shape
        return 8.0 * (n_steps + self.n_columns) * (self.settings.n_states + n_regressors)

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


@dataclass(frozen=True)
class NetworkFootprint:
    """The bytes that the stages take which read one variable at all its sites."""

    n_steps: int
    n_sites: int
    n_months: int  # 0 if no stage works by month

    @property
    def offsets(self) -> float:
        """The stations' drift in the Model: a mean and a variance for each month."""
        return 8.0 * self.n_months * self.n_sites

    def learning(self, cache: float, widest: int) -> float:
        """At the peak of the stages after the regions, of which the `widest` has so many sites."""
        pairs = _BYTES_A_PAIR * min(widest, self.n_sites) ** 2 * (self.n_months > 0)
        regressors = 600.0 * self.n_months * min(self.n_sites, 200)  # of one batch of offsets
        return self._reading(cache, max(pairs, regressors))

    def comparing(self, cache: float) -> float:
        """At the peak of finding the monthly anomalies and neighbours for a search for breaks."""
        pairs = self.n_sites * min(self.n_sites, 500)
        return self._reading(cache, _BYTES_A_SEARCHED_PAIR * pairs)

    def searching(self, members: int) -> float:
        """On the client in that search: the anomalies, the offsets, and the members' draws."""
        segments = members * self.n_sites * (1 + self.n_months / 120)  # with a break a decade
        return 50.0 * self.n_months * self.n_sites + 200 * segments

    def _reading(self, cache: float, besides: float) -> float:
        cells = self.n_steps * self.n_sites
        record = 4.0 * cells * (cells * BYTES_A_CELL <= cache)
        blocks = _BYTES_A_BLOCK_CELL * min(cells, _BLOCK_CELLS)
        return record + _BYTES_A_SITE_MONTH * self.n_months * self.n_sites + max(blocks, besides)


def drawing(fit: GroupFit, members: int) -> float:
    """The bytes at the peak of one window's fill with this many members at once."""
    read = max(window.read.stop - window.read.start for window in fit.windows)
    n_all, widest = len(fit.group.scaling.centre), max(len(own.columns) for own in fit.regions)
    by_cell = _BYTES_A_BLEND_CELL + members * _BYTES_A_MEMBER_CELL
    return read * (n_all * by_cell + widest * _BYTES_A_PANEL_CELL)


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
    names: Sequence[str],
    groups: Sequence[Sequence[MemoryFootprint]],
    network: NetworkFootprint,
    matrix: Any,
) -> None:
    """Refuse a job that cannot end, given each group's regions and one group's matrix."""
    title, regions = ", ".join(map(repr, names)), [region for own in groups for region in own]
    cache, client, lazy = record_limit(matrix), active_client(), is_lazy(matrix)
    largest = max(regions, key=lambda region: region.working(cache))
    working = largest.working(cache)
    model = sum(region.kept for region in regions) + len(names) * network.offsets
    window, n_windows = largest.filling(matrix.shape[1]), len(groups) * largest.n_windows
    fewer = ", or fit fewer `variables` at a time" * (len(groups) > 1)
    smaller = f"ask for fewer `neighbours` or `n_states`{fewer}"

    require_on_workers(f"Fitting {title}", working, _cure(largest, cache, matrix))
    here = model if client is not None else model - largest.kept + working
    cure = smaller if client is not None or model > working else _cure(largest, cache, matrix)
    require_memory(f"Fitting {title}", here, cure)

    stages = network.learning(cache, largest.n_columns)
    work, cure = f"Fitting {title} over the whole network", f"ask for more `regions`, or {_LESS}"
    if lazy and client is not None:
        require_on_workers(work, stages + max(sum(r.signal for r in own) for own in groups), cure)
    else:
        require_memory(work, model + stages, cure)

    if lazy:  # any worker may be given any window
        require_for_tasks(f"Filling {title}", model, window, n_windows, smaller)
    else:
        # A value, an sd and a flag for each cell.
        result = len(groups) * matrix.size * (2 * matrix.dtype.itemsize + 1)
        cure = f"open the data with `chunks`{fewer}"
        require_memory(f"Filling {title}", model + window + result, cure)


def refuse_large_search(name: str, matrix: Any, n_months: int, members: int) -> None:
    """Refuse a search for breaks that cannot end."""
    n_steps, n_sites = matrix.shape
    network, work = NetworkFootprint(n_steps, n_sites, n_months), f"Finding breaks in {name!r}"
    if is_lazy(matrix) and active_client() is not None:
        require_on_workers(work, network.comparing(record_limit(matrix)), _LESS)
    else:
        require_memory(work, network.comparing(cache_for(matrix)), _LESS)
    require_memory(work, network.searching(members), _LESS + ", or fewer `members`" * (members > 0))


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
