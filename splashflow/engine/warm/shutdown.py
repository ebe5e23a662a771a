"""End a fork as Python would, but without dismantling the libraries, which takes most of a short run.

Python first waits for the script's threads and calls its exit handlers. `Shutdown.finish` is the last
of those. It flushes the open files, drops the user's modules, and ends the process. If a daemon thread
or any other object with a finaliser is left, it does none of that, and Python shuts down in full.
"""

import contextlib
import ctypes
import gc
import io
import itertools
import sys
from collections.abc import Iterable

_PLAIN_FILES = (
    io.TextIOWrapper,
    io.BufferedReader,
    io.BufferedWriter,
    io.BufferedRandom,
    io.FileIO,
)
_FINALISED_ANYWAY = {"builtins", "sys"}


class Shutdown:
    """Is made in the fork server, and finishes each of its forks."""

    def __init__(self) -> None:
        self._libraries: dict[str, object] = {}
        self._last_library = ""
        self.status: int | None = None
        """The exit status that the script has asked for, if it is a plain one."""
        # Unlike os._exit, this calls the exit handlers of C and Fortran, and flushes their files.
        self._exit = ctypes.PyDLL(None).exit

    def note_libraries(self) -> None:
        """Take the modules that are loaded now for the libraries."""
        self._libraries = {name: sys.modules[name] for name in sys.modules if name != "__main__"}
        self._last_library = next(reversed(self._libraries))

    def finish(self) -> None:
        has_other_threads = len(sys._current_frames()) > 1
        if has_other_threads or not _finalise_plain_files():
            return
        namespaces = self._drop_users_modules()
        if self.status is not None and namespaces.isdisjoint(map(id, gc.get_objects())):
            with contextlib.suppress(AttributeError, OSError, ValueError):  # Python reports these
                for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
                    stream.flush()  # type: ignore[union-attr]
                self._exit(self.status)
        self._spare_libraries()

    def _drop_users_modules(self) -> set[int]:
        """Finalise the user's modules, unless they are held. Return their namespaces' ids."""
        # Looking at a name writes to its page, which is then copied. The new modules come last.
        added = list(itertools.takewhile(self._is_new, reversed(sys.modules)))
        namespaces = {id(vars(sys.modules.pop(name))) for name in _users_modules(added)}
        gc.collect()
        return namespaces

    def _is_new(self, name: str) -> bool:
        return name != self._last_library

    def _spare_libraries(self) -> None:
        """Hide the libraries from Python's shutdown, which then sees only to the rest."""
        for name in self._libraries.keys() - _FINALISED_ANYWAY:
            sys.modules.pop(name, None)
        self._libraries[""] = self._libraries  # a cycle of frozen objects, which is never collected


def _finalise_plain_files() -> bool:
    """Flush the files that are left open. Return whether no other object has a finaliser."""
    # Those that the server had are frozen, and so not among these.
    unfinished = [value for value in gc.get_objects() if hasattr(type(value), "__del__")]
    if any(type(value) not in _PLAIN_FILES for value in unfinished):
        return False
    for file in unfinished:
        with contextlib.suppress(OSError, ValueError):
            file.flush()
    return True


def _users_modules(names: Iterable[str]) -> list[str]:
    """Return those of the modules that are the script, or lie outside Python's installation."""
    installed = (sys.prefix, sys.base_prefix)
    chosen = []
    for name in names:
        module = sys.modules[name]
        file = vars(module).get("__file__") if type(module) is type(sys) else None
        if name == "__main__" or (isinstance(file, str) and not file.startswith(installed)):
            chosen.append(name)
    return chosen
