"""Simulated records whose answer is known: the first two experiments of Luttinen et al. (2014).

Each simulator returns a Dataset on (time, station) whose only data variable is the noisy, gappy
``y``. The answers are coordinates, so ``ds.tvd.fit()`` never sees them and they stay beside the
result of ``ds.tvd.reconstruct()``.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xtvd._errors import InputError

__all__ = ["advection_diffusion", "signal"]

Floats = NDArray[np.float64]


def signal(
    seed: int = 0,
    n_steps: int = 1000,
    *,
    noise: float = 0.1,
    n_gaps: int = 7,
    gap_length: int = 15,
    missing: float = 0.2,
) -> xr.Dataset:
    """Simulate one sine wave whose frequency rises and falls.

    The signal is sin(2πa(n + c·sin(2πbn))) with a = 0.1, b = 0.01 and c = 8, so its period swings
    between about 7 and 20 steps. No constant linear dynamics can follow it across a gap.

    Parameters
    ----------
    seed : int
        Sets the noise and the places of the gaps. The signal itself is always the same.
    n_steps : int
        Length of the record.
    noise : float
        Standard deviation of the noise.
    n_gaps, gap_length : int
        Number of long gaps, and the steps in each. They touch neither each other nor the ends.
    missing : float
        Chance that any other value is missing.

    Returns
    -------
    xarray.Dataset
        ``y`` (time, station) for one station, with the coordinates ``truth`` (time, station), the
        signal without noise, and ``in_gap`` (time), true in the long gaps.

    Examples
    --------
    >>> import xtvd
    >>> ds = xtvd.simulate.signal(seed=0)
    >>> dict(ds.sizes)
    {'time': 1000, 'station': 1}
    >>> int(ds.in_gap.sum())
    105
    >>> round(float((ds.y - ds.truth).std()), 1)
    0.1
    """
    _check_record(seed, n_steps, noise, n_gaps, gap_length, missing)
    n = np.arange(n_steps)
    truth = np.sin(2 * np.pi * 0.1 * (n + 8 * np.sin(2 * np.pi * 0.01 * n)))
    rng = np.random.default_rng(seed)
    ds = _observe(truth[:, None], rng, noise, n_gaps, gap_length, missing)
    return ds.assign_attrs(title="Simulated signal with changing frequency", seed=seed)


def advection_diffusion(
    seed: int = 0,
    n_steps: int = 2000,
    n_stations: int = 100,
    *,
    size: int = 32,
    diffusivity: float = 0.08,
    damping: float = 0.02,
    velocity_sd: float = 1.0,
    persistence: float = 0.98,
    source_length: float = 4.0,
    noise: float = 0.1,
    n_gaps: int = 18,
    gap_length: int = 15,
    missing: float = 0.2,
) -> xr.Dataset:
    """Simulate stations in a field that a changing wind carries around a torus.

    The field follows ∂f/∂t = δ∇²f − v·∇f − λf + R, with a random source R, and is scaled to a
    standard deviation of 1. The wind v is the same everywhere and wanders in time:
    v(t + 1) = √ρ·v(t) + √(1 − ρ)·ξ. Lengths are in grid cells and times in steps.

    Parameters
    ----------
    seed : int
        Sets the field, the wind, the stations, the noise and the gaps.
    n_steps, n_stations : int
        Size of the record. Each station has a grid cell of its own, chosen at random.
    size : int
        Cells along each side of the torus.
    diffusivity, damping : float
        δ and λ. The damping must be positive, or the field's mean would drift without limit.
    velocity_sd : float
        Standard deviation of each component of the wind. With 0 the dynamics are constant.
    persistence : float
        ρ, from 0 (a new wind at every step) to 1 (a steady wind).
    source_length : float
        The source's correlation at a distance r is exp(−r² / (2·source_length²)).
    noise : float
        Standard deviation of the noise.
    n_gaps, gap_length : int
        Number of gaps in the whole network, and the steps in each.
    missing : float
        Chance that any other value is missing.

    Returns
    -------
    xarray.Dataset
        ``y`` (time, station), with the coordinates ``truth`` (time, station), the field without
        noise; ``in_gap`` (time), true in the network's gaps; ``velocity_x`` and ``velocity_y``
        (time), the wind that carried the field into each step; and ``x_position`` and
        ``y_position`` (station).

    Examples
    --------
    >>> import xtvd
    >>> ds = xtvd.simulate.advection_diffusion(seed=1, n_steps=400, n_stations=30, n_gaps=4)
    >>> list(ds.data_vars), ds.y.shape
    (['y'], (400, 30))
    >>> bool(ds.y.sel(time=ds.in_gap).isnull().all())
    True
    >>> ds.velocity_x.dims
    ('time',)
    """
    _check_record(seed, n_steps, noise, n_gaps, gap_length, missing)
    _check_count("size", size, 2)
    _check_count("n_stations", n_stations, 1)
    if n_stations > size**2:
        raise InputError(
            f"n_stations={n_stations} is more than the {size**2} cells of the grid. "
            "Ask for fewer stations or a larger size."
        )
    _check_range("diffusivity", diffusivity)
    _check_range("velocity_sd", velocity_sd)
    _check_range("source_length", source_length)
    _check_range("persistence", persistence, most=1)
    if not 0 < damping < np.inf:
        raise InputError(f"damping must be a number above 0, not {damping!r}.")

    rng = np.random.default_rng(seed)
    rows, columns = np.divmod(np.sort(rng.choice(size**2, n_stations, replace=False)), size)
    velocity = velocity_sd * _wander(rng, n_steps, persistence)

    # On a torus each Fourier mode evolves alone, so a step is exact: a decay and a phase shift.
    ky = 2 * np.pi * np.fft.fftfreq(size)[:, None]
    kx = 2 * np.pi * np.fft.rfftfreq(size)
    decay = np.exp(-damping - diffusivity * (kx**2 + ky**2))
    source = np.exp(-(kx**2 + ky**2) * source_length**2 / 4)
    stationary = source / np.sqrt(1 - decay**2)
    field_sd = np.linalg.norm(np.fft.irfft2(stationary, s=(size, size)))

    # Starting from the stationary distribution leaves no spin-up to throw away.
    modes = stationary * np.fft.rfft2(rng.standard_normal((size, size)))
    truth = np.empty((n_steps, n_stations))
    for n, (vx, vy) in enumerate(velocity):
        modes *= decay * np.exp(-1j * (kx * vx + ky * vy))
        modes += source * np.fft.rfft2(rng.standard_normal((size, size)))
        truth[n] = np.fft.irfft2(modes, s=(size, size))[rows, columns] / field_sd

    ds = _observe(truth, rng, noise, n_gaps, gap_length, missing)
    return ds.assign_coords(
        velocity_x=("time", velocity[:, 0], {"long_name": "true wind along x, in cells a step"}),
        velocity_y=("time", velocity[:, 1], {"long_name": "true wind along y, in cells a step"}),
        x_position=("station", columns, {"long_name": "position along x, in cells"}),
        y_position=("station", rows, {"long_name": "position along y, in cells"}),
    ).assign_attrs(title="Simulated advection-diffusion process", seed=seed)


def _wander(rng: np.random.Generator, n_steps: int, persistence: float) -> Floats:
    """Two stationary autoregressive series of unit variance, (n_steps, 2)."""
    series = rng.standard_normal((n_steps, 2))
    for n in range(1, n_steps):
        series[n] = np.sqrt(persistence) * series[n - 1] + np.sqrt(1 - persistence) * series[n]
    return series


def _observe(
    truth: Floats,
    rng: np.random.Generator,
    noise: float,
    n_gaps: int,
    gap_length: int,
    missing: float,
) -> xr.Dataset:
    """Add noise and gaps to `truth` (time, station), and label the result."""
    n_steps, n_stations = truth.shape
    values = truth + noise * rng.standard_normal(truth.shape)
    values[rng.random(truth.shape) < missing] = np.nan
    in_gap = _place_gaps(rng, n_steps, n_gaps, gap_length)
    values[in_gap] = np.nan
    dims = ("time", "station")
    return xr.Dataset(
        {"y": (dims, values, {"long_name": "simulated measurement"})},
        coords={
            "time": ("time", np.arange(n_steps), {"long_name": "time step", "axis": "T"}),
            "station": np.arange(n_stations),
            "truth": (dims, truth, {"long_name": "true value, without noise"}),
            "in_gap": ("time", in_gap, {"long_name": "in a long gap at every station"}),
        },
    )


def _place_gaps(
    rng: np.random.Generator, n_steps: int, n_gaps: int, gap_length: int
) -> NDArray[np.bool_]:
    """Put one gap at random in each of `n_gaps` equal stretches of the record."""
    in_gap = np.zeros(n_steps, dtype=bool)
    for i in range(n_gaps):
        first, end = i * n_steps // n_gaps, (i + 1) * n_steps // n_gaps
        # Data on both sides make every gap an interpolation of the stated length.
        margin = max(1, (end - first - gap_length) // 4)
        start = rng.integers(first + margin, end - margin - gap_length, endpoint=True)
        in_gap[start : start + gap_length] = True
    return in_gap


def _check_record(
    seed: int, n_steps: int, noise: float, n_gaps: int, gap_length: int, missing: float
) -> None:
    _check_count("seed", seed, 0)
    _check_count("n_steps", n_steps, 1)
    _check_count("n_gaps", n_gaps, 0)
    _check_count("gap_length", gap_length, 1)
    _check_range("noise", noise)
    _check_range("missing", missing, most=1)
    needed = n_gaps * (gap_length + 2)
    if needed > n_steps:
        raise InputError(
            f"{n_gaps} gaps of {gap_length} steps need n_steps of at least {needed}, not "
            f"{n_steps}. Raise n_steps, or lower n_gaps or gap_length."
        )


def _check_count(name: str, value: int, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def _check_range(name: str, value: float, most: float = np.inf) -> None:
    if not (np.isfinite(value) and 0 <= value <= most):
        limits = "of at least 0" if most == np.inf else f"from 0 to {most:g}"
        raise InputError(f"{name} must be a number {limits}, not {value!r}.")
