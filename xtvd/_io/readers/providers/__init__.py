"""Descriptions of providers' tables, which `described` applies. The first that fits is taken."""

import re

from xtvd._io.readers.providers import (
    bom,
    dwd,
    eccc,
    flux_towers,
    inmet,
    knmi,
    loggers,
    met_office,
    meteo_france,
    meteostat,
    noaa,
    usgs,
)

PROVIDERS = tuple(
    provider
    for module in (
        *(bom, dwd, eccc, flux_towers, inmet, knmi),
        *(loggers, met_office, meteo_france, meteostat, noaa, usgs),
    )
    for provider in module.LAYOUTS
)
NOT_OBSERVATIONS = re.compile(
    "|".join(rf"(^|[/\\])({module.NOTES})$" for module in (bom, dwd, flux_towers, met_office))
)
"""The names of the files that come with the observations, and hold none."""
