"""MATLAB's files up to version 7.

SciPy's reader takes no limit on size or nesting, and a damaged file can crash it. Numbers and structs need little.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from qtm.formats.containers import (
    DEEPEST,
    MOST_ARRAYS,
    Container,
    Stored,
    in_memory,
    once_each,
    require_size,
    unreadable,
)
from qtm.model.errors import InputError, LimitError, QtmError

_HEADER_BYTES, _MATRIX, _COMPRESSED, _STRUCT, _IS_COMPLEX = 128, 14, 15, 2, 0x800
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMERIC_CLASSES, _OTHER_CLASSES = range(6, 16), {1: "a cell array", 4: "", 5: "a sparse matrix"}


def is_matlab(data: bytes) -> bool:
    return data[124:_HEADER_BYTES] in (b"\0\1IM", b"\1\0MI")


def from_matlab(source: str, data: bytes, max_bytes: float) -> Container:
    try:
        reader = _Reader(source, "<" if data[126:128] == b"IM" else ">", max_bytes)
        return Container(source, once_each(source, reader.variables(memoryview(data)[_HEADER_BYTES:])), max_bytes)
    except QtmError:
        raise
    except (ArithmeticError, LookupError, RuntimeError, ValueError, struct.error, zlib.error) as error:
        raise InputError(f"{source} is not a whole MATLAB file ({error})") from None


class _Reader:
    def __init__(self, source: str, byte_order: str, max_bytes: float) -> None:
        self._source, self._order, self._max_bytes, self._unpacked, self._count = source, byte_order, max_bytes, 0, 0

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """The type and the bytes of each. Up to four bytes share a word with their type and size."""
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, at)
            kind, size, start = (kind & 0xFFFF, kind >> 16, at + 4) if kind >> 16 else (kind, size, at + 8)
            if start + size > len(data):
                raise ValueError("it is cut off")
            self._count += 1
            if self._count > 5 * MOST_ARRAYS:
                raise LimitError(f"{self._source} holds more than {MOST_ARRAYS} arrays. Save the results by themselves")
            yield kind, data[start : start + size]
            at = start + size + (0 if kind == _COMPRESSED else (at - start - size) % 8)

    def _counted(self, size: int) -> None:
        self._unpacked += size
        require_size(self._source, self._unpacked, self._max_bytes)

    def variables(self, data: memoryview) -> Iterator[tuple[str, Stored]]:
        for kind, content in self._elements(data):
            if kind == _COMPRESSED:
                (size,) = struct.unpack_from(self._order + "4xI", zlib.decompressobj().decompress(content, 8))
                require_size(self._source, self._unpacked + size, self._max_bytes)
                before, whole = self._unpacked, zlib.decompressobj().decompress(content, size + 8)
                yield from self._matrix(next(self._elements(memoryview(whole)))[1], "", 0)
                self._unpacked = max(self._unpacked, before + size)
            elif kind == _MATRIX:
                yield from self._matrix(content, "", 0)

    def _numbers(self, kind: int, content: memoryview) -> np.ndarray:
        return np.frombuffer(content, self._order + _TYPES[kind])

    def _matrix(self, data: memoryview, path: str, depth: int) -> Iterator[tuple[str, Stored]]:
        """path: empty for a variable, which holds its own name."""
        if depth > DEEPEST:
            raise LimitError(f"{self._source} has structs that are nested more than {DEEPEST} deep")
        if not len(data):
            return
        parts = self._elements(data)
        flags, shape, name = int(self._numbers(*next(parts))[0]), next(parts), bytes(next(parts)[1])
        path, kind = path or name.decode("utf-8", "replace"), flags & 0xFF
        if kind == _STRUCT:
            yield from self._fields(parts, math.prod(self._numbers(*shape).tolist()), path, depth)
        elif kind in _NUMERIC_CLASSES:
            array = self._numbers(*next(parts))
            self._counted(array.size * (16 if flags & _IS_COMPLEX else 8))
            array = array + (1j * self._numbers(*next(parts)) if flags & _IS_COMPLEX else 0.0)
            yield from in_memory(path, array.reshape(self._numbers(*shape).tolist(), order="F").squeeze()).items()
        else:
            yield path, unreadable(_OTHER_CLASSES.get(kind, "an object, such as a table. Save it with writetable"))

    def _fields(
        self, parts: Iterator[tuple[int, memoryview]], count: int, path: str, depth: int
    ) -> Iterator[tuple[str, Stored]]:
        """An array of structs has a row for each."""
        width, text = int(self._numbers(*next(parts))[0]), bytes(next(parts)[1])
        found: dict[str, list[Stored]] = {}
        for number, (_, content) in enumerate(parts):
            start = number * width % len(text)
            name = text[start : start + width].partition(b"\0")[0].decode("utf-8", "replace")
            for own, stored in self._matrix(content, f"{path}/{name}", depth + 1):
                found.setdefault(own, []).append(stored)
        for name, rows in found.items():
            if count == 1 or rows[0].shape is None:
                yield name, rows[0]
            elif len(rows) == count and len({row.shape for row in rows}) == 1:
                yield from in_memory(name, np.array([row.load() for row in rows])).items()
            else:
                yield name, unreadable("of another size in each struct")
