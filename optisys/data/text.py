"""Reading text as people's editors and spreadsheets save it."""

import codecs
from pathlib import Path

from optisys.runtime.errors import ResourceError, SystemFileError
from optisys.runtime.limits import ARRAY_BYTES
from optisys.runtime.units import format_si

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path, largest: int) -> None:
    """Refuse a path that is no regular file, or that has more than `largest` bytes."""
    try:
        if not path.is_file():
            raise SystemFileError(f"there is no file '{path}'. Check the path; in a system file it is relative to it")
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise SystemFileError(f"cannot open '{path}': {error}") from None
    if size > largest:
        raise ResourceError(f"'{path}' has {format_si(size, 'B', 3)}, past the limit of {format_si(largest, 'B', 3)}")


def require_unpacked(path: Path, size: float) -> None:
    """Refuse a file whose content would take more bytes than the limit."""
    if size > ARRAY_BYTES:
        raise ResourceError(
            f"'{path}' unpacks to {format_si(size, 'B', 3)}, past the limit of {format_si(ARRAY_BYTES, 'B', 3)}"
        )


def read_bytes(path: Path, largest: int) -> bytes:
    """Return the content of a file of at most `largest` bytes."""
    require_file(path, largest)
    try:
        return path.read_bytes()
    except OSError as error:
        raise SystemFileError(f"cannot read '{path}': {error.strerror}") from None


def read_text(path: Path, largest: int) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending as a newline."""
    return as_text(read_bytes(path, largest), path)


def as_text(content: bytes, path: Path) -> str:
    """Return the content of such a file as text."""
    try:
        text = _decode(content)
    except UnicodeError:
        raise SystemFileError(f"'{path}' is not text in a known encoding. Save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:400]
    if 4 * head.count(0) > len(head):  # UTF-16 without a mark: every other byte of plain text is zero
        return content.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252")
