"""Nested dataclasses to and from NetCDF groups, with no pickle.

A dataclass or a tuple of them is a group, whose `class` attribute is the tag that `@saved` gave it.
An array is a variable, and the other fields are JSON in the group's `fields` attribute.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import netCDF4
import numpy as np

from xtvd._core.saved import SCHEMAS

_TUPLE = "tuple"


@dataclass(frozen=True)
class Node:
    """A saved dataclass as a file spells it, before it is built. Migrations work on these."""

    tag: str
    members: dict[str, Any]  # arrays, plain values, nodes and tuples of them


def write_tree(group: netCDF4.Dataset, value: Any) -> None:
    """Write a dataclass, or a tuple of them, into an empty group."""
    axes = {}
    if isinstance(value, tuple):
        tag, members = _TUPLE, {f"item_{index}": item for index, item in enumerate(value)}
    else:
        (schema,) = (schema for schema in SCHEMAS.values() if schema.kind is type(value))
        names = {f.name: schema.stored_as.get(f.name, f.name) for f in fields(value)}
        tag, members = schema.tag, {names[name]: getattr(value, name) for name in names}
        axes = {names[name]: dims for name, dims in schema.axes.items()}
    plain = {}
    for name, member in members.items():
        if isinstance(member, np.ndarray):
            _write_array(group, name, member, axes.get(name))
        elif _holds_dataclass(member):
            write_tree(group.createGroup(name), member)
        else:
            plain[name] = member
    group.setncatts({"class": tag, "fields": json.dumps(plain, default=_plain)})


def read_tree(group: netCDF4.Dataset, migrate: Callable[[Any], Any] | None = None) -> Any:
    """The inverse of `write_tree`. Lists come back as tuples.

    `migrate` turns the nodes of an older format into those of the present one.
    """
    nodes = _read_nodes(group)
    return _built(nodes if migrate is None else migrate(nodes))


def _read_nodes(group: netCDF4.Dataset) -> Node | tuple[Any, ...]:
    group.set_auto_maskandscale(False)
    members = {name: _frozen(item) for name, item in json.loads(group.getncattr("fields")).items()}
    for name, variable in group.variables.items():
        boolean = "flag_meanings" in variable.ncattrs()
        members[name] = np.asarray(variable[...], bool if boolean else None)
    members |= {name: _read_nodes(child) for name, child in group.groups.items()}
    if (tag := group.getncattr("class")) == _TUPLE:
        return tuple(members[f"item_{index}"] for index in range(len(members)))
    return Node(tag, members)


def _built(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_built, value))
    if not isinstance(value, Node):
        return value
    schema = SCHEMAS[value.tag]
    names = {stored: name for name, stored in schema.stored_as.items()}
    return schema.kind(**{names.get(key, key): _built(item) for key, item in value.members.items()})


def _holds_dataclass(value: Any) -> bool:
    return is_dataclass(value) or (isinstance(value, tuple) and any(map(_holds_dataclass, value)))


def _write_array(group: netCDF4.Dataset, name: str, array: np.ndarray, axes: str | None) -> None:
    dims = axes.split() if axes else [f"{name}_{axis}" for axis in range(array.ndim)]
    for dim, size in zip(dims, array.shape, strict=True):
        if dim not in group.dimensions:
            group.createDimension(dim, size)
    stored = array.view(np.int8) if array.dtype == bool else array
    variable = group.createVariable(name, stored.dtype, dims, fill_value=False)
    if array.dtype == bool:
        variable.setncatts({"flag_values": np.arange(2, dtype="i1"), "flag_meanings": "false true"})
    if array.size:
        variable[...] = stored


def _plain(value: np.generic) -> Any:
    return value.item()


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
