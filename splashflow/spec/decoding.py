"""Convert between bytes and text, in whichever encoding a user's file has."""

import codecs
import re
from pathlib import Path

from splashflow.errors import InputError, Location, invalid

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252 would read anything, so it is not tried on damaged UTF-8 or on another script.
_NOT_WESTERN = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\x80-\xff]{3}")


def read_bytes(path: Path) -> bytes:
    """Read a file, and raise an InputError if that fails."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise invalid(f"cannot read {path}: {error.strerror}", "check the path") from None


def decode(raw: bytes, declared: str | None = None) -> tuple[str, str]:
    """Return the text and the name of its encoding.

    A byte order mark or evident UTF-16 decides first, and then the declared encoding. With neither,
    UTF-8 and Windows-1252 are tried.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    known = marked or _unmarked_utf16(raw) or declared
    if known:
        candidates = [known]
    elif _NOT_WESTERN.search(raw):
        candidates = ["utf-8"]
    else:
        candidates = ["utf-8", "cp1252"]
    line = 1
    for encoding in candidates:
        try:
            return raw.decode(encoding), codecs.lookup(encoding).name
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
        except LookupError:
            raise invalid(f'unknown encoding "{encoding}"', "use a name such as utf-8") from None
    raise invalid(
        f"this is not {known or 'UTF-8 or Windows-1252'} text",
        'save the file as UTF-8, or declare its code page, as in encoding="cp1251"',
        Location(line=line),
    )


def decode_exactly(raw: bytes, declared: str | None = None) -> tuple[str, str]:
    """Decode a file that is to be edited, with an encoding that gives the same bytes again."""
    text, encoding = decode(raw, declared)
    if text.encode(encoding) != raw:  # big-endian, whose mark must be kept
        return raw.decode(f"{encoding}-be"), f"{encoding}-be"
    return text, encoding


def _unmarked_utf16(raw: bytes) -> str | None:
    """Recognise UTF-16 with no byte order mark, by the zero bytes in its first two characters."""
    head = raw[:4]
    if len(head) < 4:
        return None
    if head[1::2] == b"\0\0" and 0 not in head[::2]:
        return "utf-16-le"
    if head[::2] == b"\0\0" and 0 not in head[1::2]:
        return "utf-16-be"
    return None


def encode(text: str, encoding: str | None) -> bytes:
    """Encode text, in UTF-8 by default. Refuse a character that the encoding lacks."""
    try:
        return text.encode(encoding or "utf-8")
    except UnicodeEncodeError as error:
        message = f'"{text[error.start : error.end]}" cannot be written in {encoding}'
        raise invalid(message, 'declare encoding="utf-8" on <format>') from None
    except LookupError:
        raise invalid(f'unknown encoding "{encoding}"', "use a name such as utf-8") from None


def decode_report(raw: bytes, declared: str | None) -> str:
    """Decode a model's report, falling back on Latin-1 if no encoding is declared.

    Reports hold stray bytes, such as an uninitialised Fortran string, far from the values.
    """
    try:
        return decode(raw, declared)[0]
    except InputError:
        if declared:
            raise
        return raw.decode("latin-1")
