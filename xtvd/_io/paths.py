"""From paths, globs and folders to files, and the error for a file that cannot be read."""

import glob
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from xtvd._errors import InputError
from xtvd._io.atomic import PathLike, is_zarr

Paths = PathLike | Iterable[PathLike]

_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, OverflowError),
    *(zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile),
)
_NOT_DATA = re.compile(
    r"^(\.|~\$|__macosx$|readme|licen[cs]e|thumbs\.db$|desktop\.ini$)"
    r"|^_(success|(common_)?metadata)$"
    r"|\.(md|rst|pdf|html?|docx?|png|jpe?g|svg|py|r|sh|ipynb|md5|sha256)$",
    re.IGNORECASE,
)


def input_files(paths: Paths) -> list[Path]:
    """The files and Zarr stores that `paths` stand for, each once, with globs and folders expanded.

    Hidden files, pictures and documents in a folder are left out.
    """
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if not isinstance(paths, Iterable):
        raise InputError(f"Expected a path or a list of paths, not {type(paths).__name__}.")
    found: dict[str, Path] = {}
    for given in paths:
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"Expected a path or a list of paths, not {type(given).__name__}.")
        for path in _expand(os.path.expanduser(given)):
            found.setdefault(os.path.realpath(path), path)
    if not found:
        raise InputError("No input was given. Name at least one file, folder or pattern.")
    return list(found.values())


def _expand(pattern: str) -> list[Path]:
    if re.match(r"[a-z0-9]{2,}://", pattern):
        raise InputError(f"{pattern} is a web address. Download the file and give its path.")
    # A real name wins over its reading as a pattern: "data [old].csv" is not a glob.
    matches = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    if not matches:
        raise InputError(f"No file matches {pattern!r}. Check the path and the working folder.")
    files: list[Path] = []
    for match in map(Path, matches):
        if match.is_dir() and not is_zarr(match):
            files += _walk(match, set())
        elif len(matches) == 1 or (is_data(match.name) and ".zarr" not in str(match.parent)):
            files.append(match)
    if not files:
        raise InputError(f"{pattern} holds no data files. Check the path.")
    return files


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    with damage_named(str(folder)):
        entries = sorted(folder.iterdir())
    for entry in entries:
        if not is_data(entry.name):
            continue
        if entry.is_dir() and not is_zarr(entry):
            yield from _walk(entry, seen)
        else:
            yield entry


def is_data(name: str) -> bool:
    """Whether a file of this name, found in a folder or an archive, may hold records."""
    return not any(_NOT_DATA.search(part) for part in PurePosixPath(name).parts if part != "..")


@contextmanager
def damage_named(name: str) -> Iterator[None]:
    """Turn the many errors of the file and compression libraries into one that names the file."""
    try:
        yield
    except InputError:
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the file.") from error
    except _DAMAGE as error:
        raise InputError(f"{name} is truncated or corrupt ({error}). Fetch it again.") from error
