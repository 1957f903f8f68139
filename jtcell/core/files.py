"""Read text as people save it, and write files that are whole or absent."""

import codecs
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from jtcell.core.checks import InputError

MAX_TEXT_BYTES = 20 * 10**6
PARTIAL = ".*.partial"  # what a killed `write_whole` leaves

_MARKS = {  # UTF-32's marks first, since one of them starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, limit: int | None = MAX_TEXT_BYTES) -> str:
    """A file in UTF-8, UTF-16 or UTF-32, with its byte-order mark dropped and its lines ending in \\n."""
    try:
        with path.open("rb") as file:
            data = file.read(limit and limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if limit and len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB.")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{data[error.start]:02X} is not {encoding.upper()}, and a file "
            "does not say which code page it uses. Save it as UTF-8."
        ) from None
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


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
