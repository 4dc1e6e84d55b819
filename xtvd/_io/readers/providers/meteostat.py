"""Meteostat's bulk files that have a header, in which each value names its source."""

from xtvd._io.readers.providers.description import Element, FlagRule, Provider
from xtvd._io.tables.titles import Use

LAYOUTS = (
    Provider(
        "Meteostat",
        "UTC",
        marker="source",
        titles="year month (temp|tmin|tmax|prcp|rhum|wspd|pres)_source",
        flags=(
            FlagRule("{}_source", ".*(mosmix|forecast|era5|model).*", "from a model or a forecast"),
        ),
        elements=(
            Element("temp", "tas", "degC"),
            Element("tmin", "tasmin", "degC"),
            Element("tmax", "tasmax", "degC"),
            Element("dwpt", "tdps", "degC"),
            Element("rhum", "hurs", "%"),
            Element("prcp", "pr", "mm"),
            Element("snow", "snowfall", "cm"),
            Element("snwd", "snd", "cm"),
            Element("wdir", "wind_direction", "degree"),
            Element("wspd", "sfcWind", "km h-1"),
            Element("wpgt", "gust", "km h-1"),
            Element("pres", "psl", "hPa"),
            Element("tsun", "sund", "min"),
            Element("cldc", "clt", "okta"),
            Element("coco", use=Use.ANCILLARY),
            Element(".*_source", use=Use.FLAG),
        ),
    ),
)
