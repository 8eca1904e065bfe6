"""From a file to its bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from netexp.errors import NetexpError
from netexp.runtime import limits
from netexp.wording.counting import show
from netexp.wording.messages import doubt

_PACKERS: tuple[tuple[bytes, str, Any], ...] = (
    (rb"\x1f\x8b", "gzip", gzip),
    (rb"BZh[1-9]1AY", "bzip2", bz2),
    (rb"\xfd7zXZ", "xz", lzma),
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def require_size(size: float, path: Path, limit: int | None = None) -> None:
    limit = limit or limits.MAX_FILE_BYTES
    if size > limit:
        raise NetexpError(
            f"{path} holds more than {limit / 2**20:,.0f} MB once unpacked, which is the limit. "
            "Keep only what the study needs, or load the data in Python and pass it to Experiment."
        )


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """The file's content, unpacked if it is compressed."""
    try:
        if path.exists() and not path.is_file():
            raise NetexpError(f"{path} is not a plain file. Give the path of one.")
        require_size(path.stat().st_size, path, limit)
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        raise NetexpError(
            f"Cannot read {path}: {getattr(error, 'strerror', error)}. In a study file, paths are relative "
            "to that file."
        ) from error
    name, packer = next(
        ((name, packer) for start, name, packer in _PACKERS if re.match(start, data)), ("", None)
    )
    if packer is None:
        return data
    try:
        with packer.open(io.BytesIO(data)) as packed:
            while packed.read(2**22):  # measured before any of it is kept
                require_size(packed.tell(), path, limit)
        return packer.decompress(data)
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise NetexpError(f"{path} is a damaged {name} file ({error}). Pack it again.") from error


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Text with plain line ends. A legacy code page cannot be known for certain, so a guess is reported."""
    encoding = (
        encoding
        or next((name for mark, name in _MARKS if data.startswith(mark)), None)
        or _unmarked(data, path)
    )
    try:
        text = data.decode(encoding)
    except (LookupError, UnicodeError, TypeError, ValueError) as error:
        raise NetexpError(
            f"Cannot read {path} in the encoding {show(encoding)}: {error}. Save it as UTF-8."
        ) from error
    if "\0" in text:
        raise NetexpError(
            f"{path} is not text, nor a table from Excel, Stata, SPSS, SAS, R or Parquet. Save it as one of "
            "them."
        )
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _unmarked(data: bytes, path: Path) -> str:
    start = data[:4096]
    if start.count(0) > len(start) / 5:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        from charset_normalizer import from_bytes

        start = data[max(error.start - 2_000, 0) : error.start + 200_000]
        guesses = from_bytes(start)
        western = not guesses or any("cp1252" in guess.could_be_from_charset for guess in guesses)
        encoding = "cp1252" if western else guesses[0].encoding
        sample = data[max(error.start - 12, 0) : error.start + 12].decode(encoding, "replace")
        doubt(
            "encoding_guessed",
            "{file} is not UTF-8, and was read as {encoding}: {sample!r}.",
            "If that looks wrong, state its encoding or save it as UTF-8.",
            file=str(path),
            encoding=encoding,
            sample=sample,
        )
        return encoding
    return "utf-8"


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Parsers raise all manner of errors on a damaged file, and calamine's panics are not even Exceptions."""
    try:
        yield
    except (NetexpError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise NetexpError(
            f"Cannot read {path} as {kind}: {show(str(error))}. Save it again, or as CSV."
        ) from error
