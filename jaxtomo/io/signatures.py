"""Formats that are known by their first bytes, and are not read as tables or models."""

import re
from pathlib import Path

from jaxtomo.errors import InputError

_UNREAD = {
    rb"U:[\x00-\x09]\x00|:U\x00[\x00-\x09]": "a SEG-2 record, and neither a table nor a model",
    rb"\d{6}[DRQM][ \x00][ -~]{12}[\x07\x08].|\d{6}[DRQM][ \x00][ -~]{12}.[\x07\x08]": (
        "miniSEED, which is not read; export it as SEG-Y"
    ),
    rb"\xd0\xcf\x11\xe0": "an old .xls or a locked workbook; save it as .xlsx or .csv",
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": "compressed; unpack it first",
    rb"\x93NUMPY": "a single NumPy array, which has no axes; save v, z and x with numpy.savez",
    rb"MATLAB \d\.\d MAT": "a MATLAB file, which is not read; export it as .csv or NetCDF",
    rb"%PDF-": "a PDF document",
}


def refuse_unread(path: Path, head: bytes) -> None:
    """Raise, with the format's name, if a file that starts so is known and not read."""
    for pattern, what in _UNREAD.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{path}: is {what}")
