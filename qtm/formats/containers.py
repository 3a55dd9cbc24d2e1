"""The named arrays in .npz, JSON and HDF5 files. Nothing is unpickled, and no other file is opened."""

import functools
import io
import math
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qtm.formats.text import abbreviated, listed
from qtm.model.errors import InputError, LimitError, QtmError
from qtm.model.limits import format_bytes

_MOST_ARRAYS = 100_000
_DEEPEST = 50
_LISTED = 30


class Stored(NamedTuple):
    """shape: None for what is not an array of plain numbers. size: in bytes, once unpacked."""

    shape: tuple[int, ...] | None
    size: int
    load: Callable[[], Any]


_UNREADABLE = Stored(None, 0, lambda: None)


class Container:
    """arrays: by their path, with / between groups."""

    def __init__(self, source: str, arrays: dict[str, Stored], max_bytes: float) -> None:
        self.source, self.arrays, self._max_bytes, self._unpacked = source, arrays, max_bytes, 0

    def load(self, name: str) -> np.ndarray:
        self._unpacked += self.arrays[name].size
        _require_room(self.source, self._unpacked, self._max_bytes)
        try:
            return np.asarray(self.arrays[name].load())
        except QtmError:
            raise
        except Exception as error:  # Each library raises its own kinds on damaged data.
            raise InputError(f"{self.source}: {name!r} is damaged ({error})") from None

    @property
    def contents(self) -> str:
        """For a message. Single numbers are left out."""
        arrays = [f"{abbreviated(name)} {stored.shape}" for name, stored in self.arrays.items() if stored.shape]
        return "It holds " + (listed(sorted(arrays, key=lambda x: x.count("/")), _LISTED) or "no array of numbers")


def _require_room(source: Any, size: float, max_bytes: float) -> None:
    if size > max_bytes:
        raise LimitError(
            f"{source} unpacks to more than the limit of {format_bytes(max_bytes)}. Raise max_bytes or --max-file-size"
        )


def load_npy(path: Any, data: bytes) -> np.ndarray:
    try:
        return np.asarray(np.lib.format.read_array(io.BytesIO(data), allow_pickle=False))
    except Exception as error:  # NumPy raises many kinds on a damaged header.
        raise InputError(
            f"{path} is not a whole .npy array of plain numbers; pickles are never loaded ({error})"
        ) from None


def _in_memory(array: np.ndarray) -> Stored:
    return Stored(array.shape, 0, lambda: array) if array.dtype.kind in "iufc" else _UNREADABLE


def from_npz(path: Path, data: bytes, max_bytes: float) -> Container:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            _require_room(path, sum(member.file_size for member in members), max_bytes)
            # A member is read no further than the size that it declares.
            contents = {m.filename.removesuffix(".npy"): archive.open(m).read(m.file_size) for m in members}
    except QtmError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a whole .npz file ({error})") from None
    if not contents:
        raise InputError(f"{path} is a zip file without NumPy arrays. Save a spreadsheet as CSV")
    arrays = {}
    for name, content in contents.items():
        try:
            arrays[name] = _in_memory(load_npy(name, content))
        except InputError:
            arrays[name] = _UNREADABLE
    return Container(str(path), arrays, max_bytes)


def from_json(source: str, document: Any, max_bytes: float) -> Container:
    """Nested objects of lists. A list of objects is taken as rows."""

    def walk(node: Any, path: str, depth: int) -> Iterator[tuple[str, Stored]]:
        if isinstance(node, list) and node and all(isinstance(row, dict) for row in node):
            node = {key: [row.get(key) for row in node] for key in dict.fromkeys(key for row in node for key in row)}
        if isinstance(node, dict) and depth < _DEEPEST:
            for key, child in node.items():
                yield from walk(child, f"{path}/{key}" if path else key, depth + 1)
        else:
            yield path, json_array(node)

    return Container(source, dict(walk(document, "", 0)), max_bytes)


def json_array(node: Any) -> Stored:
    """null stands for a missing number."""
    try:
        array = np.array(node, dtype=object)
        is_numeric = set(map(type, array.flat)) <= {int, float, type(None)}
        return _in_memory(array.astype(float)) if is_numeric else _UNREADABLE
    except (ValueError, OverflowError, RecursionError, RuntimeError):
        return _UNREADABLE


def from_hdf5(path: Path, data: bytes, max_bytes: float) -> Container:
    import h5py

    arrays: dict[str, Stored] = {}

    def walk(group: Any, prefix: str, depth: int) -> None:
        for key in group:
            if len(arrays) > _MOST_ARRAYS:
                raise LimitError(f"{path} holds more than {_MOST_ARRAYS} arrays. Save the results by themselves")
            # A soft link may lead on to an external one.
            item = group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None
            if isinstance(item, h5py.Group):
                if item.id not in seen and depth < _DEEPEST:
                    seen.add(item.id)
                    walk(item, f"{prefix}{key}/", depth + 1)
            elif not isinstance(item, h5py.Dataset) or item.is_virtual or item.external or item.shape is None:
                arrays[f"{prefix}{key}"] = _UNREADABLE
            else:
                # A chunk is unpacked whole, however little of it is used.
                size = max(math.prod(item.shape), math.prod(item.chunks or ())) * max(item.dtype.itemsize, 8)
                is_numeric = item.dtype.kind in "iufc"
                arrays[f"{prefix}{key}"] = (
                    Stored(item.shape, size, functools.partial(item.__getitem__, ())) if is_numeric else _UNREADABLE
                )

    try:
        file = h5py.File(io.BytesIO(data), "r")
        seen = {file["/"].id}
        walk(file, "", 0)
    except QtmError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a whole HDF5 file ({error})") from None
    return Container(str(path), arrays, max_bytes)
