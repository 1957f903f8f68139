"""Read text as people save it, and write files that are whole or absent."""

import codecs
import contextlib
import csv
import io
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jtcell.core.support.checks import InputError, warn

MAX_TEXT_BYTES = 20 * 10**6
PARTIAL = ".*.partial"  # what a killed `write_whole` leaves
BACKSLASH_HINT = (
    ' In a sweep file a backslash within "..." starts an escape, such as \\f or \\n. Write a path with '
    'forward slashes, as in "data/figures.csv", which works on Windows too.'
)

_MARKS = {  # UTF-32's marks first, since one of them starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What other scripts, and UTF-8 with a stray byte, look like in Windows-1252.
_NOT_WESTERN = re.compile(r"[\xc0-\xff]{3}|[^\x00-\x7f]{4}|\xc3[^\x00-\x7f\xc0-\xff]|\ufffd")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")


def read_bytes(path: Path, limit: int | None = MAX_TEXT_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit and limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {visible(path)}: {error.strerror}.{path_hint(path)}") from None
    if limit and len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB.")
    return data


def read_text(
    path: Path,
    limit: int | None = MAX_TEXT_BYTES,
    *,
    encoding: str | None = None,
    code_pages: bool = False,
    may_garble: bool = False,
) -> str:
    """A file in UTF-8, UTF-16 or UTF-32, with its byte-order mark dropped and its lines ending in \\n.

    With `code_pages` it may be in another `encoding`, and is taken for Windows-1252 where that is plausible.
    Where it is not, `may_garble` allows a text in which only the ASCII characters are sure to be right.
    """
    data = read_bytes(path, limit)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    code = encoding or _encoding(data)
    try:
        text = data.decode(code)
    except LookupError:
        raise InputError(
            f"unknown encoding {encoding!r}. Windows code pages have names such as cp1250."
        ) from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(code, "replace").count("\n") + 1
        fault = f"{path}, line {line}: the byte 0x{data[error.start]:02X} is not {code.upper()}"
        if not code_pages:
            raise InputError(
                f"{fault}, and a file does not say which code page it uses. Save it as UTF-8."
            ) from None
        advice = "name its code page, as in --encoding cp1250, or save it as UTF-8"
        text = data.decode("cp1252", "replace")
        is_western = not (data.startswith(codecs.BOM_UTF8) or _NOT_WESTERN.search(text))
        if encoding or code != "utf-8" or not (is_western or (may_garble and _keeps_ascii(data))):
            raise InputError(f"{fault}: {advice}.") from None
        if is_western:
            sample = text[max(0, error.start - 12) : error.start + 12].strip()
            warn(f"{fault}, so the file is read as Windows-1252: {sample!r}. If that is wrong, {advice}.")
        else:
            text = data.decode("utf-8", "backslashreplace")
            warn(
                f"{fault}. Numbers are read all the same, but such text is garbled in --out. "
                f"To keep it, {advice}."
            )
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def _keeps_ascii(data: bytes) -> bool:
    """Not if it is binary, or if bars may separate its cells: in East Asia a bar can be half a character."""
    has_bars = data.count(b"|") >= data.count(b"\n") and re.search(rb"[\x81-\xfe]\|", data)
    return not has_bars and b"\0" not in data.rstrip(b"\0")


def path_hint(path: Path) -> str:
    """For a path that leads nowhere, if it was written as on Windows."""
    if not str(path).isprintable():
        return BACKSLASH_HINT
    return " This system takes forward slashes in a path, not backslashes." * ("\\" in path.as_posix())


def visible(path: Path) -> str:
    """With any control characters as the escapes that made them."""
    escapes = {ord(each): repr(each)[1:-1] for each in str(path) if not each.isprintable()}
    return str(path).translate(escapes | {ord("\f"): "\\f", ord("\b"): "\\b"})


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def csv_text(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """With a byte-order mark only where it is needed for Excel to read the text as UTF-8."""
    csv.writer(text := io.StringIO()).writerows(map(_inert, row) for row in (header, *rows))
    return text.getvalue() if text.getvalue().isascii() else f"\ufeff{text.getvalue()}"


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_whole(path: Path, data: bytes, durable: bool = True) -> None:
    """Replace `path` in one step, so that a crash or a full disk leaves what was there.

    Unless `durable`, a power cut may still spoil it.
    """
    partial = path.with_name(PARTIAL.replace("*", path.name))
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Word an error of the disk for the user."""
    try:
        yield
    except OSError as error:
        advice = "What was stored is intact: put that right, and run the same command again."
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}. {advice}") from error
