"""Nested dataclasses to and from NetCDF groups, with no pickle.

A dataclass or a tuple of them is a group, an array is a variable, and the other fields are JSON in
the group's `fields` attribute. Only the classes marked `@saved` can be built from
a file. Their names and their fields' names are part of the format: renaming one needs a migration.
"""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import netCDF4
import numpy as np

from xtvd._core.saved import AXES


def write_tree(node: netCDF4.Dataset, value: Any) -> None:
    """Write a dataclass, or a tuple of them, into an empty group."""
    if isinstance(value, tuple):
        members = {f"item_{index}": item for index, item in enumerate(value)}
    else:
        members = {field.name: getattr(value, field.name) for field in fields(value)}
    plain = {}
    for name, member in members.items():
        if isinstance(member, np.ndarray):
            _write_array(node, name, member, AXES[type(value)].get(name))
        elif is_dataclass(member) or (isinstance(member, tuple) and any(map(is_dataclass, member))):
            write_tree(node.createGroup(name), member)
        else:
            plain[name] = member
    kind = "tuple" if isinstance(value, tuple) else type(value).__name__
    node.setncatts({"class": kind, "fields": json.dumps(plain, default=_plain)})


def read_tree(node: netCDF4.Dataset) -> Any:
    """The inverse of `write_tree`. Lists come back as tuples."""
    node.set_auto_maskandscale(False)
    members = {name: _frozen(item) for name, item in json.loads(node.getncattr("fields")).items()}
    for name, variable in node.variables.items():
        boolean = "flag_meanings" in variable.ncattrs()
        members[name] = np.asarray(variable[...], bool if boolean else None)
    members |= {name: read_tree(group) for name, group in node.groups.items()}
    if node.getncattr("class") == "tuple":
        return tuple(members[f"item_{index}"] for index in range(len(members)))
    return {kind.__name__: kind for kind in AXES}[node.getncattr("class")](**members)


def _write_array(node: netCDF4.Dataset, name: str, array: np.ndarray, axes: str | None) -> None:
    dims = axes.split() if axes else [f"{name}_{axis}" for axis in range(array.ndim)]
    for dim, size in zip(dims, array.shape, strict=True):
        if dim not in node.dimensions:
            node.createDimension(dim, size)
    stored = array.view(np.int8) if array.dtype == bool else array
    variable = node.createVariable(name, stored.dtype, dims, fill_value=False)
    if array.dtype == bool:
        variable.setncatts({"flag_values": np.arange(2, dtype="i1"), "flag_meanings": "false true"})
    if array.size:
        variable[...] = stored


def _plain(value: np.generic) -> Any:
    return value.item()


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
