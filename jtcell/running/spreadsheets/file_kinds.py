"""Tell a table's format by its first bytes, since its extension may be wrong."""

import codecs
from pathlib import Path
from typing import Literal

from jtcell.core.support.checks import InputError
from jtcell.core.support.files import read_bytes

Kind = Literal["text", "workbook", "parquet"]
SAVE_AS = "Save it as .xlsx or CSV."

_BINARY_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".parquet")
_WRITTEN: dict[str, Kind] = {".xlsx": "workbook", ".parquet": "parquet", ".pq": "parquet"}
_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")  # gzip, xz, Zstandard, 7-Zip
_MARKUP = (b"<html", b"<!doctype", b"<?xml", b"<table")


def kind_of(path: Path) -> Kind:
    """Formats that are known but not read are refused."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return "text"
        with path.open("rb") as file:
            start = file.read(64)
    except OSError:  # which reading it as text will put into words
        return "text"
    if start.startswith(b"PK\x03\x04"):
        return "workbook"
    if start.startswith(b"PAR1\x15"):  # with the byte that follows, since a header may start with PAR1
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        if "EncryptedPackage".encode("utf-16-le") in read_bytes(path):
            raise InputError(f"{path} is locked with a password. Save a copy without one.")
        raise InputError(f"{path} is a workbook in Excel's old format, .xls. {SAVE_AS}")
    if start.startswith(_COMPRESSED):
        raise InputError(f"{path} is compressed. Unpack it first.")
    if path.suffix.lower() in _BINARY_SUFFIXES:
        if start.removeprefix(codecs.BOM_UTF8).lstrip().lower().startswith(_MARKUP):
            raise InputError(f"{path} is a web page or XML, despite its name. {SAVE_AS}")
        if not start or b"\0\0\0\0" in start or path.name.startswith("~$"):
            raise InputError(f"{path} is empty or damaged, or is not the kind of file that its name says.")
    return "text"


def kind_to_write(path: Path) -> Kind:
    if path.suffix.lower() in (".xls", ".xlsb", ".xlsm", ".ods"):
        raise InputError(f"--out writes CSV, .xlsx or .parquet. Name it {path.with_suffix('.xlsx')}.")
    return _WRITTEN.get(path.suffix.lower(), "text")
