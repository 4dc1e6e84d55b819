"""What variables are taken for."""

import pytest

from xtvd._cf.recognition import ValueRange, recognise

RAIN, WARM = ValueRange(0, 2, 60, 0.6), ValueRange(-8, 11, 33, 0.002)
DAMP, ANGLES = ValueRange(20, 78, 100, 0), ValueRange(0, 190, 359, 0.01)


@pytest.mark.parametrize(
    ("name", "attrs", "values", "expected"),
    [
        ("RH", {"units": "mm"}, RAIN, "precipitation"),
        ("RH", {"units": "0.1 mm"}, RAIN, "precipitation"),
        ("RH", {}, RAIN, "precipitation"),
        ("RH", {}, DAMP, "relative humidity"),
        ("RHmin", {"units": "percent"}, DAMP, "minimum relative humidity"),
        ("x", {"long_name": "Rainfall, climate change network"}, RAIN, "precipitation"),
        ("x", {"long_name": "Grain yield in Ukraine"}, DAMP, "unknown quantity"),
        ("pr", {"units": "mm", "long_name": "Rain anomaly"}, WARM, "quantity with a sign"),
        ("pr", {"units": "mm"}, ValueRange(-40, 0, 60, 0), "quantity with a sign"),
        ("pr", {"units": "hPa"}, ValueRange(970, 1010, 1040, 0), "unknown quantity"),
        ("TX", {}, WARM, "maximum air temperature"),
        ("AirTC_Min", {"units": "degC", "long_name": "Air temp"}, WARM, "minimum air temperature"),
        ("v", {"standard_name": "dew_point_temperature", "long_name": "T"}, WARM, "dew point"),
        ("T", {"units": "degC", "long_name": "soil temperature"}, WARM, "temperature of something"),
        ("tas", {"units": "degC"}, ValueRange(265, 284, 306, 0), "temperature of something"),
        ("ws10", {"units": "kt", "long_name": "10 min mean"}, DAMP, "wind speed"),
        ("u10", {"units": "m/s", "long_name": "10 metre U wind component"}, DAMP, "quantity with"),
        ("WindGust", {"units": "km/h"}, DAMP, "strongest gust"),
        ("DD", {}, ANGLES, "wind direction"),
        ("DD", {}, ValueRange(1, 15, 30, 0), "unknown quantity"),
        ("x", {"units": "W/m2", "long_name": "direct solar radiation"}, RAIN, "global radiation"),
        ("x", {"units": "W/m2", "long_name": "net shortwave radiation"}, RAIN, "unknown quantity"),
        ("snow", {"units": "cm", "long_name": "snow depth"}, RAIN, "snow depth"),
    ],
)
def test_labels_units_and_values_decide(name, attrs, values, expected):
    assert recognise(name, attrs, values).describe().startswith(expected)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        ("tmin", "tavg", True),
        ("TN", "TX", True),
        ("dewpoint", "tasmax", True),
        ("dewpoint", "tasmin", False),
        ("wind_speed", "gust", True),
        ("ozone_min", "ozone_max", True),
        ("ozone_min", "salinity_max", False),
        ("soil_temp_min", "tas", False),
    ],
)
def test_relations(low, high, expected):
    assert recognise(low, {}).never_exceeds(recognise(high, {})) == expected
    assert not recognise(high, {}).never_exceeds(recognise(low, {}))


def test_limits_are_in_the_variables_units():
    assert recognise("tas", {"units": "degF"}).limits == pytest.approx((-139, 149))
    assert recognise("psl", {"units": "Pa"}).limits == pytest.approx((85_000, 110_000))
