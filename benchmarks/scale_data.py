"""A simulated global network of any size, written without being held in memory."""

from pathlib import Path

import netCDF4
import numpy as np

_WAVES, _PERSISTENCE, _NOISE_SD = 100, 0.85, 0.7
_CHUNK_CELLS = 2**22
_OUTAGE_STEPS, _OUTAGE_SHARE, _SCATTERED_SHARE = 30, 0.15, 0.05


def write_network(path: Path, n_steps: int, n_stations: int, seed: int = 0) -> None:
    """Daily temperatures: a season, travelling waves and noise, with a fifth of them missing."""
    rng = np.random.default_rng(seed)
    lon = rng.uniform(-np.pi, np.pi, n_stations)
    lat = np.arcsin(rng.uniform(-0.85, 0.95, n_stations))
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    patterns = np.exp(4j * rng.standard_normal((_WAVES, 3)) @ points) * 3 / np.sqrt(_WAVES)
    patterns = np.vstack([patterns.real, -patterns.imag]).astype(np.float32)
    turn = _PERSISTENCE * np.exp(0.5j * rng.standard_normal(_WAVES))
    outages = rng.random((n_steps // _OUTAGE_STEPS + 2, n_stations), np.float32) < _OUTAGE_SHARE
    offsets = rng.integers(_OUTAGE_STEPS, size=n_stations)

    length, state = min(_CHUNK_CELLS // n_stations, 365, n_steps), np.zeros(_WAVES, complex)
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", n_steps)
        file.createDimension("station", n_stations)
        for name, dim, values, units in [
            ("time", "time", np.arange(n_steps), "days since 1980-01-01"),
            ("station", "station", np.arange(n_stations), "1"),
            ("lon", "station", np.degrees(lon), "degrees_east"),
            ("lat", "station", np.degrees(lat), "degrees_north"),
        ]:
            file.createVariable(name, values.dtype, dim)[:] = values
            file[name].units = units
        tas = file.createVariable(
            "tas", "f4", ("time", "station"), chunksizes=(length, n_stations), fill_value=np.nan
        )
        tas.setncatts({"units": "degC", "coordinates": "lon lat"})
        for start in range(0, n_steps, length):
            steps = np.arange(start, min(start + length, n_steps))[:, None]
            states = np.empty((len(steps), 2 * _WAVES), np.float32)
            for row in states:
                state = turn * state + rng.standard_normal((_WAVES, 2)) @ [0.5, 0.5j]
                row[:] = *state.real, *state.imag
            season = 27 * np.cos(lat) - 15 * np.sin(lat) * np.cos(2 * np.pi * steps / 365.25)
            block = states @ patterns + _NOISE_SD * rng.standard_normal(season.shape, np.float32)
            missing = np.take_along_axis(outages, (steps + offsets) // _OUTAGE_STEPS, axis=0)
            missing |= rng.random(block.shape, np.float32) < _SCATTERED_SHARE
            tas[start : start + length] = np.where(missing, np.nan, np.round(season + block, 1))
