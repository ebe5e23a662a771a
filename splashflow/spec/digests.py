"""Hash values, files and folders by their content.

No absolute path, time stamp or permission goes into a hash. Stream keys are made with these
functions, so changing what they return reruns stored results.
"""

import glob
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from splashflow.errors import invalid

RECORDS_FOLDER = ".splashflow"
"""The hidden folder for splashflow's records, which marks its parent as a folder of results."""

_HEX_DIGITS = 32


def digest_of(value: object) -> str:
    """Return the hash of a value as JSON. What JSON cannot hold counts by its str()."""
    return digest_bytes(json.dumps(value, sort_keys=True, default=str).encode())


def digest_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_HEX_DIGITS]


def digest_path(path: Path) -> str:
    """Return the hash of a file, or of the names and contents of a folder's files."""
    if path.is_dir():
        return digest_of({f.relative_to(path).as_posix(): digest_path(f) for f in files_in(path)})
    with path.open("rb") as file:
        return digest_file(file)


def digest_file(file: Any) -> str:
    """Return the hash of the rest of an open binary file."""
    return hashlib.file_digest(file, "sha256").hexdigest()[:_HEX_DIGITS]


def merge_labelled_files(*groups: Mapping[str, Path]) -> dict[str, Path]:
    """Merge mappings of label to file, and keep every file.

    Where different files have the same label, such as helpers.py, the later label gets a prime.
    """
    files: dict[str, Path] = {}
    for group in groups:
        for label, path in group.items():
            while label in files and files[label] != path:
                label += "'"  # labels are hashed, so another suffix would rerun stored results
            files[label] = path
    return files


def glob_files(pattern: str, folder: Path) -> dict[str, Path]:
    """Return the files that a glob matches, by relative name, except those in by-product
    folders.
    """
    names = sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
    return {
        name: folder / name
        for name in names
        if (folder / name).is_file()
        and not any(is_by_product(folder / parent) for parent in Path(name).parents[:-1])
    }


def files_in(folder: Path) -> Iterator[Path]:
    """Yield the files at any depth in a folder, except those in by-product folders."""
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not is_by_product(Path(parent, name))]
        for name in files:
            path = Path(parent, name)
            if path.is_file():
                yield path


def is_by_product(folder: Path) -> bool:
    """Return whether a folder is Python's cache, git's store, or a folder of results."""
    return folder.name in ("__pycache__", ".git") or (folder / RECORDS_FOLDER).is_dir()


class _State(NamedTuple):
    """What the file system says of a file, which tells of a change without reading it."""

    size: int
    written: int
    altered: int
    """This moves with the permissions and the links too."""


class Digests:
    """Hashes each of a plan's files once, and notices if any changes while the plan runs."""

    def __init__(self) -> None:
        self._seen: dict[Path, tuple[list[_State], str]] = {}
        self._rewritten: set[Path] = set()

    def __call__(self, path: Path) -> str:
        """Return the hash that a file or folder had when it was first asked for."""
        if path not in self._seen:
            try:
                self._seen[path] = (_signature(path), digest_path(path))
            except OSError as error:
                raise invalid(f"cannot read {path}: {error.strerror}", "check the path") from None
        return self._seen[path][1]

    def changed(self, paths: Iterable[Path]) -> Path | None:
        """Return the first of these paths that no longer has the content that was hashed."""
        for path in paths:
            signature, digest = self._seen[path]
            try:
                current = _signature(path)
                if current != signature:
                    if digest_path(path) != digest:
                        return path
                    self._seen[path] = (current, digest)
                    if [state.written for state in current] != [s.written for s in signature]:
                        self._rewritten.add(path)
            except OSError:
                return path
        return None

    def rewritten(self, paths: Iterable[Path]) -> list[Path]:
        """Return those of the paths that `changed` saw to have been written, with the same content."""
        return [path for path in paths if path in self._rewritten]


def _signature(path: Path) -> list[_State]:
    """Return sizes and time stamps, which cheaply show that a path need not be hashed again."""
    states = map(Path.stat, files_in(path) if path.is_dir() else [path])
    return [_State(state.st_size, state.st_mtime_ns, state.st_ctime_ns) for state in states]
