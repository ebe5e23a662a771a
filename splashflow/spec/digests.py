"""Content hashes. No path, time stamp or permission goes into one."""

import glob
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from splashflow.errors import invalid

OWN_FOLDER = ".splashflow"


def digest_of(value: object) -> str:
    return digest_bytes(json.dumps(value, sort_keys=True, default=str).encode())


def digest_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def digest_path(path: Path) -> str:
    """The hash of a file, or of everything in a folder."""
    if path.is_dir():
        return digest_of({f.relative_to(path).as_posix(): digest_path(f) for f in files_in(path)})
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def merged(*groups: Mapping[str, Path]) -> dict[str, Path]:
    """Labelled files. Where two have one label, such as helpers.py, both still count."""
    files: dict[str, Path] = {}
    for label, path in (item for group in groups for item in group.items()):
        while files.setdefault(label, path) != path:
            label += "'"
    return files


def matching(pattern: str, folder: Path) -> dict[str, Path]:
    """The files that a glob matches, less by-products."""
    names = sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
    return {
        name: folder / name
        for name in names
        if (folder / name).is_file()
        and not any(is_by_product(folder / parent) for parent in Path(name).parents[:-1])
    }


def files_in(folder: Path) -> Iterator[Path]:
    """A folder's files, less the by-products of tools, and less our own results."""
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not is_by_product(Path(parent, name))]
        yield from (path for name in files if (path := Path(parent, name)).is_file())


def is_by_product(folder: Path) -> bool:
    return folder.name in ("__pycache__", ".git") or (folder / OWN_FOLDER).is_dir()


class Digests:
    """The hashes of a plan's files, each taken once, and a watch on them while it runs."""

    def __init__(self) -> None:
        self._seen: dict[Path, tuple[object, str]] = {}

    def __call__(self, path: Path) -> str:
        if path not in self._seen:
            try:
                self._seen[path] = (_signature(path), digest_path(path))
            except OSError as error:
                raise invalid(f"cannot read {path}: {error.strerror}", "check the path") from None
        return self._seen[path][1]

    def changed(self, paths: Iterable[Path]) -> Path | None:
        """The first of these that no longer has the content that was hashed."""
        for path in paths:
            signature, digest = self._seen[path]
            try:
                if (now := _signature(path)) != signature:
                    if digest_path(path) != digest:
                        return path
                    self._seen[path] = (now, digest)
            except OSError:
                return path
        return None


def _signature(path: Path) -> object:
    states = map(Path.stat, files_in(path) if path.is_dir() else [path])
    return [(state.st_size, state.st_mtime_ns, state.st_ctime_ns) for state in states]
