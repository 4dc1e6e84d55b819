"""Put a file or a folder in place whole, or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from xtvd._errors import InputError

PathLike = str | os.PathLike[str]

_NO_SPACE = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")


def is_zarr(path: Path) -> bool:
    """Whether `path` is the folder of a Zarr store."""
    return path.is_dir() and any((path / mark).is_file() for mark in _ZARR_MARKS)


def require_suffix(path: PathLike | None, what: str, *suffixes: str) -> None:
    """A wrong suffix is often a slip that would overwrite some other file."""
    if path is not None and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {what} to {path}. End the name in {' or '.join(suffixes)}.")


def check_target(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse a place that cannot be written, or that holds an input. Returns it, links resolved."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if len(os.fsencode(target.name)) > 250:
        raise InputError(f"Cannot write {path}: the name is too long. Choose a shorter one.")
    for source in inputs:
        if _overlap(target, Path(os.path.realpath(Path(source).expanduser()))):
            raise InputError(
                f"Writing {path} would overwrite the input {source}. Choose another output name."
            )
    if not target.parent.is_dir():
        raise InputError(
            f"Cannot write {path}: the folder {target.parent} does not exist. Create it first."
        )
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only. Choose another folder.")
    if target.is_dir():
        if target.suffix.lower() != ".zarr" or not (is_zarr(target) or not any(target.iterdir())):
            raise InputError(f"Cannot write {path}: a folder has that name. Choose another name.")
    elif target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Choose another name.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
    return target


def _overlap(target: Path, source: Path) -> bool:
    # `samefile` also sees hard links, and file systems that ignore case.
    if target == source or (target.exists() and source.exists() and target.samefile(source)):
        return True
    return target in source.parents or (source in target.parents and is_zarr(source))


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Give a scratch path with the name of `path`, and move it there if the block succeeds.

    The block may make a file or a folder. Its parent is a private folder beside the target, on
    the same file system, which is removed whatever happens. An older file stays until the end.
    """
    target = check_target(path)
    folder = target.parent / f".xtvd-{secrets.token_hex(4)}.part"
    scratch = folder / Path(path).name
    try:
        folder.mkdir()
        yield scratch
        _move(scratch, target)
    except (OSError, RuntimeError) as error:
        # The NetCDF library hides the system's reason behind "HDF error".
        from_netcdf = "NetCDF: HDF error" in str(error)
        if from_netcdf or getattr(error, "errno", None) in _NO_SPACE or _is_full(target.parent):
            cause = f"{error}; the disk may be full" if from_netcdf else "the disk is full"
            raise InputError(
                f"Could not write {path}: {cause}, or a quota or size limit was reached. "
                "Free some space or choose another folder. Nothing was changed."
            ) from error
        if isinstance(error, OSError) and str(error.filename).startswith(str(folder)):
            raise InputError(
                f"Could not write {path}: {error.strerror}. Choose another name or folder."
            ) from error
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _is_full(folder: Path) -> bool:
    return shutil.disk_usage(folder).free < 2**16


def _move(scratch: Path, target: Path) -> None:
    if scratch.is_file():
        # A full disk may show only when the data are flushed, and a crash must not keep the
        # new name without the new data.
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, scratch)
    if not (target.exists() and (target.is_dir() or scratch.is_dir())):
        scratch.replace(target)
        return
    # No system call swaps folders portably, so the old one steps aside, and returns on failure.
    old = scratch.with_name(scratch.name + ".old")
    try:
        target.rename(old)
        scratch.rename(target)
    except BaseException:
        if old.exists() and not target.exists():
            old.rename(target)
        raise
