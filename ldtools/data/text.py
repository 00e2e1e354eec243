"""Reading text files as people save them."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from pathlib import Path
from typing import IO, Any, NamedTuple, TextIO

from ldtools.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_CHUNK = 2**20
_SNIFFED = 4096  # bytes, from which the encoding is guessed


def _unpacked(raw: bytes) -> IO[bytes]:
    packing = next((module for mark, module in _PACKINGS.items() if raw.startswith(mark)), None)
    return packing.open(io.BytesIO(raw)) if packing else io.BytesIO(raw)


class Text(NamedTuple):
    """A file's bytes, which are unpacked and decoded only as they are read."""

    raw: bytes
    encoding: str

    def open(self) -> TextIO:
        """With any byte-order mark dropped and every line ending made a newline."""
        return io.TextIOWrapper(_unpacked(self.raw), self.encoding)


def _encodings(head: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return [encoding]
    if head.count(0) > len(head) / 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    # Numbers and keys are ASCII, so a wrong guess at the code page can only garble names and comments.
    return ["utf-8", "cp1252", "latin-1"]


def _too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or 'unreadable').lower()}") from None
    if len(raw) > max_bytes:
        raise _too_large(path, max_bytes)
    return raw


def _is_readable(text: Text, path: Path, max_bytes: int) -> bool:
    stream, length = text.open(), 0
    try:
        while chunk := stream.read(_CHUNK):
            if "\0" in chunk:
                return False
            if (length := length + len(chunk)) > max_bytes:
                raise _too_large(path, max_bytes)
    except UnicodeError:
        return False
    return True


def as_text(raw: bytes, path: Path, max_bytes: int) -> Text:
    """In the first encoding that fits the whole file."""
    try:
        for encoding in _encodings(_unpacked(raw).read(_SNIFFED)):
            if _is_readable(text := Text(raw, encoding), path, max_bytes):
                return text
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path} is cut off or damaged, and cannot be unpacked: {error}") from None
    raise InputError(f"{path} is not a text file; save it as plain text (UTF-8)")


def read_text(path: Path, max_bytes: int) -> str:
    return as_text(read_bytes(path, max_bytes), path, max_bytes).open().read().lstrip("\ufeff").rstrip("\x1a")
