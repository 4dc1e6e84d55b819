"""The labels of a homogenised record: its adjustment, its flags and its list of breaks."""

import json
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xtvd._cf.attributes import ADJUSTMENTS
from xtvd._cf.output import flag_attributes
from xtvd._errors import InputError
from xtvd._flags import Flag
from xtvd._labels.frame import Frame
from xtvd._labels.output import clear_companions
from xtvd._labels.values import adjusted_cells
from xtvd._labels.wording import listing, moment

# Attributes of the adjustment. A list in an attribute outlasts a concatenation, as a dimension of
# breaks would not.
_BREAKS, _METHOD = "xtvd_breaks", "xtvd_method"


class Break(NamedTuple):
    """One break of one variable. `factor` is NaN unless the variable is adjusted by one."""

    site: int
    step: int  # the first one after it
    size: float
    size_sd: float
    probability: float
    factor: float


class ListedBreak(NamedTuple):
    """A break as a homogenised record remembers it: by labels, which outlast a selection."""

    station: str
    date: str
    tick: float  # of the record's `TimeAxis`
    size: float
    size_sd: float
    probability: float


@dataclass(frozen=True, eq=False)
class Adjusted:
    """One variable's adjusted observations, what was added to them and its sd; each (N, M)."""

    value: Any
    adjustment: Any
    sd: Any
    by_factor: bool
    breaks: list[Break]


def breaks_table(frame: Frame, found: dict[str, list[Break]]) -> xr.Dataset:
    """The breaks of each variable along `break`, beside the stations' coordinates."""
    names = np.array([name for name, own in found.items() for _ in own], str)
    columns = np.array([one for own in found.values() for one in own], float)
    site, step, size, sd, probability, factor = columns.reshape(-1, len(Break._fields)).T
    dated = {k: v for k, v in frame.time_axis.times.attrs.items() if k in ("units", "calendar")}
    units = {frame.dataset[name].attrs.get("units") for name in found}
    measure = {"units": units.pop()} if len(units) == 1 and None not in units else {}
    table = {
        "variable": (names, "variable", {}),
        "break_station": (frame.sites.labels[site.astype(int)], "station", {}),
        "date": (frame.stamps.data[step.astype(int)], "first step after the break", dated),
        "size": (size, "mean after the break less that before it", measure),
        "size_sd": (sd, "standard error of the size", measure),
        "probability": (probability, "probability of a break within a year", {"units": "1"}),
        "factor": (factor, "amounts after the break over those before it", {"units": "1"}),
    }
    ours = {k: ("break", data, {"long_name": t, **more}) for k, (data, t, more) in table.items()}
    return frame.sites.coords.drop_vars(list(ours), errors="ignore").assign(ours)


def require_free_names(frame: Frame) -> None:
    """Refuse a variable of the user's that has the name of an adjustment."""
    ds = frame.dataset
    for name in frame.variables:
        taken = [name + suffix for suffix in ADJUSTMENTS if name + suffix in ds.variables]
        if taken and not has_adjustment(ds, name):
            raise InputError(
                f"The output needs the name {listing(taken)}, which is taken. Rename it."
            )


def with_adjustment(frame: Frame, name: str, new: Adjusted) -> Frame:
    """The frame with a variable adjusted and flagged, but not filled. Adjustments add up."""
    ds, added, sd = frame.dataset, new.adjustment, new.sd
    changed, listed = added != 0, [_listed(frame, one) for one in new.breaks]
    if (earlier := adjusted_cells(ds, name)) is not None:
        changed |= frame.stack(earlier)
    if has_adjustment(ds, name):
        before, before_sd = (frame.stack(ds.variables[name + s].fillna(0)) for s in ADJUSTMENTS)
        added, sd, listed = (
            added + before,
            np.hypot(sd, before_sd),
            listed_breaks(ds, name) + listed,
        )
    ds = clear_companions(ds, name, ("_sd", "_flag"))
    source, flag = ds.variables[name], np.where(changed, np.int8(Flag.ADJUSTED), np.int8(0))

    title = source.attrs.get("long_name") or name
    measure = {key: source.attrs[key] for key in ("units",) if key in source.attrs}
    if "units_metadata" in source.attrs:
        measure["units_metadata"] = "temperature: difference"
    described = {
        "long_name": f"adjustment of {title}",
        "comment": "Added to the observation, to bring it to the station's latest level.",
        _METHOD: "factor" if new.by_factor else "offset",
        _BREAKS: json.dumps(listed, separators=(",", ":")),
    }
    linked = str(source.attrs.get("ancillary_variables", "")).split()
    linked += [name + suffix for suffix in ADJUSTMENTS]
    arrays = {
        "": (new.value, source.attrs | {"ancillary_variables": " ".join(dict.fromkeys(linked))}),
        "_flag": (flag, flag_attributes(np.int8, adjusted=True)),
        "_adjustment": (added, described | measure),
        "_adjustment_sd": (
            sd,
            {"long_name": f"standard error of the adjustment of {title}"} | measure,
        ),
    }
    compression = {
        k: v for k, v in source.encoding.items() if k in ("zlib", "complevel", "shuffle")
    }
    variables = {}
    for suffix, (array, attrs) in arrays.items():
        variable = variables[name + suffix] = frame.unstack(array, name)
        variable.attrs, variable.encoding = attrs, dict(compression if suffix else source.encoding)
    return replace(frame, dataset=ds.assign(variables))


def with_own_adjustments(ds: xr.Dataset, name: str, members: xr.Variable) -> xr.Dataset:
    """The members of an adjusted record, replaced by these, which each have their own breaks."""
    shared, flag = ds.variables[f"{name}_adjustment"], ds.variables[f"{name}_flag"]
    source = ds.variables[name]
    own = (members - source).fillna(0) + shared
    own.attrs, own.encoding = shared.attrs, shared.encoding
    changed = (flag == Flag.OBSERVED) & (own != 0).any("member")
    codes = xr.where(changed, np.int8(Flag.ADJUSTED), flag).transpose(*flag.dims)
    source, sd = source.copy(data=members.data), f"{name}_adjustment_sd"
    linked = [other for other in source.attrs["ancillary_variables"].split() if other != sd]
    source.attrs["ancillary_variables"] = " ".join(linked)
    new = {name: source, f"{name}_flag": flag.copy(data=codes.data), f"{name}_adjustment": own}
    return ds.drop_vars(sd).assign(new)


def has_adjustment(ds: xr.Dataset, name: str) -> bool:
    """Whether a variable was homogenised, and still has its adjustment and that one's sd."""
    held = all(name + suffix in ds.variables for suffix in ADJUSTMENTS)
    return held and (
        _METHOD in ds[f"{name}_adjustment"].attrs or adjusted_cells(ds, name) is not None
    )


def is_by_factor(ds: xr.Dataset, name: str) -> bool:
    """Whether a homogenised variable was multiplied, and not shifted."""
    return bool(ds[f"{name}_adjustment"].attrs.get(_METHOD) == "factor")


def listed_breaks(ds: xr.Dataset, name: str) -> list[ListedBreak]:
    """The breaks that a homogenised variable remembers; none, if it has lost its attributes."""
    text = ds[f"{name}_adjustment"].attrs.get(_BREAKS, "[]")
    return [ListedBreak(*row) for row in json.loads(text)]


def with_breaks_scaled(attrs: dict[Any, Any], factor: float) -> dict[Any, Any]:
    """A variable's attributes after a change of units, which changes the sizes of listed breaks."""
    if _BREAKS not in attrs:
        return attrs
    listed = [ListedBreak(*row) for row in json.loads(attrs[_BREAKS])]
    scaled = [one._replace(size=one.size * factor, size_sd=one.size_sd * factor) for one in listed]
    return attrs | {_BREAKS: json.dumps(scaled, separators=(",", ":"))}


def _listed(frame: Frame, one: Break) -> ListedBreak:
    label, date = str(frame.sites.labels[one.site]), moment(frame.stamps.data[one.step])
    figures = (float(f"{x:.4g}") for x in (one.size, one.size_sd, one.probability))
    return ListedBreak(label, date, float(frame.time_axis.ticks[one.step]), *figures)
