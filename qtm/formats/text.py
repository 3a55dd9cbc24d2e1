"""Reading users' files: within a size limit, and in whichever encoding they were saved."""

import codecs
from pathlib import Path

from qtm.formats import files
from qtm.model.errors import InputError, LimitError
from qtm.model.limits import format_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 4000
_LONGEST_NAME = 60
COMMENT_MARKS = ("#", "%", "!", "//")
LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\x1a": None})


def abbreviated(name: str) -> str:
    """For a message. The end of a long name is kept, since that tells the paths in a container apart."""
    return name if len(name) <= _LONGEST_NAME else "…" + name[-_LONGEST_NAME:]


def listed(names: list[str], most: int) -> str:
    """For a message: the first few, and how many follow."""
    return ", ".join(names[:most]) + (f", and {len(names) - most} more" if len(names) > most else "")


def read_bytes(path: Path, max_bytes: float, advice: str) -> bytes:
    with files.reported("read", path), path.open("rb") as file:
        blocks, size, total = [], path.stat().st_size, 0
        # A pipe has no size, so the read itself is bounded as well.
        while max(size, total) <= max_bytes and (block := file.read(2**22)):
            blocks.append(block)
            total += len(block)
    if max(size, total) > max_bytes:
        found = f"has {format_bytes(size)}" if size > max_bytes else "holds more"
        raise LimitError(f"{path} {found}, and the limit is {format_bytes(max_bytes)}. {advice}")
    return b"".join(blocks)


def decoded(path: Path, data: bytes) -> str:
    """With plain line ends, and no byte-order mark."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    even, odd = data[0:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if encoding == "utf-8" and max(even, odd) > min(len(data), _SAMPLE) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # All legacy code pages agree on the characters of numbers.
        text = data.decode("cp1252", "replace")
    if "\0" in text[:_SAMPLE]:
        raise InputError(
            f"{path} is not a text file, or is cut off in the middle of a character. Save it as plain text"
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
