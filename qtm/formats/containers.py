"""The named arrays in .npz, JSON and HDF5 files. Nothing is unpickled, and no other file is opened."""

import contextlib
import functools
import io
import json
import math
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qtm.formats.tables import complex_fields, with_complex_numbers
from qtm.formats.text import abbreviated, listed
from qtm.model.errors import InputError, LimitError, QtmError
from qtm.model.limits import format_bytes

NPY_MARK = b"\x93NUMPY"
MOST_ARRAYS = 100_000
DEEPEST = 50
_LISTED = 30


class Stored(NamedTuple):
    """shape: None for what is not an array of plain numbers. size: in bytes, once unpacked.

    obstacle: what it is instead, if it may hold results. Empty for a single word or the like.
    """

    shape: tuple[int, ...] | None
    size: int
    load: Callable[[], Any]
    obstacle: str = ""


def unreadable(obstacle: str) -> Stored:
    return Stored(None, 0, lambda: None, obstacle)


def _arrays(name: str, kind: np.dtype, shape: tuple[int, ...], size: int, load: Callable[[], Any]) -> dict[str, Stored]:
    """One array, or one for each field of a record."""
    if kind.kind in "iufc" or complex_fields(kind):
        return {name: Stored(shape, size, lambda: with_complex_numbers(np.asarray(load())))}
    if not kind.names:
        return {name: unreadable(f"an array of the type {kind}" if shape else "")}
    found: dict[str, Stored] = {}
    whole = functools.cache(load)
    for field in kind.names:
        part = functools.partial(lambda field: whole()[field], field)
        found |= _arrays(f"{name}/{field}", kind[field].base, shape + kind[field].shape, size // len(kind.names), part)
    return found


class Container:
    """arrays: by their path, with / between groups."""

    def __init__(self, source: str, arrays: dict[str, Stored], max_bytes: float) -> None:
        self.source, self.arrays, self._max_bytes = source, arrays, max_bytes
        self._unpacked, self._loaded = 0, set[str]()

    def load(self, name: str) -> np.ndarray:
        self._unpacked += 0 if name in self._loaded else self.arrays[name].size
        self._loaded.add(name)
        require_size(self.source, self._unpacked, self._max_bytes)
        try:
            return np.asarray(self.arrays[name].load())
        except QtmError:
            raise
        except Exception as error:  # Each library raises its own kinds on damaged data.
            raise InputError(f"{self.source}: {name!r} cannot be read, and may be damaged ({error})") from None

    @property
    def contents(self) -> str:
        """For a message. Beside arrays, single numbers are left out."""
        arrays = [f"{abbreviated(name)} {stored.shape}" for name, stored in self.arrays.items() if stored.shape]
        arrays = arrays or [abbreviated(name) for name, stored in self.arrays.items() if stored.shape == ()]
        return "It holds " + (listed(sorted(arrays, key=lambda x: x.count("/")), _LISTED) or "no array of numbers")


def require_size(source: Any, size: float, max_bytes: float) -> None:
    if size > max_bytes:
        raise LimitError(
            f"{source} unpacks to more than the limit of {format_bytes(max_bytes)}. Raise max_bytes or --max-file-size"
        )


def load_npy(path: Any, data: bytes) -> np.ndarray:
    stream = io.BytesIO(data)
    try:
        array = np.asarray(np.lib.format.read_array(stream, allow_pickle=False))
    except Exception as error:  # NumPy raises many kinds on a damaged header.
        raise InputError(
            f"{path} is not a whole .npy array of plain numbers; pickles are never loaded ({error})"
        ) from None
    if rest := stream.read(len(NPY_MARK)):
        found = "a second array" if rest == NPY_MARK else "further bytes"
        raise InputError(f"{path} holds {found} after its first array. Save each by itself, or all with numpy.savez")
    return array


def in_memory(name: str, array: np.ndarray) -> dict[str, Stored]:
    return _arrays(name, array.dtype, array.shape, 0, lambda: array)


def once_each(source: Any, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"{source} holds {abbreviated(name)!r} twice, so that one would go unchecked. Remove it")
        found[name] = value
    return found


def load_json(source: Any, text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=functools.partial(once_each, source))
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: {error.msg}") from None
    except QtmError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{source} is JSON that is nested too deeply, or has a number that is too long") from None


def from_npz(path: Path, data: bytes, max_bytes: float) -> Container:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            require_size(path, sum(member.file_size for member in members), max_bytes)
            # A member is read no further than the size that it declares.
            contents = once_each(
                path, ((m.filename.removesuffix(".npy"), archive.open(m).read(m.file_size)) for m in members)
            )
            others = [member.filename for member in archive.infolist() if not member.filename.endswith((".npy", "/"))]
    except QtmError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a whole .npz file ({error})") from None
    if not contents:
        raise InputError(f"{path} is a zip file without NumPy arrays. Save a spreadsheet as CSV")
    arrays = dict.fromkeys(others, unreadable(""))
    for name, content in contents.items():
        try:
            arrays |= in_memory(name, load_npy("it", content))
        except InputError as error:
            arrays[name] = unreadable("a pickle, which is never loaded" if "pickle=" in str(error) else "damaged")
    return Container(str(path), arrays, max_bytes)


def from_json(source: str, document: Any, max_bytes: float) -> Container:
    """Nested objects of lists. A list of objects is taken as rows."""

    def walk(node: Any, path: str, depth: int) -> Iterator[tuple[str, Stored]]:
        if isinstance(node, list) and node and all(isinstance(row, dict) for row in node):
            node = {key: [row.get(key) for row in node] for key in dict.fromkeys(key for row in node for key in row)}
        if isinstance(node, dict) and depth < DEEPEST:
            for key, child in node.items():
                yield from walk(child, f"{path}/{key}" if path else key, depth + 1)
        else:
            yield path, _json_array(node)

    return Container(source, once_each(source, walk(document, "", 0)), max_bytes)


def _json_array(node: Any) -> Stored:
    """null stands for a missing number."""
    with contextlib.suppress(ValueError, OverflowError, RecursionError, RuntimeError):
        array = np.array(node, dtype=object)
        if set(map(type, array.flat)) <= {int, float, type(None)}:
            return in_memory("", array.astype(float))[""]
    return unreadable("no rectangular list of plain numbers" if isinstance(node, list | dict) else "")


def is_hdf5(data: bytes) -> bool:
    """A block of the user's own may stand in front, as MATLAB's does. Its size is a power of two."""
    return any(data.startswith(b"\x89HDF\r\n\x1a\n", start) for start in (0, *(2**n for n in range(9, 32))))


def from_hdf5(path: Path, data: bytes, max_bytes: float) -> Container:
    import h5py

    arrays: dict[str, Stored] = {}

    def walk(group: Any, prefix: str, depth: int) -> None:
        for key in group:
            if len(arrays) > MOST_ARRAYS:
                raise LimitError(f"{path} holds more than {MOST_ARRAYS} arrays. Save the results by themselves")
            raw = key if isinstance(key, bytes) else key.encode("utf-8", "surrogateescape")
            name = prefix + raw.decode("utf-8", "replace")
            # A soft link may lead on to an external one.
            if group.id.links.get_info(raw).type != h5py.h5l.TYPE_HARD:
                arrays[name] = unreadable("")
            elif isinstance(item := group[raw], h5py.Dataset):
                arrays.update(_of_dataset(name, item))
            elif not isinstance(item, h5py.Group) or depth == DEEPEST:
                arrays[name] = unreadable("")
            elif item.id not in seen:
                seen.add(item.id)
                walk(item, f"{name}/", depth + 1)

    try:
        file = h5py.File(io.BytesIO(data), "r")
        seen = {file["/"].id}
        walk(file, "", 0)
    except QtmError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a whole HDF5 file ({error})") from None
    return Container(str(path), arrays, max_bytes)


def _of_dataset(name: str, item: Any) -> dict[str, Stored]:
    import h5py

    if item.is_virtual or item.external:
        return {name: unreadable("stored in another file. Links are never followed")}
    try:
        kind, settings = item.dtype, item.id.get_create_plist()
    except (TypeError, ValueError) as error:
        return {name: unreadable(f"of a type that NumPy lacks ({error})")}
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            return {name: unreadable(f"compressed by the filter {code}, which h5py lacks. Save it plain, or with gzip")}
    if item.shape is None:
        return {name: unreadable("")}
    # A chunk is unpacked whole, however little of it is used.
    size = max(math.prod(item.shape), math.prod(item.chunks or ())) * max(kind.itemsize, 8)
    if (matlab_class := item.attrs.get("MATLAB_class")) is not None:
        if matlab_class in (b"char", "char") or "MATLAB_empty" in item.attrs:
            return {name: unreadable("")}
        # MATLAB's axes are stored in reverse, and even a number has two.
        return _arrays(name, kind, tuple(n for n in item.shape[::-1] if n != 1), size, lambda: item[()].T.squeeze())
    return _arrays(name, kind.base, item.shape + kind.shape, size, functools.partial(item.__getitem__, ()))
