"""Looks at the files and variables around a model, to record them or to compare them with a record."""

import functools
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from stat import S_ISREG

from splashflow.plan.graph import Graph
from splashflow.plan.mentions import Mentions, inherited_variables
from splashflow.plan.project_tree import ProjectTree, folder_of, is_among, normal_paths
from splashflow.plan.streams import Stream
from splashflow.spec.digests import digest_of, digest_path
from splashflow.store.dependencies import UNKNOWN, Dependencies

_MOST_NEIGHBOURS = 1000
_MOST_BYTES_HASHED = 4 << 20
"""A larger file that may not even be used is known by its size and time stamp."""
_STAMP_PREFIX = "stamp "
LOG_SUFFIXES = (".log", ".out", ".err", ".pyc")
_VARIABLE_DIGITS = 6
"""A variable's hash is enough to notice a change, and too short to confirm a guess at a secret."""


class Surroundings:
    """The present state of a project's files, and of the environment."""

    def __init__(self, graph: Graph) -> None:
        self.tree = ProjectTree(graph)
        self.label = functools.cache(self._label)
        self.path = functools.cache(self._path)
        self._graph = graph
        self._folders = {name: folder_of(node) for name, node in graph.nodes.items()}
        self._mentions = Mentions(self.tree)
        self._digests: dict[Path, tuple[object, str]] = {}

    def _label(self, node: str, path: Path) -> str:
        """Return a file's name in a node's records, which holds wherever the project is moved."""
        return os.path.relpath(path, self._folders[node])

    def _path(self, node: str, label: str) -> Path:
        return Path(os.path.normpath(self._folders[node] / label))

    def digest(self, path: Path) -> str | None:
        """Return the hash of a file as it is now, or None if it is no file that can be read."""
        try:
            state = path.stat()
            if not S_ISREG(state.st_mode):
                return None
            signature = (state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns)
            if path not in self._digests or self._digests[path][0] != signature:
                self._digests[path] = (signature, digest_path(path))
        except OSError:
            return None
        return self._digests[path][1]

    def changed(self, node: str, files: Iterable[tuple[str, str]]) -> list[str]:
        """Return those of these labels whose files no longer have the hash that is beside them."""
        labels = []
        for label, recorded in files:
            path = self.path(node, label)
            look = _stamp if recorded.startswith(_STAMP_PREFIX) else self.digest
            if not self.tree.is_ignored(path) and (recorded == UNKNOWN or look(path) != recorded):
                labels.append(label)
        return labels

    def names(self, stream: Stream, labels: Iterable[str] = ()) -> frozenset[str]:
        """Return the names that a stream's tracked files mention, and those with these labels."""
        files = [*sorted(normal_paths(stream.files)), *(self.path(stream.node, n) for n in labels)]
        return self._mentions.names(self._graph.nodes[stream.node], files)

    def variables(self, stream: Stream, dependencies: Dependencies) -> dict[str, str]:
        """Return a short hash of each inherited variable that a stream's files mention."""
        node, names = self._graph.nodes[stream.node], self.names(stream, dependencies.read)
        return {
            name: digest_of([node.name, name, os.environ[name]])[:_VARIABLE_DIGITS]
            for name in inherited_variables(node, names)
        }

    def wanted_files(self, stream: Stream, dependencies: Dependencies) -> list[str]:
        """Return the files that a stream did not read, but looks as if it might.

        They are mentioned by name, or are like a file that it read from a folder that it listed, or
        are in a folder that it only listed.
        """
        node, read = stream.node, dependencies.read
        paths = {p for name in self.names(stream, read) for p in self._by_name.get(name, ())}
        for folder, suffix in {(Path(label).parent, Path(label).suffix) for label in read}:
            if str(folder) in dependencies.listed:
                paths.update(self._by_kind.get((self.path(node, str(folder)), suffix), ()))
        paths.update(self._only_listed(stream, dependencies))
        labels = (self.label(node, path) for path in self.untracked(stream, paths))
        return sorted(label for label in labels if label not in read)

    def _only_listed(self, stream: Stream, dependencies: Dependencies) -> set[Path]:
        """Return the files in the subfolders that a stream names and listed, and read nothing from."""
        node, names = stream.node, self.names(stream, dependencies.read)
        used = [*normal_paths(stream.files), *(self.path(node, n) for n in dependencies.read)]
        folders = {self.path(node, label) for label in dependencies.listed}
        folders.difference_update(self.tree.roots, *(path.parents for path in used))
        folders = {folder for folder in folders if folder.name in names}
        if not folders:
            return set()
        return {path for path in self.tree.listing.files if path.parent in folders}

    def gone(self, node: str, labels: Iterable[str]) -> list[str]:
        """Return those of these labels that no longer have a file."""
        paths = {label: self.path(node, label) for label in labels}
        return [n for n, path in paths.items() if not (self.tree.is_ignored(path) or path.exists())]

    def untracked(self, stream: Stream, paths: Iterable[Path]) -> list[Path]:
        """Return those of the paths that may be dependencies, and are not in a stream's key."""
        tracked = normal_paths(stream.files)
        return [p for p in paths if not is_among(p, tracked) and not self.tree.is_ignored(p)]

    def neighbours(self, stream: Stream, *, may_open: bool = True) -> dict[str, str]:
        """Return the hash of each file that a stream might read, for when it cannot be watched.

        They are the files that it mentions, and those in its folder that no other node tracks.
        """
        folder, names = self._folders[stream.node], self.names(stream)
        nodes = self._graph.nodes.values()
        of_any_node = normal_paths(tuple(path for node in nodes for path in node.files.values()))
        paths = []
        for path in self.tree.listing.files:
            is_near = path.is_relative_to(folder) and not is_among(path, of_any_node)
            if path.name in names or (is_near and path.suffix not in LOG_SUFFIXES):
                paths.append(path)
        paths.sort(key=lambda path: (path.name not in names, len(path.parts), path))
        hashes = {}
        for path in self.untracked(stream, paths)[:_MOST_NEIGHBOURS]:
            if path.is_file():
                is_hashed = may_open and path.stat().st_size <= _MOST_BYTES_HASHED
                digest = self.digest(path) if is_hashed else _stamp(path)
                hashes[self.label(stream.node, path)] = digest or UNKNOWN
        return {label: digest for label, digest in hashes.items() if digest != UNKNOWN}

    def completed(
        self, stream: Stream, dependencies: Dependencies, earlier: Dependencies | None
    ) -> Dependencies:
        """Add the variables and the unread files that go with what a stream has read.

        Whatever an `earlier` record of the stream covers stays as it was then, so that further runs
        do not hide a change from the first ones.
        """
        variables = self.variables(stream, dependencies)
        unread = {*self.wanted_files(stream, dependencies), *dependencies.unread}
        # An empty file is a flag, which a run tests for and never opens.
        listed = self._only_listed(stream, dependencies)
        paths = {n: self.path(stream.node, n) for n in unread.difference(dependencies.unread)}
        present = {label for label, path in paths.items() if path in listed or _is_empty(path)}
        logs = (
            self.tree.own_logs & self.tree.listing.files
        )  # They must not seem new to a later run.
        unread.update(self.label(stream.node, path) for path in logs)
        if earlier:
            for name in self.variables(stream, earlier):
                variables.pop(name, None)
            variables |= earlier.variables
            unread.difference_update(self.wanted_files(stream, earlier))
            unread.update(earlier.unread, dependencies.unread)
            present.update(earlier.present)
        return replace(
            dependencies, variables=variables, unread=sorted(unread), present=sorted(present)
        )

    @functools.cached_property
    def _by_name(self) -> dict[str, list[Path]]:
        files: dict[str, list[Path]] = {}
        for path in self.tree.listing.files:
            files.setdefault(path.name, []).append(path)
        return files

    @functools.cached_property
    def _by_kind(self) -> dict[tuple[Path, str], list[Path]]:
        """The project's files, by their folder and suffix."""
        files: dict[tuple[Path, str], list[Path]] = {}
        for path in self.tree.listing.files:
            files.setdefault((path.parent, path.suffix), []).append(path)
        return files


def _is_empty(path: Path) -> bool:
    try:
        return path.stat().st_size == 0
    except OSError:
        return False


def _stamp(path: Path) -> str | None:
    try:
        state = path.stat()
    except OSError:
        return None
    return f"{_STAMP_PREFIX}{state.st_size} {int(state.st_mtime)}"
