"""Text files as people save them: any usual encoding and line ending, plain or gzip."""

import codecs
import io
from pathlib import Path
from typing import Any, TextIO

from isal import igzip, isal_zlib

from spectrafuse_assets.errors import InputError

_BUFFER_BYTES = 1 << 20
_SNIFFED_BYTES = 4096
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_ERRORS: Any = (EOFError, igzip.BadGzipFile, isal_zlib.error)
_WORKBOOK_MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The UTF-32 LE mark starts with the UTF-16 LE one, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_FALLBACK = "spectrafuse.windows-1252"


def open_text(path: Path) -> TextIO:
    """Stream a file as text, without its byte-order mark and with every line ending as `\\n`.

    Bytes that are not UTF-8 are read as Windows-1252, wherever in the file they turn up.
    Damaged gzip raises `InputError` from the read that meets it.
    """
    with path.open("rb") as file:
        compressed = file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
    stream = io.BufferedReader(_Gunzipped(path) if compressed else io.FileIO(path), _BUFFER_BYTES)
    try:
        encoding = _encoding(path, stream.peek(_SNIFFED_BYTES)[:_SNIFFED_BYTES])
    except BaseException:
        stream.close()
        raise
    errors = _WINDOWS_FALLBACK if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(stream, encoding=encoding, errors=errors)


def _encoding(path: Path, head: bytes) -> str:
    if head.startswith(_WORKBOOK_MAGICS):
        raise InputError(
            f"{path} is a workbook or a zip archive, not text. "
            "Unpack it, or save it as tab-separated text."
        )
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in the high byte of most characters.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


class _Gunzipped(io.RawIOBase):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = igzip.open(path, "rb")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._file.readinto(buffer)
        except _GZIP_ERRORS as error:
            raise InputError(f"{self._path} is truncated or damaged gzip: {error}") from error

    def close(self) -> None:
        self._file.close()
        super().close()


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _as_windows_1252)
