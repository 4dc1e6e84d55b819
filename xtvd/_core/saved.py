"""How a dataclass joins the format of saved models and checkpoints."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

Class = TypeVar("Class", bound=type)


@dataclass(frozen=True)
class Schema:
    """How files spell one class. Its Python name, and those of its fields, are free to change."""

    kind: type
    tag: str
    stored_as: Mapping[str, str]  # a field's name in files, where that is not its name in Python
    axes: Mapping[str, str]  # the dimensions of an array, by its field's name in Python


# The classes that a file may hold, by tag. Nothing else is ever built from a file.
SCHEMAS: dict[str, Schema] = {}


def saved(
    tag: str, /, stored_as: Mapping[str, str] | None = None, **axes: str
) -> Callable[[Class], Class]:
    """Let a dataclass be written and read, as in ``@saved("Loadings", mean="site coefficient")``.

    The `tag` names the class in files, and never changes once it is released. To rename a field,
    list its old name in `stored_as`. A field that is added later needs a default. Arrays that are
    not listed in `axes` get numbered dimensions.
    """

    def register(kind: Class) -> Class:
        if tag in SCHEMAS and SCHEMAS[tag].kind.__module__ != kind.__module__:
            raise TypeError(f"{SCHEMAS[tag].kind.__name__} already has the tag {tag!r}")
        SCHEMAS[tag] = Schema(kind, tag, stored_as or {}, axes)
        return kind

    return register
