"""A folder that holds a fit's progress, so that a fit which is cut short can go on.

Each group has a JSON file that says what is being fitted. Each of its regions has a NetCDF file
for each step under way, and in the end one for its result. A later stage that runs as a job has a
result for each variable too. Every file is replaced atomically.
"""

import hashlib
import json
import shutil
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xtvd._core.preprocess.transform import Transform
from xtvd._errors import InputError
from xtvd._io import atomic_path, open_netcdf4
from xtvd._labels.wording import listing
from xtvd._storage.tree import read_tree, write_tree
from xtvd._version import __version__

# Raise it with any change to what is written, or to the steps of a fit.
# Format 1 lacks the transforms, and some fields that have defaults.
FORMAT_VERSION = 2

RESULT = "result"
_SCRATCH = ".xtvd-*.part"
# These change no result, or only through the data that they select.
_UNCOMPARED = {"progress", "checkpoint", "dims", "variables"}


@dataclass(frozen=True)
class CheckpointStore:
    """The files of one `part` of a fit. It can be sent to a worker that sees the same disk."""

    manifest: Path
    part: str

    def read(self, step: str) -> Any:
        """What was last written of a step of the fit, or None."""
        self._require_folder()
        if not (path := self._path(step)).exists():
            return None
        try:
            with open_netcdf4(path) as file:
                return read_tree(file)
        except (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"The checkpoint file {str(path)!r} is damaged ({error}). Delete it, and that part "
                "of the fit will be done again."
            ) from error

    def write(self, step: str, state: Any) -> None:
        """Keep a step's state. The `RESULT` makes the other steps needless."""
        self._require_folder()
        with (
            atomic_path(self._path(step)) as scratch,
            open_netcdf4(scratch, "w") as file,
        ):
            write_tree(file, state)
        if step == RESULT:
            for path in set(self.manifest.parent.glob(self._path("*").name)) - {self._path(step)}:
                path.unlink(missing_ok=True)

    def has(self, step: str) -> bool:
        return self._path(step).exists()

    def _path(self, step: str) -> Path:
        return self.manifest.with_suffix(f".{self.part}.{step.replace(' ', '-')}.nc")

    def _require_folder(self) -> None:
        if not self.manifest.exists():
            raise InputError(
                f"The checkpoint {str(self.manifest.parent)!r} has gone, or a worker cannot see "
                "it. Keep it until the fit ends, on a disk that all the workers share."
            )


def fingerprint(arrays: Iterable[Any]) -> str:
    """A hash of some numbers, which does not depend on the types that hold them."""
    digest = hashlib.sha256()
    for array in map(np.asarray, arrays):
        exact = array.astype("<u8" if array.dtype.kind in "iu" else "<f8")
        digest.update(str(array.shape).encode() + np.nan_to_num(exact, nan=np.inf).tobytes())
    return digest.hexdigest()


def is_format_1(folder: str | None) -> bool:
    """Whether there is a checkpoint of that format, whose fit must go on as it began."""
    try:
        first = None if folder is None else Path(folder).expanduser() / "fit-0.json"
        return first is not None and json.loads(first.read_text())["xtvd_checkpoint_format"] == 1
    except (OSError, ValueError, LookupError, TypeError):
        return False


def recorded_transforms(
    folder: str, variables: tuple[str, ...], names: tuple[str, ...]
) -> tuple[Transform, ...] | None:
    """The transforms that a checkpoint began these variables with, if it records them.

    `open_checkpoint` refuses one that is damaged or another's.
    """
    try:
        job = json.loads(_manifest(Path(folder), variables, names[0]).read_text())
        return tuple(Transform(*job["transforms"][name]) for name in names)
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _manifest(folder: Path, variables: tuple[str, ...], name: str) -> Path:
    return folder.expanduser() / f"fit-{variables.index(name)}.json"


def open_checkpoint(
    given: str,
    *,
    variables: tuple[str, ...],
    transforms: dict[str, Transform],
    options: dict[str, Any],
    defaults: dict[str, Any],
    data: str,
    plan: str,
) -> Path:
    """Start or check the checkpoint of the group that has these `transforms`; give its manifest.

    `given` is its folder, and `options` are those that differ from their `defaults`. `data` and
    `plan` are fingerprints: of what is fitted, and of the regions and their sizes.
    """
    folder, name = _prepared(given), next(iter(transforms))
    manifest = _manifest(folder, variables, name)
    job = {
        "xtvd_checkpoint_format": FORMAT_VERSION,
        "xtvd_version": __version__,
        "variables": variables,
        "options": {k: v for k, v in options.items() if k not in _UNCOMPARED},
        "transforms": {key: astuple(transform) for key, transform in transforms.items()},
        "data": data,
        "plan": plan,
    }
    text = json.dumps(job, indent=1) + "\n"
    if not manifest.exists():
        for stray in folder.glob(f"{manifest.stem}.*.nc"):  # nothing vouches for them
            stray.unlink()
        with atomic_path(manifest) as scratch:
            scratch.write_text(text)
        return manifest
    try:
        reason = _difference(json.loads(manifest.read_text()), json.loads(text), defaults, name)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        reason = f"is damaged: {manifest.name} cannot be read"
    if reason is not None:
        raise InputError(
            f"The checkpoint {given!r} {reason}. To start afresh, delete it or give "
            "another `checkpoint`."
        )
    return manifest


def _prepared(given: str) -> Path:
    folder = Path(given).expanduser().absolute()
    try:
        if not folder.exists():
            folder.mkdir()
        names = [path for path in folder.iterdir() if not path.match(_SCRATCH)]
    except NotADirectoryError:
        raise InputError(
            f"The checkpoint {given!r} is a file, and an xtvd checkpoint is a folder. "
            "Delete it, or give another `checkpoint`."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot keep a checkpoint at {given!r}: {error.strerror}. Give a place in a folder "
            "that exists and can be written."
        ) from error
    if names and not any(path.match("fit-*.json") for path in names):
        raise InputError(
            f"The folder {given!r} holds other files, and no xtvd checkpoint. "
            "Give `checkpoint` a new or empty folder."
        )
    for scratch in folder.glob(_SCRATCH):  # left by a kill in mid-write
        shutil.rmtree(scratch, ignore_errors=True)
    return folder


def _difference(
    old: dict[str, Any], new: dict[str, Any], defaults: dict[str, Any], name: str
) -> str | None:
    """Why the `old` job cannot be carried on as the `new` one."""
    if (version := old["xtvd_checkpoint_format"]) > FORMAT_VERSION:
        return (
            f"has format {version}, from xtvd {old['xtvd_version']}, and this xtvd reads up to "
            f"{FORMAT_VERSION}"
        )
    if old["variables"] != new["variables"]:
        return f"is from other data: {listing(old['variables'])}, not {listing(new['variables'])}"
    before, now = (defaults | job["options"] for job in (old, new))
    if version == 1 and now["joint"] is False:  # which was the default then
        now["joint"] = defaults["joint"]
    if changed := [key for key in before if before[key] != now.get(key)]:
        listed = (f"{key}={before[key]!r}, not {now.get(key)!r}" for key in changed)
        return f"is from a fit with other options: {'; '.join(listed)}"
    if old["data"] != new["data"]:
        return f"is from other data: the values, times, sites or covariates of {name!r} differ"
    if old["plan"] != new["plan"]:
        return f"has other regions or default sizes (it is from xtvd {old['xtvd_version']})"
    return None
