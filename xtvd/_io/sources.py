"""From files to the bytes of each table, through compression, archives and workbooks."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

from xtvd._errors import InputError
from xtvd._io.atomic import is_zarr
from xtvd._io.netcdf import is_netcdf
from xtvd._io.paths import damage_named, is_data
from xtvd._io.typed import excel, parquet
from xtvd._io.typed.spelling import SizeCheck

MAX_FILE_BYTES = 2 * 2**30
MAX_ARCHIVE_BYTES = 32 * 2**30
MAX_RATIO = 200
"""Station records shrink some 5 to 50 times. Far more is a mistake, or made to exhaust memory."""
_ALWAYS_ALLOWED = 2**26
_MAX_LAYERS = 3
_GZIP_BEST_RATIO = 1032
_BATCH_FILES, _BATCH_BYTES = 64, 2**24

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class Source:
    """A file, a member of an archive that can be read without the others, or a table in memory."""

    path: Path
    size: int
    member: str | None = None
    offset: int | None = None
    """Where a tar member starts."""
    text: bytes | None = field(default=None, repr=False)
    """The table itself, if it is in no file."""

    @classmethod
    def in_memory(cls, name: str, text: bytes) -> "Source":
        return cls(Path(), len(text), name, text=text)

    @property
    def name(self) -> str:
        if self.text is not None:
            return str(self.member)
        return str(self.path) if self.member is None else _inside(str(self.path), self.member)


def _inside(archive: str, member: str) -> str:
    return f"{archive}/{member.removeprefix('./')}"


def list_sources(path: Path) -> list[Source]:
    """The members of a zip or a plain tar archive; or else the file itself.

    Whatever shows by its size alone that it is over a limit is refused here, before any is read.
    """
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
                    if excel.is_workbook(archive):
                        return [Source(path, size)]
                return [Source(path, each.file_size, each.filename) for each in members]
            if _is_tar(head):
                with tarfile.open(fileobj=file, mode="r:") as tar:
                    entries = list(_tar_members(tar, str(path), file))
                return [Source(path, each.size, each.name, each.offset_data) for each in entries]
            if head.startswith(b"\x1f\x8b"):
                _check_gzip(str(path), file, size)
            elif not _decompressor(head) and not is_netcdf(head):
                _check_size(str(path), size, size, MAX_FILE_BYTES)
    return [Source(path, size)]


def _check_gzip(name: str, file: IO[bytes], packed: int) -> None:
    """A gzip file ends with the size of its content, less any multiple of 4 GiB."""
    if _GZIP_BEST_RATIO * packed <= MAX_FILE_BYTES:
        return
    with gzip.open(file) as plain:
        head = plain.read(512)
    file.seek(-4, os.SEEK_END)
    stated = int.from_bytes(file.read(4), "little")
    if not (_is_tar(head) or _is_zip(head)) and max(stated, packed) > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_FILE_BYTES / 2**30:g} GiB, the size limit, or else is "
            "truncated or corrupt. Split it into parts, or fetch it again."
        )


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
    if source.text is not None:
        yield source.name, source.text
        return
    with damage_named(source.name):
        if source.member is not None and source.offset is None:
            if source.path not in zips:
                zips[source.path] = zipfile.ZipFile(source.path)
            with zips[source.path].open(source.member) as member:
                data = member.read(source.size)
            yield from _unpack(source.name, io.BytesIO(data), layers=1)
            return
        with source.path.open("rb") as file:
            if source.offset is None:
                yield from _unpack(source.name, file)
            else:
                file.seek(source.offset)
                yield from _unpack(source.name, io.BytesIO(file.read(source.size)), layers=1)


def _unpack(
    name: str, file: IO[bytes], outermost: IO[bytes] | None = None, layers: int = 0
) -> Iterator[tuple[str, bytes]]:
    """The tables in a `file` that lay under so many `layers` of packing.

    Limits apply to the bytes used of the `outermost` file, so nesting cannot multiply them.
    """
    outermost = outermost or file
    with damage_named(name):
        head = file.read(512)
        file.seek(0)
        if opener := _decompressor(head):
            inner = _one_more(name, layers)
            with opener(file) as plain:
                yield from _unpack(name, plain, outermost, inner)
        elif _is_tar(head):
            inner = _one_more(name, layers)
            with tarfile.open(fileobj=file, mode="r:") as tar:
                for entry in _tar_members(tar, name, outermost):
                    content = tar.extractfile(entry)
                    assert content is not None
                    data = io.BytesIO(_read_limited(name, content, outermost))
                    yield from _unpack(_inside(name, entry.name), data, outermost, inner)
            # A compressed stream checks its sum only at its very end.
            _read_limited(name, file, outermost)
        elif _is_zip(head):
            yield from _unzip(name, file, outermost, layers)
        elif head.startswith(excel.XLS_MARK):
            whole = _read_limited(name, file, outermost)
            yield from excel.xls_tables(name, whole, _text_limit(name, outermost))
        elif head.startswith(parquet.MARK):
            whole = _read_limited(name, file, outermost)
            yield name, parquet.as_text(name, whole, _text_limit(name, outermost))
        else:
            yield name, _read_limited(name, file, outermost)


def _unzip(
    name: str, file: IO[bytes], outermost: IO[bytes], layers: int
) -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(file) as archive:
        members = _zip_members(archive, name, _length(outermost))
        if excel.is_workbook(archive):
            yield from excel.xlsx_tables(name, file, _text_limit(name, outermost))
            return
        inner = _one_more(name, layers)
        for member in members:
            with archive.open(member) as packed:
                data = io.BytesIO(packed.read(member.file_size))
            yield from _unpack(_inside(name, member.filename), data, outermost, inner)


def _one_more(name: str, layers: int) -> int:
    if layers == _MAX_LAYERS:
        raise InputError(f"{name} is packed more than {_MAX_LAYERS} layers deep. Unpack it first.")
    return layers + 1


def _text_limit(name: str, outermost: IO[bytes]) -> SizeCheck:
    """A workbook or a Parquet file is held to the limits as the text that it becomes."""
    return partial(_check_size, name, packed=_length(outermost), limit=MAX_FILE_BYTES)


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
            "If it really holds station records, unpack it first, or save it as CSV."
        )


def _length(file: IO[bytes]) -> int:
    here, length = file.tell(), file.seek(0, os.SEEK_END)
    file.seek(here)
    return length


def _decompressor(head: bytes) -> Any:
    return next((opener for mark, opener in _DECOMPRESSORS.items() if head.startswith(mark)), None)


def _is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def _is_tar(head: bytes) -> bool:
    return (head[257:262] == b"ustar" and b"\0" in head) or (
        # The oldest tar format has no mark, only a checksum in octal.
        len(head) == 512 and re.fullmatch(rb"[0-7 ]{6}\0 ", head[148:156]) is not None
    )


def _zip_members(archive: zipfile.ZipFile, name: str, packed: int) -> list[zipfile.ZipInfo]:
    names = archive.namelist()
    if excel.is_workbook(archive):
        members = archive.infolist()
    elif "[Content_Types].xml" in names or "META-INF/manifest.xml" in names:
        raise InputError(
            f"{name} is a document, or a spreadsheet of a kind that xtvd does not read. "
            "Save the sheet as .xlsx or CSV."
        )
    else:
        members = [m for m in archive.infolist() if not m.is_dir() and is_data(m.filename)]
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
        if entry.isfile() and is_data(entry.name):
            yield entry
    # tarfile takes a damaged header, or a cut between members, for the end of the archive.
    assert tar.fileobj is not None
    tar.fileobj.seek(tar.offset)
    if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise InputError(f"{name} is truncated or corrupt at byte {tar.offset}. Fetch it again.")
