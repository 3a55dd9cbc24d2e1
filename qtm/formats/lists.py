"""A flat list of numbers in a file: couplings, fields, or the entries of a state."""

import re
import reprlib
from pathlib import Path

import numpy as np

from qtm.formats import cells
from qtm.formats.containers import load_npy
from qtm.formats.text import COMMENT_MARKS, LOOKALIKES, decoded, read_bytes
from qtm.model.errors import InputError

# A text is split into Python strings, which take twenty times its size.
_MAX_TEXT_BYTES, _MAX_ARRAY_BYTES = 100e6, 5e9
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:e[+-]?\d+)?", re.IGNORECASE)


def read_list(path: Path) -> np.ndarray | list[str]:
    """One row or one column. A text gives each number as it was written, so that it can be read exactly."""
    if path.suffix.lower() == ".npy":
        return _from_array(path, read_bytes(path, _MAX_ARRAY_BYTES, "Pass the array in Python"))
    data = read_bytes(path, _MAX_TEXT_BYTES, "Save it as .npy")
    return _from_text(path, decoded(path, data).translate(LOOKALIKES))


def _from_array(path: Path, data: bytes) -> np.ndarray:
    array = load_npy(path, data)
    if array.dtype.kind not in "iufc" or not array.size or array.size not in array.shape:
        raise InputError(f"{path} must hold one row or one column of numbers, not {array.dtype} of shape {array.shape}")
    return array.ravel()


def _from_text(path: Path, text: str) -> list[str]:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1)]
    rows = [(n, row) for n, line in lines if not line.startswith(COMMENT_MARKS) and any(row := _cells(line))]
    # A title or a name may stand above the numbers.
    while rows and rows[0][1][0][:1].isalpha() and cells.number(rows[0][1][0]) is None:
        del rows[0]
    if not rows:
        raise InputError(f"{path} holds no numbers")
    is_bracketed = text.lstrip().startswith("[") and text.count("[") == 1
    for n, row in rows:
        if len(row) > 1 and len(rows) > 1 and not is_bracketed:
            raise InputError(
                f"{path}, line {n}: expected one row or one column of numbers, with a point for decimals, "
                f"but found {len(row)} numbers on one of {len(rows)} lines"
            )
        for cell in row:
            if (value := cells.number(cell)) is None or not np.isfinite(value):
                raise InputError(f"{path}, line {n}: {reprlib.repr(cell)} is not a finite number")
    return [cell for _, row in rows for cell in row]


def _cells(line: str) -> list[str]:
    bare = cells.joined(line.partition("#")[0]).strip("[] \t,;")
    if ";" in bare or "\t" in bare or '"' in bare:
        # Beside these separators, or within quotes, a comma is a decimal one.
        parts = [part.strip('" ') for part in re.split(r'[;\t]|" *, *"', bare)]
        return [part.replace(",", ".") if _DECIMAL_COMMA.fullmatch(part) else part for part in parts]
    return re.split(r" *, *| +", bare) if bare else []
