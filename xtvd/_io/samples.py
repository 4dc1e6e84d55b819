"""The real station records that come with xtvd."""

from pathlib import Path

import xarray as xr

from xtvd._errors import InputError

SAMPLES = ("colorado", "ghent")


def open_sample(name: str) -> xr.Dataset:
    """Load one of the station records that come with xtvd. Nothing is downloaded.

    Parameters
    ----------
    name : {"colorado", "ghent"}
        ``"colorado"`` has monthly ``tasmax``, ``tasmin`` and ``pr`` at 376 stations from 1895 to
        1997, about 60% missing. ``"ghent"`` has 5-minute ``tas``, ``hurs`` and ``ps`` at 28 Belgian
        stations for 15 days of 2022, with outages of the whole network.

    Returns
    -------
    xarray.Dataset
        The record on (time, station), in memory. The data keep the terms of their sources, which
        the attributes ``source`` and ``license`` name.

    Examples
    --------
    >>> import xtvd
    >>> ds = xtvd.open_sample("colorado")
    >>> ds.tasmax.shape
    (1236, 376)
    >>> str(ds.station_name.sel(station="050848").values)
    'BOULDER'
    """
    if name not in SAMPLES:
        choices = " or ".join(map(repr, SAMPLES))
        raise InputError(f"There is no sample called {name!r}. Choose {choices}.")
    return xr.load_dataset(_folder() / f"{name}.nc", engine="netcdf4")


def _folder() -> Path:
    """A wheel carries the samples inside the package; a checkout has them beside it."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "sample_data"
    return installed if installed.is_dir() else package.parent / "sample_data"
