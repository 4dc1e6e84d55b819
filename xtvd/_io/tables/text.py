"""Bring text in any common encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import re
import unicodedata
from functools import lru_cache

from xtvd._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an Excel or Office file. Save the sheet as CSV",
    b"%PDF": "a PDF document, not a table of data",
    b"GRIB": "a GRIB file. Convert it to NetCDF",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"\x1f\x9d": "packed with `compress`. Unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first",
}
_CODE_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1252"]
_CYRILLIC_WORD = re.compile(rb"[\xb0\xb9]?([\xc0-\xdf\xa8]?[\xe0-\xff\xb8]*|[\xc0-\xdf\xa8]+)")
_NUL_PADDING = re.compile(rb'(?<=[^\0\n])\0{1,64}(?=[,;\t"\n])')


def fault(name: str, line: int, problem: str) -> InputError:
    """The error for one line of a file."""
    return InputError(f"{name}, line {line}: {problem}")


def normalise(name: str, data: bytes) -> tuple[bytes, str | None]:
    """The text of a file, ending in a line feed; and its encoding, if that had to be guessed."""
    for magic, kind in _OTHER_KINDS.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {kind}.")
    guess = None
    if wide := _wide_encoding(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeError as error:
            raise InputError(
                f"{name} is truncated or corrupt: it is not valid {wide}. Save it again as UTF-8."
            ) from error
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")
    if b"\0" in data:
        data = _NUL_PADDING.sub(b"", data)
        if (at := data.find(b"\0")) >= 0:
            line = data.count(b"\n", 0, at) + 1
            raise fault(name, line, "binary data. The file is corrupt, or not a station file.")
    if not data.isascii():
        text, guess = _decode(data)
        # A mark in the middle is left by joining files end to end.
        data = unicodedata.normalize(
            "NFC", text.replace("\ufeff", "").replace("\xa0", " ")
        ).encode()
    start = data[:4096].lstrip().lower()
    if not start and not data.strip():
        raise InputError(f"{name} is empty. Fetch or export it again.")
    if start.startswith((b"<!doctype", b"<html", b"<?xml")):
        raise InputError(f"{name} is a web page or XML, perhaps a failed download. Fetch it again.")
    if start.startswith(b"```"):
        data = re.sub(rb"(?m)^```.*$", b"", data)
    return data if data.endswith(b"\n") else data + b"\n", guess


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    half = len(data[:400]) / 2
    if max(even, odd) > 0.7 * half and min(even, odd) < 0.1 * half:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(data: bytes) -> tuple[str, str | None]:
    try:
        return data.decode(), None
    except UnicodeDecodeError:
        pass
    text = data.decode(errors="surrogateescape")
    sample = text[: 2**20]
    stray = len(re.findall("[\udc80-\udcff]", sample))
    valid = len(re.findall("[^\0-\x7f\udc80-\udcff]", sample))
    if valid >= 2 * stray or (valid >= stray and not re.search("[\udc80-\udcff]{2}", sample)):
        return re.sub("[\udc80-\udcff]", _western_letter, text), "UTF-8 with stray cp1252 bytes"
    # Western accents stand alone among ASCII letters; other scripts come in runs. Statistical
    # detectors are unreliable on a few accents in a sea of digits, so they get only the runs.
    runs = re.findall(rb"[\x80-\xff]+", data[: 2**20])
    if sum(len(run) for run in runs if len(run) > 2) > 0.4 * sum(map(len, runs)):
        # Capitals keep to the start of Cyrillic words, a pattern that two-byte scripts lack.
        if all(_CYRILLIC_WORD.fullmatch(run) for run in runs):
            return data.decode("cp1251", errors="replace"), "cp1251"
        from charset_normalizer import from_bytes

        words = dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff ]*", data[: 2**20]))
        for match in from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES):
            try:
                return data.decode(match.encoding), match.encoding
            except UnicodeDecodeError:
                continue
    return data.decode("cp1252", errors="replace"), "cp1252"


def _western_letter(match: re.Match[str]) -> str:
    return bytes([ord(match[0]) - 0xDC00]).decode("cp1252", errors="replace")


@lru_cache(maxsize=1024)
def slug(text: str) -> str:
    """Lower-case words without accents, joined by underscores, for matching headers."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFC", "".join(letters))).strip("_").lower()


def unescape(text: str) -> str:
    """A label without the apostrophe that kept a spreadsheet from running it."""
    return re.sub(r"(^|;)'(?= *[-=+@])", r"\1", text) if "'" in text else text
