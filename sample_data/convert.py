"""Rebuild the sample records from the packages that publish them. README.md has the commands."""

import argparse
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import rdata
import xarray as xr

DIMS = ("time", "station")
LON = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
STATION = {"long_name": "station identifier", "cf_role": "timeseries_id"}
NAME = {"standard_name": "platform_name", "long_name": "station name"}

# Every sensor repeating itself this often, pressure to the pascal, is a dead link and not weather.
STUCK_STEPS = 3


def described(standard_name: str, long_name: str, units: str, **more: str) -> dict[str, str]:
    return {"standard_name": standard_name, "long_name": long_name, "units": units, **more}


def colorado(rda: Path) -> xr.Dataset:
    source = rdata.read_rda(rda)
    n_stations = len(source["CO.id"])
    time = pd.date_range(f"{source['CO.years'][0]}-01", f"{source['CO.years'][-1]}-12", freq="MS")

    def monthly(name: str) -> np.ndarray:
        return source[name].reshape(time.size, n_stations)

    def temperature(name: str, extreme: str) -> tuple:
        methods = f"time: {extreme} within days time: mean over days"
        attrs = described("air_temperature", f"mean daily {extreme} temperature", "degC")
        return DIMS, monthly(name), attrs | {"cell_methods": methods}

    rain = described(
        "lwe_thickness_of_precipitation_amount",
        "monthly precipitation",
        "mm",
        cell_methods="time: sum",
        comment="The source's values times 10: its help page says mm, but they are in cm.",
    )
    height = described("surface_altitude", "elevation", "m")
    return xr.Dataset(
        {
            "tasmax": temperature("CO.tmax", "maximum"),
            "tasmin": temperature("CO.tmin", "minimum"),
            "pr": (DIMS, np.round(10 * monthly("CO.ppt")), rain),
        },
        coords={
            "time": ("time", time, {"standard_name": "time", "axis": "T"}),
            "station": ("station", source["CO.id"], STATION),
            "station_name": ("station", np.strings.strip(source["CO.names"]), NAME),
            "lon": ("station", source["CO.loc"]["lon"].to_numpy(), LON),
            "lat": ("station", source["CO.loc"]["lat"].to_numpy(), LAT),
            "elevation": ("station", source["CO.elev"], height),
        },
        attrs={
            "title": "Monthly station records in and around Colorado, 1895 to 1997",
            "source": "NOAA station measurements, from COmonthlyMet in the R package fields 14.1",
            "references": "Nychka, Furrer, Paige and Sain, fields, doi:10.5065/D6W957CT",
            "license": "GPL-2.0-or-later",
        },
    )


def ghent(wheel: Path) -> xr.Dataset:
    with zipfile.ZipFile(wheel) as archive:
        rows = pd.read_csv(archive.open("metobs_toolkit/datafiles/demo_datafile.csv"), sep=";")
        sites = pd.read_csv(archive.open("metobs_toolkit/datafiles/demo_metadatafile.csv"))
    rows["time"] = pd.to_datetime(rows.pop("Datum") + " " + rows.pop("Tijd (UTC)"))
    rows = rows.set_index(["Vlinder", "time"]).sort_index()
    rows = rows[~stuck(rows)]
    time = pd.date_range("2022-09-01", "2022-09-15 23:55", freq="5min")

    def column(name: str, attrs: dict[str, str]) -> tuple:
        table = rows[name].unstack("Vlinder").reindex(index=time, columns=sites["Vlinder"])
        return DIMS, table.to_numpy(float), attrs

    return xr.Dataset(
        {
            "tas": column("Temperatuur", described("air_temperature", "air temperature", "degC")),
            "hurs": column("Vochtigheid", described("relative_humidity", "relative humidity", "%")),
            "ps": column("Luchtdruk", described("surface_air_pressure", "air pressure", "Pa")),
        },
        coords={
            "time": ("time", time, {"standard_name": "time", "axis": "T"}),
            "station": ("station", sites["Vlinder"].to_numpy(str), STATION),
            "station_name": ("station", (sites.stad + " " + sites.benaming).to_numpy(str), NAME),
            "lon": ("station", sites["lon"].to_numpy(), LON),
            "lat": ("station", sites["lat"].to_numpy(), LAT),
        },
        attrs={
            "title": "The VLINDER network of Ghent University, 1 to 15 September 2022",
            "source": "The demo data of MetObs-toolkit 1.1.1",
            "comment": f"Times are UTC. Runs of {STUCK_STEPS} or more repeats of a station's whole "
            "record are set to missing.",
            "license": "MIT; copyright (c) 2023 Atmospheric Physics group Ghent University",
        },
    )


def stuck(rows: pd.DataFrame) -> pd.Series:
    """Find the records that only repeat a station's last one, as its feed does in an outage."""
    readings = rows.dropna(axis="columns")
    repeats = (readings == readings.groupby("Vlinder").shift()).all(axis="columns")
    return repeats & (repeats.groupby((~repeats).cumsum()).transform("sum") >= STUCK_STEPS)


def write(ds: xr.Dataset, name: str) -> None:
    # Rounded readings take few distinct values, which compress better unshuffled.
    packed = {"dtype": "float32", "zlib": True, "complevel": 9, "shuffle": False}
    encoding: dict = dict.fromkeys(ds.data_vars, packed)
    encoding |= {key: {"_FillValue": None} for key in ds.coords if ds[key].dtype.kind == "f"}
    encoding["time"] = {"dtype": "int32"}
    ds = ds.assign_attrs(Conventions="CF-1.8", featureType="timeSeries")
    ds.to_netcdf(Path(__file__).with_name(name), encoding=encoding)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rda", type=Path, help="COmonthlyMet.rda, from the R package fields")
    parser.add_argument("wheel", type=Path, help="the wheel of metobs-toolkit")
    arguments = parser.parse_args()
    write(colorado(arguments.rda), "colorado.nc")
    write(ghent(arguments.wheel), "ghent.nc")
