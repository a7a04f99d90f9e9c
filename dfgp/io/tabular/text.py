"""From a file's bytes to its text, whatever the compression and the encoding."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

import charset_normalizer

from dfgp.errors import InputError
from dfgp.io.tabular import limits

_HEAD_BYTES = 2**18
_MARKS = (  # UTF-32 comes first, since its mark begins with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "mac_roman", "cp850"]
_DEGREES = re.compile(r"[°º] ?[CFKNSEW]\b|℃|\d°")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_MARKUP = re.compile(r"\s*(<[!?a-zA-Z]|\{|\[\s*[\[{]|%PDF)")
_GZIP_ERRORS = (gzip.BadGzipFile, EOFError, zlib.error)


def read_head(path: Path) -> bytes:
    """The first bytes, unpacked; of a truncated gzip file, as many as it has."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not _is_gzipped(path):
        return head
    try:
        return zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES)
    except zlib.error as error:
        raise _damaged(path, error) from None


def decode_head(head: bytes) -> str | None:
    """The text that a file begins with, or None for binary data and markup."""
    text = head.decode(_wide_or_marked(head) or "latin-1", errors="replace")
    binary = len(_CONTROL.findall(text)) > len(text) / 100 or head.startswith(b"CDF\x01")
    return None if binary or _MARKUP.match(text) else text


def open_text(path: Path) -> io.TextIOWrapper:
    content = _unpack(path)
    limits.check_lines(content, path)
    encoding = _wide_or_marked(content[:_HEAD_BYTES]) or _narrow_encoding(content)
    # A byte that does not decode is harmless in a remark, and is refused in a number.
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _unpack(path: Path) -> bytes:
    if not _is_gzipped(path):
        limits.check_size(path.stat().st_size, path)
        return path.read_bytes()
    try:
        with gzip.open(path) as file:
            size = 0  # measured in a first pass, because the size in the trailer wraps at 4 GB
            while chunk := file.read(2**22):
                size += len(chunk)
                limits.check_size(size, path)
            file.seek(0)
            return file.read(size)
    except _GZIP_ERRORS as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is a truncated or corrupt gzip file ({error}); get it again.")


def _wide_or_marked(head: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if head.startswith(marks):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _narrow_encoding(content: bytes) -> str:
    """Digits are the same in every code page, so the one that yields degree signs is best."""
    head = content[:_HEAD_BYTES]
    if head.isascii() and not content.isascii():
        first = re.search(rb"[\x80-\xff]", content)
        head = content[first.start() - 1 : first.start() + _HEAD_BYTES] if first else head
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        for encoding in ("utf-8", *_CODE_PAGES):
            if _DEGREES.search(head.decode(encoding, errors="replace")):
                return encoding
        guess = charset_normalizer.from_bytes(head, cp_isolation=_CODE_PAGES).best()
        return guess.encoding if guess else _CODE_PAGES[0]
    return "utf-8"
