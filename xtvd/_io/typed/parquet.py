"""A Parquet file as CSV."""

from pathlib import PurePath
from urllib.parse import unquote

from xtvd._io.tables.headers import TIME_ROLES, role_of
from xtvd._io.typed import frames
from xtvd._io.typed.spelling import SizeCheck, unreadable

MARK = b"PAR1"


def as_text(name: str, data: bytes, check: SizeCheck) -> bytes:
    """The file's table, with the index that pandas stored in it."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with unreadable(name, "a Parquet file"):
        about = pq.read_metadata(pa.BufferReader(data))
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        check(sum(group.num_rows for group in groups) * about.num_columns)
        check(sum(group.total_byte_size for group in groups))
        # A text that repeats stays one text until its size in the table has been checked.
        columns = [about.schema.column(j) for j in range(about.num_columns)]
        texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
        file = pq.ParquetFile(
            pa.BufferReader(data), read_dictionary=texts, page_checksum_verification=True
        )
        table = file.read(use_threads=False).to_pandas(integer_object_nulls=True, use_threads=False)
    for title, value in _partitions(name).items():
        if title not in table.columns and title not in table.index.names:
            table[title] = value
    return frames.as_text(name, table, check)


def _partitions(name: str) -> dict[str, str]:
    """A table split into folders such as `station=Oslo` has that column in their names alone."""
    pairs = (folder.partition("=") for folder in PurePath(name).parent.parts)
    return {
        title: "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for title, _, value in pairs
        if value and role_of(title)[0] in ("station", "name", "variable", *TIME_ROLES)
    }
