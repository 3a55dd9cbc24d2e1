"""Writing files so that none is ever lost or half-written."""

import contextlib
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qtm.model.errors import InputError

_MOST_LINKS = 40
_IMAGE_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"expected the path of a file, not {path!r}")
    return Path(path)


@contextlib.contextmanager
def reported(action: str, path: Path) -> Iterator[None]:
    """Turn what the system refuses into an InputError that names the file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot {action} {str(path)!r}: {error.strerror or error}") from None


def image_format(path: Path) -> str:
    if (suffix := path.suffix.lower().lstrip(".")) not in _IMAGE_FORMATS:
        raise InputError(f"the name of a plot must end in one of .{', .'.join(_IMAGE_FORMATS)}, unlike {str(path)!r}")
    return suffix


def _open_descriptor(path: Path) -> int | None:
    """The descriptor of this process that the path stands for, as /dev/stdout and /dev/fd/3 do.

    Behind it may be a log that the shell appends to, which must be neither replaced nor opened anew.
    """
    folders = {os.path.realpath(folder) for folder in ("/dev/fd", "/proc/self/fd", "/proc/thread-self/fd")}
    link = path
    for _ in range(_MOST_LINKS):
        if os.path.realpath(link.parent) in folders and link.name.isdecimal():
            return int(link.name)
        if not link.is_symlink():
            break
        link = link.parent / link.readlink()
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
    return None


def is_same(first: Path, second: Path) -> bool:
    """By the file itself where it exists, since a system may ignore the case and the accents of names."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


@contextlib.contextmanager
def _beside(path: Path) -> Iterator[Path]:
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield temporary
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def check_writable(path: Path) -> None:
    with reported("write", path):
        if (descriptor := _open_descriptor(path)) is not None:
            os.write(descriptor, b"")
            return
        if path.is_dir():
            raise OSError("it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise OSError("it is read-only")
        if not _is_stream(path):
            with _beside(Path(os.path.realpath(path))) as temporary:
                temporary.touch()


def write(path: Path, content: str | bytes) -> None:
    """Readers see the old file or the whole new one. A stream is written where it stands."""
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    with reported("write", path):
        if (descriptor := _open_descriptor(path)) is not None:
            if sys.stdout:
                sys.stdout.flush()
            with open(descriptor, "wb", closefd=False) as stream:
                stream.write(data)
            return
        if _is_stream(path):
            path.write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        with _beside(target) as temporary:
            with temporary.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
