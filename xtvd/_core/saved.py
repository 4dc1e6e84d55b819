"""How a dataclass joins the format of saved models and checkpoints."""

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)

# Each class that a file may hold, with the names of its arrays' dimensions.
AXES: dict[type, dict[str, str]] = {}


def saved(**axes: str) -> Callable[[Class], Class]:
    """Let a dataclass be written and read, as in ``@saved(mean="site coefficient")``.

    Arrays that are not listed get numbered dimensions. The class's name and its fields' names
    become part of the file format. A field that is added later needs a default.
    """

    def register(kind: Class) -> Class:
        AXES[kind] = axes
        return kind

    return register
