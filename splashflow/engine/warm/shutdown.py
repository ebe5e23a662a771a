"""End a fork as Python would, but without dismantling the libraries, which takes most of a short run.

Python first waits for the script's threads and calls its exit handlers. `Shutdown.finish` is the last
of those. It finalises the script's own modules, and if that leaves nothing undone, it ends the process
there and then. If anything with a finaliser is left, such as an open file, Python shuts down in full.
"""

import contextlib
import ctypes
import gc
import itertools
import sys
from collections.abc import Iterable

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
        if len(sys._current_frames()) > 1:
            return  # Only Python can stop a daemon thread.
        namespaces = self._drop_users_modules()
        remaining = gc.get_objects()  # only those that were made since the fork
        if any(hasattr(type(value), "__del__") for value in remaining):
            return
        if self.status is not None and namespaces.isdisjoint(map(id, remaining)):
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
