"""From the bytes of a file to text: compression, byte-order marks, code pages and line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable

import attrs

from nbpss_core._errors import InputError, listed
from nbpss_core._inputs.paths import read_bytes

# UTF-32 comes first, because its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UTF8_LETTERS = re.compile(r"[\xc0-\u017f\u2010-\u201f]")
_CP1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_PADDING = re.compile(rb'(?<=[^\0\n])\0{1,255}+(?=[,;\t|" \r\n])')
_FENCED = re.compile(rb"\s*```\w*[ \t]*\n(.*\n)```\s*", re.DOTALL)


@attrs.frozen
class Text:
    """UTF-8 with \\n as line end. `guessed` says that Windows-1252 was assumed."""

    utf8: bytes
    guessed: bool = False

    def __str__(self) -> str:
        return self.utf8.decode()


def read_text(path: str | os.PathLike[str], what: str, encoding: str | None = None) -> Text:
    name = f"{what} {os.fspath(path)}"
    return decode(unpack(read_bytes(path, what), name), name, encoding)


def unpack(content: bytes, name: str) -> bytes:
    """The content of a compressed file, or of an archive of one file. Workbooks stay whole."""
    try:
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content)
        if re.match(rb"BZh[1-9]1AY", content):
            return bz2.decompress(content)
        if content.startswith(b"\xfd7zXZ"):
            return lzma.decompress(content)
        if content.startswith(b"PK\x03\x04"):
            return _only_member(content, name)
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"The {name} is damaged or cut short ({error}). Save it again.") from None
    return content


def _only_member(content: bytes, name: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return content
        if len(names) != 1:
            raise InputError(f"The {name} is an archive of {listed(names, 5)}. Unpack it first.")
        return archive.read(names[0])


def decode(content: bytes, name: str, encoding: str | None = None) -> Text:
    """A byte-order mark wins over `encoding`. Without either: UTF-8, else Windows-1252."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content)
    guessed = False
    if codec is not None:
        content = _transcode(content, codec, name)
    elif not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            content, guessed = _from_code_page(content), True
    if b"\0" in content:
        content = _PADDING.sub(b"", content)  # as fixed-width exports leave
    if b"\0" in content:
        raise InputError(
            f"The {name} is not text, or is damaged: line {_line_at(content, content.index(0)):,} "
            "holds a zero byte. Save it again as UTF-8 text."
        )
    if b"\r" in content:
        for line_end in (b"\r\r\n", b"\r\n", b"\r"):
            content = content.replace(line_end, b"\n")
    if not content.isascii():
        content = content.replace(codecs.BOM_UTF8, b"")
    if fenced := _FENCED.fullmatch(content):  # copied from Markdown
        content = fenced[1]
    return Text(content.removesuffix(b"\x1a"), guessed)


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcode(content: bytes, codec: str, name: str) -> bytes:
    try:
        return content.decode(codec).encode()
    except UnicodeError as error:
        line = _line_at(content, getattr(error, "start", 0))
        raise InputError(
            f"The {name} is not valid {codec} at line {line:,}. It may be cut short. Give its "
            "true encoding, or save it again as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding {codec!r}. Use a name such as utf-8, cp1252 or shift_jis."
        ) from None


def _from_code_page(content: bytes) -> bytes:
    text = content.decode(errors="surrogateescape")
    valid = content.decode(errors="ignore")
    # In UTF-8 with some stray bytes, reading all as Windows-1252 would turn one level into two.
    letters, strays = len(_UTF8_LETTERS.findall(valid)), len(text) - len(valid)
    if letters * 20 > strays or len(valid.encode()) - len(valid) > 2 * strays:
        return text.translate({0xDC00 + byte: _CP1252[byte] for byte in range(128, 256)}).encode()
    return codecs.charmap_decode(content, "strict", _CP1252)[0].encode()


def garbled_note(source: str, labels: Iterable[str]) -> str | None:
    """A note if labels that were read as Windows-1252 do not look like Western European words."""
    for label in labels:
        if not label.isascii() and re.search(
            r"[^\0-\x7f]{3}|[\xa1-\xaf\xb1\xb3-\xbf\xd7\xf7]", label
        ):
            return (
                f"{source} is not UTF-8 and was read as Windows-1252, which gives labels such as "
                f"{label[:40]!r}. If they look wrong, give the option encoding."
            )
    return None


def _line_at(content: bytes, position: int) -> int:
    return content.count(b"\n", 0, position) + 1
