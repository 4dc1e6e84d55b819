"""Australia's Bureau of Meteorology: the daily and monthly files of Climate Data Online."""

from dataclasses import replace

from xtvd._io.readers.providers.description import Effect, Element, FlagRule, Provider
from xtvd._io.tables.titles import Use

NOTES = r"IDCJAC\w+_Note\.txt"
_STATION = "(bureau_of_meteorology_)?station_number"
_DAYS = "period_over_which.*|days_of_accumulation.*"

_ROWS = Provider(
    "Australian Bureau of Meteorology",
    "Local time. A day's rain falls in the 24 hours to 9 am on its date",
    marker="product",
    titles=f"product_code {_STATION} year",
    roles={"station": _STATION},
    flags=(FlagRule(_DAYS, r"[2-9]|\d\d+", "taken over several days", Effect.SEVERAL_DAYS),),
    elements=(
        Element("rainfall_amount|monthly_precipitation_total", "pr"),
        Element("(mean_)?maximum_temperature", "tasmax"),
        Element("(mean_)?minimum_temperature", "tasmin"),
        Element(".*solar_exposure", long_name="global radiation"),
        Element(_DAYS, use=Use.UNREAD),
        Element("product_code", use=Use.ANCILLARY),
    ),
)


def _with_row_for_each_year(product: str, quantity: str, units: str) -> Provider:
    """Only the product's code says what such a table holds."""
    return replace(
        _ROWS,
        titles=f"{_ROWS.titles} jan dec",
        holds={"product_code": product},
        elements=(Element("value", quantity, units, name=quantity), *_ROWS.elements),
    )


LAYOUTS = (
    _with_row_for_each_year("IDCJAC0001", "pr", "mm"),
    _with_row_for_each_year("IDCJAC0002", "tasmax", "degC"),
    _with_row_for_each_year("IDCJAC0004", "tasmin", "degC"),
    _ROWS,
)
