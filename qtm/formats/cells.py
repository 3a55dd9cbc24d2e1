"""Numbers as Python, NumPy, Julia, MATLAB, Mathematica and Fortran print them. Nothing is ever evaluated."""

import re

_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?"
_UNIT = r"\*?(?:im|i|j)"
_FLAGS = re.ASCII | re.IGNORECASE
_PAIR = re.compile(rf"\(\s*([+-]?{_REAL})\s*,\s*([+-]?{_REAL})\s*\)", _FLAGS)
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) +([+-]) +(?=-?[\d.,]+(?:[ed][+-]?\d+)? ?{_UNIT}\b)", _FLAGS)
_COMPLEX = re.compile(rf"([+-]?{_REAL}(?=[+-]))?\+?([+-]?{_REAL}){_UNIT}", _FLAGS)
_WRAPPER = re.compile(r"(?:(?:np|numpy)\.(?:float|complex)\d+)?\((.*)\)", _FLAGS)
# Fortran drops the letter of an exponent that has three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_LONGEST_CELL = 2000


def joined(line: str) -> str:
    """The line with each complex number as one word, so that it can be split at spaces or commas."""
    line = _PAIR.sub(r"\1+\2j", line) if "(" in line else line
    return _SPACED_SIGN.sub(r"\1", line) if "+ " in line or "- " in line else line


def number(cell: str) -> float | complex | None:
    """None if the cell is not a number. A complex number stays complex even if its imaginary part is zero."""
    if "_" in cell or len(cell) > _LONGEST_CELL:
        return None
    text = cell.strip().lower().replace("*^", "e")
    if wrapped := _WRAPPER.fullmatch(text):
        # To a spreadsheet, a real number in brackets is negative.
        text = wrapped[1].strip() if text[0] != "(" or wrapped[1].strip().endswith(("i", "j", "im")) else ""
    try:
        return float(text.replace("d", "e"))
    except ValueError:
        pass
    if found := _COMPLEX.fullmatch(re.sub(r" (?=[ij])", "", text).replace("++", "+")):
        return complex(*(float(part.replace("d", "e")) for part in found.groups("0")))
    return float("e".join(found.groups())) if (found := _BARE_EXPONENT.fullmatch(text)) else None
