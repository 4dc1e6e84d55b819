"""The real networks that the benchmarks score on, and the cells that they withhold."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import xtvd

# Each network's file and variable.
NETWORKS = {
    "brittany": ("brittany.nc", "tas"),
    "brazil": ("brazil.nc", "tas"),
    "us": ("us.nc", "tas"),
    "spain": ("spain.nc", "tas"),
    "europe": ("europe.nc", "tas"),
    "spain_rain": ("spain.nc", "pr"),
    "us_rain": ("us.nc", "pr"),
    "brazil_rain": ("brazil.nc", "pr"),
}
KINDS = {"scattered": 1, "outage": 2, "blackout": 3}

OUTAGE_STEPS = 30
_PAPER_STEPS = 3653


def load(folder: str | Path, name: str) -> xr.DataArray:
    """A network's variable, (time, station)."""
    file, variable = NETWORKS[name]
    return xr.load_dataset(Path(folder) / file)[variable]


def withhold(values: np.ndarray, seed: int = 0) -> np.ndarray:
    """Each observed cell's kind of gap, or 0 if it stays visible.

    As in the paper, 20% are scattered and there are 300 two-step blackouts in 3653 steps. Each
    station also has two outages in that time.
    """
    rng = np.random.default_rng(seed)
    n_steps = len(values)
    kinds = (rng.random(values.shape) < 0.2).astype(np.int8)
    n_outages, n_blackouts = (round(count * n_steps / _PAPER_STEPS) for count in (2, 300))
    for column in kinds.T:
        starts = rng.integers(0, n_steps - OUTAGE_STEPS, max(n_outages, 1))
        column[starts[:, None] + np.arange(OUTAGE_STEPS)] = KINDS["outage"]
    slots = rng.choice((n_steps - 2) // 3, n_blackouts, replace=False)
    kinds[3 * slots[:, None] + [1, 2]] = KINDS["blackout"]
    kinds[np.isnan(values)] = 0
    return kinds


@dataclass(frozen=True)
class Trial:
    """A fit and fill of a network without its withheld cells."""

    truth: xr.DataArray
    kinds: np.ndarray
    gappy: xr.Dataset
    model: xtvd.Model
    filled: xr.Dataset
    seconds: float

    @classmethod
    def run(cls, truth: xr.DataArray, mask: int = 0, **options: Any) -> "Trial":
        kinds = withhold(truth.values, mask)
        gappy = truth.where(kinds == 0).to_dataset()
        kinds[:, gappy[truth.name].count(truth.dims[0]).values == 0] = 0
        start = time.perf_counter()
        model = gappy.tvd.fit(**options)
        filled = model.reconstruct(gappy)
        seconds = time.perf_counter() - start
        return cls(truth, kinds, gappy, model, filled.reindex_like(truth), seconds)

    @property
    def error(self) -> np.ndarray:
        return (self.filled[self.truth.name] - self.truth).values

    @property
    def inside(self) -> np.ndarray:
        """Whether the truth is in the Gaussian 90% interval."""
        return np.abs(self.error) <= 1.645 * self.filled[f"{self.truth.name}_sd"].values

    def by_kind(self, values: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        """The mean of `values` over the withheld cells of each kind."""
        return np.array(
            [values[(self.kinds == k) & where].mean(dtype=float) for k in KINDS.values()]
        )

    @property
    def rmse(self) -> np.ndarray:
        return np.sqrt(self.by_kind(self.error**2))


def row(values: np.ndarray, form: str = ".3f") -> str:
    """Figures for the kinds of gap, as the docs' tables give them."""
    return " / ".join(format(value, form) for value in values)
