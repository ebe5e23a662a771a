"""Asks Linux which files in some folders are opened and written. It does not say by whom."""

import contextlib
import ctypes
import errno
import os
import struct
import threading
from collections.abc import Iterator
from pathlib import Path

MODIFIED = 0x2
CLOSED_UNWRITTEN = 0x10
OPENED = 0x20
MOVED_AWAY = 0x40
MOVED_HERE = 0x80
CREATED = 0x100
DELETED = 0x200
OVERFLOWED = 0x4000
IS_FOLDER = 0x40000000
CHANGED = MODIFIED | MOVED_AWAY | MOVED_HERE | CREATED | DELETED
WATCHED = OPENED | CLOSED_UNWRITTEN | CHANGED

_HEADER = struct.Struct("iIII")
_BUFFER_BYTES = 1 << 16


class Inotify:
    """One queue of events. Creating it raises OSError where there is no inotify, or none is left."""

    def __init__(self) -> None:
        self._libc = ctypes.CDLL(None, use_errno=True)
        if not hasattr(self._libc, "inotify_init1"):
            raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
        self._descriptor = _checked(self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC))
        self._watched: dict[int, list[Path]] = {}
        """The paths of each watch. Links can give one folder several."""
        self._paths: dict[tuple[int, bytes], list[Path]] = {}

    def watch(self, path: Path) -> None:
        """Watch a file, or the files directly in a folder. Raises OSError if that is refused."""
        watch = _checked(self._libc.inotify_add_watch(self._descriptor, os.fsencode(path), WATCHED))
        self._watched.setdefault(watch, []).append(path)
        self._paths.clear()

    def events(self) -> Iterator[tuple[int, Path]]:
        """Yield the kind and the path of each event since the last call, in order."""
        with contextlib.suppress(BlockingIOError):
            while True:
                yield from self._parse(os.read(self._descriptor, _BUFFER_BYTES))

    def _parse(self, content: bytes) -> Iterator[tuple[int, Path]]:
        offset = 0
        while offset < len(content):
            watch, mask, _, length = _HEADER.unpack_from(content, offset)
            offset += _HEADER.size + length
            padded_name = content[offset - length : offset]
            if mask & OVERFLOWED:
                yield mask, Path()
            if (watch, padded_name) not in self._paths:
                name = os.fsdecode(padded_name.rstrip(b"\0"))
                self._paths[watch, padded_name] = [p / name for p in self._watched.get(watch, ())]
            for path in self._paths[watch, padded_name]:
                yield mask, path

    def close(self) -> None:
        # The kernel takes some tens of milliseconds over this, for which nothing need wait.
        threading.Thread(target=os.close, args=(self._descriptor,), daemon=True).start()


def _checked(result: int) -> int:
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
    return result
