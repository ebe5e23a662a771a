"""Import a script's libraries in a fork server, and refuse those that its forks could not share."""

import contextlib
import gc
import os
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from splashflow.engine.warm.messages import Unfit
from splashflow.plan.imports import is_library

_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/")
_ALLOCATOR_THREAD = "jemalloc_bg_thd"
"""pandas starts this by way of pyarrow. It only frees memory, and a fork is made to do without it."""
_LOADED_ON_DEMAND = {"argparse": ("locale", "shutil")}
"""Standard modules that import others as soon as they are used."""


class Reads(NamedTuple):
    """What the libraries looked at while they were imported."""

    files: set[str]
    """The files that they opened, apart from their own and the system's."""
    variables: set[str]
    """The environment variables that they looked up."""


def preload(imports: Sequence[tuple[str, Sequence[str]]]) -> Reads:
    """Import these modules, up to the first that is not installed. Raises `Unfit`."""
    reads = Reads(set(), set())
    descriptors = _open_descriptors()
    with _only_libraries() as finder, _noting(reads):
        for name, taken in imports:
            if not finder.is_installed(name.partition(".")[0]):
                break  # It is the user's after all, and may have any effect on those that follow.
            try:
                __import__(name, fromlist=taken)
                for helper in _LOADED_ON_DEMAND.get(name, ()):
                    __import__(helper)
            except (Exception, SystemExit) as error:
                raise Unfit(f"importing {name} ahead of the script raised {error!r}") from None
    if _has_started_threads():
        raise Unfit("its libraries start threads when they are imported")
    if _open_descriptors() - descriptors:
        raise Unfit("its libraries keep a file open, which all runs would share")
    for file in map(Path, reads.files):
        if file.is_relative_to(Path.cwd()):
            raise Unfit(
                f"its libraries open {file.name} in the run's folder when they are imported"
            )
    if _holds_generator():
        raise Unfit("one of its libraries keeps a random generator, which all runs would share")
    return reads


class _LibraryFinder:
    """Stands first among Python's finders, and lets none of the user's modules be imported."""

    def is_installed(self, name: str) -> bool:
        try:
            return name in sys.modules or self.find_spec(name) is not None
        except Unfit:
            return False

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        for finder in list(sys.meta_path):
            if finder is self or (spec := finder.find_spec(name, path, target)) is None:
                continue
            places = [spec.origin] if spec.has_location else spec.submodule_search_locations
            if not all(is_library(Path(place or "")) for place in places or ()):
                raise Unfit(f"its libraries import {name}, which is not an installed module")
            return spec
        return None


@contextlib.contextmanager
def _only_libraries() -> Iterator[_LibraryFinder]:
    finder = _LibraryFinder()
    sys.meta_path.insert(0, finder)
    try:
        yield finder
    finally:
        sys.meta_path.remove(finder)


@contextlib.contextmanager
def _noting(reads: Reads) -> Iterator[None]:
    """Add to `reads` what Python code opens and looks up within the block."""
    environ_class = type(os.environ)
    opened: list[str] = []
    is_noting = True

    def note_opening(event: str, arguments: tuple[Any, ...]) -> None:
        if is_noting and event == "open" and not isinstance(arguments[0], int):
            opened.append(os.path.abspath(os.fsdecode(arguments[0])))  # noqa: PTH100

    def look_up(environ: Any, name: str) -> Any:
        reads.variables.add(name)
        return environ_class.__getitem__(environ, name)

    sys.addaudithook(note_opening)  # A hook cannot be removed.
    os.environ.__class__ = type(environ_class.__name__, (environ_class,), {"__getitem__": look_up})
    try:
        yield
    finally:
        is_noting = False
        os.environ.__class__ = environ_class
    for file in opened:
        is_systems = file.startswith(_SYSTEM_FOLDERS) and not Path(file).is_relative_to(Path.cwd())
        if not is_systems and not is_library(Path(file)):
            reads.files.add(file)


def _has_started_threads() -> bool:
    """Return whether there are other threads, which a fork would lack."""
    names = []
    for task in Path("/proc/self/task").iterdir():
        with contextlib.suppress(OSError):  # it has just ended
            names.append((task / "comm").read_text().strip())
    return len(names) - names.count(_ALLOCATOR_THREAD) > 1


def _open_descriptors() -> set[str]:
    """Return what this process has open, less any devices, such as /dev/urandom."""
    targets = set()
    for link in list(Path("/proc/self/fd").iterdir()):
        with contextlib.suppress(OSError):  # the listing's own descriptor
            targets.add(str(link.readlink()))
    return {target for target in targets if not target.startswith("/dev/")}


def _holds_generator() -> bool:
    """Return whether there is a generator besides the global ones, which each fork seeds anew."""
    kinds: list[type] = []
    renewed: list[object] = []
    if random := sys.modules.get("random"):
        kinds.append(random.Random)
        renewed.append(random.random.__self__)
    if numpy_random := sys.modules.get("numpy.random"):
        kinds.append(numpy_random.BitGenerator)
        renewed.append(numpy_random.get_bit_generator())
    for value in gc.get_objects():
        # isinstance would ask a lazy proxy for its class, and so wake it.
        has_state = issubclass(type(value), tuple(kinds)) and type(value).__name__ != "SystemRandom"
        if has_state and not any(value is generator for generator in renewed):
            return True
    return False
