"""What a fill did and how sure it is, counted from the filled Dataset in one pass."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xtvd._cf.units import units_text
from xtvd._errors import InputError
from xtvd._flags import Flag
from xtvd._labels.wording import counted
from xtvd._plots.sites import SiteIndex
from xtvd._plots.variable import (
    PlottedVariable,
    filled_variables,
    is_estimated,
    long_name,
    period_text,
)

# A median cannot be summed over chunks, but a histogram can. These bins are 0.5% wide, and reach
# from 2⁻⁶⁴ to 2⁶⁴, so they suit any units.
_BINS_AN_OCTAVE, _OCTAVES = 128, 64
_N_BINS = 2 * _OCTAVES * _BINS_AN_OCTAVE


@dataclass(frozen=True)
class StationSummary:
    """One station or grid cell. `site` is its flat index over the space dimensions."""

    site: int
    name: str
    n_observed: int
    n_filled: int
    mean_sd: float


@dataclass(frozen=True)
class VariableSummary:
    """One filled variable. ``str()`` gives a few lines for a terminal.

    The sds are those of the filled cells, replaced outliers included, and NaN if there are none.
    `by_station` holds ``n_observed``, ``n_filled`` and ``mean_sd`` on the space dimensions, and
    `n_empty` counts the sites that still have no value at all.
    """

    name: Hashable
    long_name: str
    units: str
    period: str
    n_steps: int
    n_sites: int
    site_noun: str
    counts: dict[Flag, int]
    n_empty: int
    median_sd: float
    high_sd: float  # The 95th percentile.
    least_certain: tuple[StationSummary, ...]
    fit: str
    check: str
    by_station: xr.Dataset = field(repr=False, compare=False)

    @property
    def size_text(self) -> str:
        return f"{counted(self.n_steps, 'step')} at {counted(self.n_sites, self.site_noun)}"

    def count_text(self, flag: Flag) -> str:
        return f"{self.counts[flag]:,} ({percent(self.counts[flag], sum(self.counts.values()))})"

    def with_units(self, value: float) -> str:
        return f"{rounded(value)} {self.units}".strip()

    def __str__(self) -> str:
        shown = [flag for flag in Flag if self.counts[flag] or flag == Flag.FILLED]
        lines = [
            f"{self.name}: {self.size_text}, {self.period}",
            ", ".join(f"{flag_text(flag)} {self.count_text(flag)}" for flag in shown),
        ]
        if self.least_certain:
            lines.append(
                f"sd of the filled values: median {self.with_units(self.median_sd)}, "
                f"95% under {self.with_units(self.high_sd)}"
            )
        if self.least_certain and self.n_sites > 1:
            worst = [f"{s.name}: {self.with_units(s.mean_sd)}" for s in self.least_certain[:3]]
            lines.append(f"least certain: {'; '.join(worst)}")
        if self.n_empty:
            lines.append(f"no value at all: {counted(self.n_empty, self.site_noun)}")
        return "\n  ".join([*lines, *filter(None, [self.fit, self.check])])


def summarise(filled: xr.Dataset, n_least_certain: int = 10) -> list[VariableSummary]:
    """Summarise each filled variable. Lazy data are computed once, a chunk at a time."""
    records = [PlottedVariable.of(filled, name) for name in filled_variables(filled)]
    if not records:
        raise InputError(
            "Nothing here was filled: no variable has its _sd and _flag beside it. "
            "Give the output of `xtvd fill` or of reconstruct()."
        )
    totals = dask.compute(*(_totals(record.streamed()) for record in records))
    return [
        _summary(record, n_least_certain, *total)
        for record, total in zip(records, totals, strict=True)
    ]


def as_text(summaries: Iterable[VariableSummary]) -> str:
    return "\n".join(map(str, summaries))


def flag_text(flag: Flag) -> str:
    return flag.name.lower().replace("_", " ")


def rounded(value: float) -> str:
    """Three significant digits, in plain notation where that is short; a dash for NaN."""
    if not np.isfinite(value):
        return "–"
    value = float(f"{value:.3g}")
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}"


def percent(part: int, whole: int) -> str:
    """A share that never rounds some to none, or most to all."""
    text = f"{part / max(whole, 1):.1%}"
    return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text) if 0 < part < whole else text


def _totals(record: PlottedVariable) -> tuple[da.Array, da.Array, da.Array]:
    """Lazy: counts (flag, *space), the summed sd (*space) and the histogram of the sd."""
    flags = record.flags.data
    sd = record.ds[f"{record.name}_sd"].where(is_estimated(record.flags)).data
    histograms = sd.map_blocks(
        _histogram, new_axis=sd.ndim, chunks=(*[1] * sd.ndim, _N_BINS), dtype=np.int64
    )
    return (
        da.stack([(flags == int(flag)).sum(axis=0) for flag in Flag]),
        da.nansum(sd, axis=0, dtype=np.float64),
        histograms.sum(axis=tuple(range(sd.ndim))),
    )


def _histogram(sd: NDArray[np.floating]) -> NDArray[np.int64]:
    octaves = np.log2(np.maximum(sd[~np.isnan(sd)], 2.0**-_OCTAVES)) + _OCTAVES
    bins = np.minimum(np.rint(octaves * _BINS_AN_OCTAVE), _N_BINS - 1).astype(np.intp)
    return np.bincount(bins, minlength=_N_BINS).reshape(*[1] * sd.ndim, _N_BINS)


def _quantile(histogram: NDArray[np.int64], level: float) -> float:
    if not histogram.any():
        return np.nan
    found = int(np.searchsorted(histogram.cumsum(), level * histogram.sum()))
    return 2.0 ** (found / _BINS_AN_OCTAVE - _OCTAVES) if found else 0.0


def _summary(
    record: PlottedVariable,
    n_least_certain: int,
    counts: NDArray[np.int64],
    summed_sd: NDArray[np.float64],
    histogram: NDArray[np.int64],
) -> VariableSummary:
    sites, attrs = SiteIndex(record.ds, record.space), record.values.attrs
    by_flag = dict(zip(Flag, counts.reshape(len(Flag), -1), strict=True))
    n_observed = by_flag[Flag.OBSERVED] + by_flag[Flag.OUTLIER_KEPT] + by_flag[Flag.ADJUSTED]
    n_filled = by_flag[Flag.FILLED] + by_flag[Flag.OUTLIER_REPLACED]
    mean_sd = np.ravel(summed_sd) / np.where(n_filled > 0, n_filled, np.nan)
    worst = np.argsort(-mean_sd, kind="stable")[: min(n_least_certain, np.count_nonzero(n_filled))]
    columns = {"n_observed": n_observed, "n_filled": n_filled, "mean_sd": mean_sd}
    return VariableSummary(
        name=record.name,
        long_name=long_name(record.values),
        units=units_text(record.values.attrs.get("units")),
        period=period_text(record.ds[record.time]),
        n_steps=record.n_steps,
        n_sites=sites.size,
        site_noun=sites.noun,
        counts={flag: int(count.sum()) for flag, count in by_flag.items()},
        n_empty=int(np.count_nonzero(n_observed + n_filled == 0)),
        median_sd=_quantile(histogram, 0.5),
        high_sd=_quantile(histogram, 0.95),
        least_certain=tuple(
            StationSummary(int(i), name, int(n_observed[i]), int(n_filled[i]), float(mean_sd[i]))
            for i, name in zip(worst, sites.names(worst), strict=True)
        ),
        fit=str(attrs.get("xtvd_fit", "")),
        check=str(attrs.get("xtvd_check", "")),
        by_station=xr.Dataset(
            {name: (sites.space, column.reshape(sites.shape)) for name, column in columns.items()}
        ),
    )
