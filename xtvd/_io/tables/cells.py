"""Cut text into cells that remember their line.

`pandas.read_csv` pads a truncated row in silence, cannot name the line of a bad value, and takes
longer to start than a station-year may take to read. So cells are found here with NumPy, as
offsets into the file's bytes, and only the wanted columns are ever converted.
"""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xtvd._errors import InputError
from xtvd._io.tables.text import fault

_NEWLINE, _QUOTE, _SPACE = b'\n" '
_PADDING = 128


@dataclass(frozen=True)
class TextCells:
    """The rows of a text table, as offsets into its bytes, so that no cell is copied until read.

    Cell (i, j) is `buffer[starts[i, j]:ends[i, j]]`, and a space follows it. `starts` and `ends`
    have the shape (rows, columns). `lines`, (rows,), is each row's line in the file `name`.
    """

    name: str
    buffer: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    lines: np.ndarray
    separator: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, keep: np.ndarray | slice) -> "TextCells":
        return replace(self, starts=self.starts[keep], ends=self.ends[keep], lines=self.lines[keep])

    def text(self, row: int, column: int) -> str:
        cell = self.buffer[self.starts[row, column] : self.ends[row, column]]
        return cell.tobytes().decode(errors="replace").strip()

    def labels(self, column: int) -> tuple[np.ndarray, list[str]]:
        """A column as codes into its distinct trimmed texts, which are in order of appearance."""
        return self.distinct(self.starts[:, column], self.ends[:, column])

    def distinct(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The same for any cells."""
        lengths = ends - starts
        width = max(1, int(lengths.max(initial=0)))
        if not len(starts):
            return np.zeros(0, dtype=np.int32), []
        if width > _PADDING:
            raw = [self.buffer[a:b].tobytes() for a, b in zip(starts, ends, strict=True)]
            cells = np.array(raw, dtype=object)
        else:
            letters = sliding_window_view(self.buffer, width)[starts]
            if lengths.min() < width:
                letters[np.arange(width) >= lengths[:, None]] = 0
            cells = letters.view(f"S{width}")[:, 0]
        # Labels mostly come in runs, and one look at each run is enough.
        changes = np.concatenate([[True], cells[1:] != cells[:-1]])
        runs = cells[changes].tolist()
        seen: dict[str, int] = {}
        codes = {
            raw: seen.setdefault(raw.decode(errors="replace").strip(), len(seen))
            for raw in dict.fromkeys(runs)
        }
        run_codes = np.fromiter(map(codes.__getitem__, runs), np.int32, len(runs))
        return run_codes[np.cumsum(changes) - 1], list(seen)

    def fault(self, row: int, problem: str) -> InputError:
        return fault(self.name, int(self.lines[row]), problem)

    def require(self, good: np.ndarray, column: int, expected: str) -> None:
        """Raise for the first row that is not `good`, quoting its cell."""
        if not good.all():
            row = int(np.argmin(good))
            found = self.text(row, column)[:60]
            raise self.fault(row, f"expected {expected}, found {found!r}. Correct that line.")


def split(
    name: str, data: bytes, separator: str, header: Sequence[str], first_line: int, fewest: int = 0
) -> TextCells:
    """The rows below a header. Blank rows and comments go; a row of another width is an error.

    Given `fewest`, a row may end early, after that many cells.
    """
    found = None if separator == " " else _find_cells(data, separator, first_line)
    buffer, starts, ends, counts, lines = found or _parse_cells(name, data, separator, first_line)
    width = len(header)
    first = np.cumsum(counts) - counts
    if (counts == width).all():
        starts, ends = starts.reshape(-1, width), ends.reshape(-1, width)
    else:
        # Columns without a name, left by a separator at the end of the header, may be absent.
        needed = fewest or max((j + 1 for j, title in enumerate(header) if title), default=1)
        keep = np.ones(len(counts), dtype=bool)
        filled = np.add.reduceat(ends > starts, first, dtype=np.intp)
        spare = (np.arange(len(starts)) - np.repeat(first, counts) >= width) & (ends > starts)
        overflows = np.add.reduceat(spare, first, dtype=np.intp) > 0
        keep[filled == 0] = False
        for row in np.flatnonzero(keep & ((counts < needed) | overflows)):
            span = range(first[row], first[row] + counts[row])
            texts = [buffer[starts[i] : ends[i]].tobytes().strip() for i in span]
            if any(texts[width:]) or counts[row] < needed:
                is_last = (
                    row >= len(counts) - 10 and not keep[row + 1 :][filled[row + 1 :] > 2].any()
                )
                if any(texts) and not _is_remark(texts, bool(is_last)):
                    raise fault(name, lines[row], _wrong_width(counts[row], needed, separator))
                keep[row] = False
        index = first[keep, None] + np.minimum(np.arange(width), counts[keep, None] - 1)
        absent = np.arange(width) >= counts[keep, None]
        starts, ends, lines = np.where(absent, ends[index], starts[index]), ends[index], lines[keep]
    return _without_filler(TextCells(name, buffer, starts, ends, lines, separator), header)


def _is_remark(texts: list[bytes], is_last: bool) -> bool:
    """A comment, or a closing sentence such as "Source: ...", as against the stump of a row."""
    if texts[0].startswith(b"#"):
        return True
    return is_last and len(texts) == 1 and texts[0][:1].isalpha() and b": " in texts[0]


def _wrong_width(found: int, expected: int, separator: str) -> str:
    cause = "The file may be truncated or corrupt."
    if found > expected and separator == ",":
        cause = "A decimal comma, or a comma in a name, needs quotes around its cell."
    return f"found {found} fields where the table has {expected}. {cause} Correct that line."


def _without_filler(cells: TextCells, header: Sequence[str]) -> TextCells:
    """Drop rows of bare separators, comments, and the header where joined files repeat it."""
    lengths = cells.ends[:, 0] - cells.starts[:, 0]
    initial = cells.buffer[cells.starts[:, 0]]
    title = header[0].encode()
    suspect = (initial == ord("#")) | (cells.buffer[cells.ends[:, 0] - 1] == _SPACE) & (lengths < 3)
    suspect |= lengths == 0
    if title:
        final = cells.buffer[cells.ends[:, 0] - 1]
        suspect |= (initial == title[0]) & (final == title[-1]) & (lengths == len(title))
    keep = np.ones(len(cells), dtype=bool)
    for row in np.flatnonzero(suspect).tolist():
        texts = (cells.text(row, j) for j in range(len(header)))
        repeats = all(cells.text(row, j) == title for j, title in enumerate(header))
        keep[row] = any(texts) and not repeats and not cells.text(row, 0).startswith("# ")
    return cells if keep.all() else cells.rows(keep)


_Found = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def _find_cells(data: bytes, separator: str, first_line: int) -> _Found | None:
    """The buffer, cell starts and ends, cells in each row, and lines; None if quoting is untidy."""
    buffer = _buffer(data)
    mark = ord(separator)
    ends = np.flatnonzero((buffer == mark) | (buffer == _NEWLINE))
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    breaks = buffer.take(ends) == _NEWLINE
    if b'"' in data:
        opens, closes = buffer.take(starts) == _QUOTE, buffer.take(ends - 1) == _QUOTE
        if np.count_nonzero(opens) + np.count_nonzero(closes) != np.count_nonzero(buffer == _QUOTE):
            return None
        # A separator within quotes has cut its cell into an opening and a closing piece.
        depth = np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int8)
        if depth.min() < 0 or depth.max() > 1:
            return None
        if depth.any():
            whole = depth == 0
            if (breaks & ~whole).any():
                return None
            starts, ends = starts[np.roll(whole, 1)], ends[whole]
            closes, breaks = closes[whole], breaks[whole]
        starts += closes
        ends -= closes
    last = np.flatnonzero(breaks)
    buffer[ends] = _SPACE
    return buffer, starts, ends, np.diff(last, prepend=-1), first_line + np.arange(len(last))


def _parse_cells(name: str, data: bytes, separator: str, first_line: int) -> _Found:
    """The same through the csv module, for doubled quotes, line breaks in cells and the like."""
    text = data.decode(errors="replace")
    if separator == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    # The extra row goes missing if a quote is never closed.
    reader = csv.reader(io.StringIO(text + "end\n"), delimiter=separator, skipinitialspace=True)
    cells: list[bytes] = []
    counts, lines, line = [], [], first_line
    try:
        for row in reader:
            cells += [cell.strip().encode() for cell in row or [""]]
            counts.append(len(row) or 1)
            lines.append(line)
            line = first_line + reader.line_num
    except csv.Error:
        lines.append(line)
        cells.append(b"")
    if cells.pop() != b"end" or counts.pop() != 1:
        raise fault(name, lines[-1], "a quote is never closed. The file is truncated or corrupt.")
    lengths = np.array([len(cell) for cell in cells], dtype=np.intp)
    ends = np.cumsum(lengths + 1) - 1
    rows = np.array(counts, dtype=np.intp)
    return _buffer(b" ".join(cells)), ends - lengths, ends, rows, np.array(lines[:-1], dtype=int)


def _buffer(data: bytes) -> np.ndarray:
    buffer = np.empty(len(data) + _PADDING + 1, dtype=np.uint8)
    buffer[: len(data)] = np.frombuffer(data, dtype=np.uint8)
    buffer[len(data) :] = _SPACE
    return buffer


def fixed_width(
    name: str, data: bytes, width: int, shortest: int, first_line: int = 1, header: bytes = b"\0"
) -> tuple[np.ndarray, np.ndarray]:
    """The records of a fixed-width file as a (lines, width) array of bytes, and their lines.

    A line may have lost trailing blanks down to `shortest`. Lines starting with `header` go.
    """
    letters = np.frombuffer(data, dtype=np.uint8)
    if len(data) % (width + 1) == 0 and (letters[width :: width + 1] == _NEWLINE).all():
        letters = letters.reshape(-1, width + 1)[:, :width]
        keep = (letters[:, : len(header)] != np.frombuffer(header, dtype=np.uint8)).any(axis=1)
        return letters[keep], np.flatnonzero(keep) + first_line
    rows, lines = [], []
    for line, row in enumerate(map(bytes.rstrip, data.split(b"\n")), start=first_line):
        if row and not row.startswith(header):
            if not shortest <= len(row) <= width:
                problem = f"found {len(row)} characters where a record has {width}. "
                raise fault(
                    name, line, problem + "The file is truncated or corrupt; fetch it again."
                )
            rows.append(row.ljust(width))
            lines.append(line)
    return np.frombuffer(b"".join(rows), dtype=np.uint8).reshape(-1, width), np.array(lines)


def fixed_cells(
    name: str, letters: np.ndarray, lines: np.ndarray, fields: Sequence[tuple[int, int]]
) -> TextCells:
    """Cells from `fields`: first and last columns, counted from 1 as format descriptions do."""
    lengths = np.array([last - first + 1 for first, last in fields])
    ends = np.cumsum(lengths + 1) - 1
    spaced = letters.take([k for first, last in fields for k in (*range(first - 1, last), 0)], 1)
    spaced[:, ends] = _SPACE
    ends = ends + spaced.shape[1] * np.arange(len(letters))[:, None]
    return TextCells(name, _buffer(spaced.tobytes()), ends - lengths, ends, lines)
