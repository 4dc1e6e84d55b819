"""From paths, globs and folders to the bytes of each file, through compression and archives."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from xtvd._errors import InputError
from xtvd._io.atomic import PathLike, is_zarr

Paths = PathLike | Iterable[PathLike]

MAX_FILE_BYTES = 2 * 2**30
MAX_ARCHIVE_BYTES = 32 * 2**30
MAX_RATIO = 200
"""Station records shrink some 5 to 50 times. Far more is a mistake, or made to exhaust memory."""
_ALWAYS_ALLOWED = 2**26
_MAX_DEPTH = 3
_BATCH_FILES, _BATCH_BYTES = 64, 2**24

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, OverflowError),
    *(zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile),
)
_NOT_DATA = re.compile(
    r"^(\.|~\$|__macosx$|readme|licen[cs]e|thumbs\.db$|desktop\.ini$)"
    r"|\.(md|rst|pdf|html?|docx?|png|jpe?g|svg|py|r|sh|ipynb|md5|sha256)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Source:
    """A file, or one member of an archive that can be read without the others."""

    path: Path
    size: int
    member: str | None = None
    offset: int | None = None
    """Where a tar member starts."""

    @property
    def name(self) -> str:
        return str(self.path) if self.member is None else _inside(str(self.path), self.member)


def _inside(archive: str, member: str) -> str:
    return f"{archive}/{member.removeprefix('./')}"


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
        elif len(matches) == 1 or (_is_data(match.name) and ".zarr" not in str(match.parent)):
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
        if not _is_data(entry.name):
            continue
        if entry.is_dir() and not is_zarr(entry):
            yield from _walk(entry, seen)
        else:
            yield entry


def _is_data(name: str) -> bool:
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


def list_sources(path: Path) -> list[Source]:
    """The members of a zip or a plain tar archive; or else the file itself."""
    if is_zarr(path):
        return [Source(path, _BATCH_BYTES)]
    with damage_named(str(path)):
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Save its content to one first.")
        with path.open("rb") as file:
            head = file.read(512)
            file.seek(0)
            if _is_zip(head):
                with zipfile.ZipFile(file) as archive:
                    members = _zip_members(archive, str(path), size)
                return [Source(path, each.file_size, each.filename) for each in members]
            if _is_tar(head):
                with tarfile.open(fileobj=file, mode="r:") as tar:
                    entries = list(_tar_members(tar, str(path), file))
                return [Source(path, each.size, each.name, each.offset_data) for each in entries]
    return [Source(path, size)]


def batches(sources: list[Source]) -> list[list[Source]]:
    """Neighbouring sources in groups that are each worth one dask task."""
    groups: list[list[Source]] = []
    size = 0
    for source in sources:
        if not groups or len(groups[-1]) == _BATCH_FILES or size + source.size > _BATCH_BYTES:
            groups.append([])
            size = 0
        groups[-1].append(source)
        size += source.size
    return groups


def contents(source: Source, zips: dict[Path, zipfile.ZipFile]) -> Iterator[tuple[str, bytes]]:
    """The name and plain bytes of each file in `source`. The caller closes what `zips` gains."""
    with damage_named(source.name):
        if source.member is not None and source.offset is None:
            if source.path not in zips:
                zips[source.path] = zipfile.ZipFile(source.path)
            with zips[source.path].open(source.member) as member:
                data = member.read(source.size)
            yield from _unpack(source.name, io.BytesIO(data))
            return
        with source.path.open("rb") as file:
            if source.offset is None:
                yield from _unpack(source.name, file)
            else:
                file.seek(source.offset)
                yield from _unpack(source.name, io.BytesIO(file.read(source.size)))


def _unpack(
    name: str, file: IO[bytes], outermost: IO[bytes] | None = None, depth: int = 0
) -> Iterator[tuple[str, bytes]]:
    """Limits apply to the bytes used of the `outermost` file, so nesting cannot multiply them."""
    outermost = outermost or file
    if depth > _MAX_DEPTH:
        raise InputError(f"{name} is packed more than {_MAX_DEPTH} layers deep. Unpack it first.")
    with damage_named(name):
        head = file.read(512)
        file.seek(0)
        opener = next((o for magic, o in _DECOMPRESSORS.items() if head.startswith(magic)), None)
        if opener:
            with opener(file) as plain:
                yield from _unpack(name, plain, outermost, depth + 1)
        elif _is_tar(head):
            with tarfile.open(fileobj=file, mode="r:") as tar:
                for entry in _tar_members(tar, name, outermost):
                    content = tar.extractfile(entry)
                    assert content is not None
                    data = io.BytesIO(_read_limited(name, content, outermost))
                    yield from _unpack(_inside(name, entry.name), data, outermost, depth + 1)
            # A compressed stream checks its sum only at its very end.
            _read_limited(name, file, outermost)
        elif _is_zip(head):
            with zipfile.ZipFile(file) as archive:
                for member in _zip_members(archive, name, _length(outermost)):
                    with archive.open(member) as packed:
                        data = io.BytesIO(packed.read(member.file_size))
                    yield from _unpack(_inside(name, member.filename), data, outermost, depth + 1)
        else:
            yield name, _read_limited(name, file, outermost)


def _read_limited(name: str, file: IO[bytes], outermost: IO[bytes]) -> bytes:
    whole = io.BytesIO()
    while piece := file.read(2**18):
        whole.write(piece)
        _check_size(name, whole.tell(), outermost.tell(), MAX_FILE_BYTES)
    return whole.getvalue()


def _check_size(name: str, size: int, packed: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name} holds more than {limit / 2**30:g} GiB, the size limit. Split it into parts."
        )
    if size > max(_ALWAYS_ALLOWED, MAX_RATIO * packed):
        raise InputError(
            f"{name} expands to more than {MAX_RATIO} times its size, the limit for packed files. "
            "If it really holds station records, unpack it first."
        )


def _length(file: IO[bytes]) -> int:
    here, length = file.tell(), file.seek(0, os.SEEK_END)
    file.seek(here)
    return length


def _is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def _is_tar(head: bytes) -> bool:
    return (head[257:262] == b"ustar" and b"\0" in head) or (
        # The oldest tar format has no mark, only a checksum in octal.
        len(head) == 512 and re.fullmatch(rb"[0-7 ]{6}\0 ", head[148:156]) is not None
    )


def _zip_members(archive: zipfile.ZipFile, name: str, packed: int) -> list[zipfile.ZipInfo]:
    names = archive.namelist()
    if "[Content_Types].xml" in names or "META-INF/manifest.xml" in names:
        raise InputError(f"{name} is a spreadsheet or a document. Save the sheet as CSV.")
    members = [m for m in archive.infolist() if not m.is_dir() and _is_data(m.filename)]
    if len({member.filename for member in members}) < len(members):
        raise InputError(f"{name} holds two files of one name. Pack it again with distinct names.")
    for member in members:
        label = _inside(name, member.filename)
        _check_size(label, member.file_size, member.compress_size, MAX_FILE_BYTES)
        if member.flag_bits & 1:
            raise InputError(f"{label} needs a password. Unpack the archive first.")
    _check_size(name, sum(member.file_size for member in members), packed, MAX_ARCHIVE_BYTES)
    return members


def _tar_members(
    tar: tarfile.TarFile, name: str, outermost: IO[bytes]
) -> Iterator[tarfile.TarInfo]:
    total, packed = 0, _length(outermost)
    for entry in tar:
        total += entry.size + tarfile.BLOCKSIZE
        _check_size(name, total, packed, MAX_ARCHIVE_BYTES)
        _check_size(_inside(name, entry.name), entry.size, packed, MAX_FILE_BYTES)
        if entry.isfile() and _is_data(entry.name):
            yield entry
    # tarfile takes a damaged header, or a cut between members, for the end of the archive.
    assert tar.fileobj is not None
    tar.fileobj.seek(tar.offset)
    if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise InputError(f"{name} is truncated or corrupt at byte {tar.offset}. Fetch it again.")
