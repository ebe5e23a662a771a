"""Lists the folders and files of a project in which a model may find something to read."""

import fnmatch
import functools
import os
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from splashflow.plan.graph import Graph, Node
from splashflow.plan.imports import is_library
from splashflow.spec.digests import RECORDS_FOLDER

IGNORE_FILE = ".splashflowignore"
"""A file beside the workflow, with a pattern on each line for files that are never dependencies."""

MOST_FOLDERS = 2000
MOST_FILES = 20_000

_MOST_FOLDERS_BESIDE = 100
_WORDS_FOR_THE_FOLDER_ABOVE = {"..", "parent", "parents", "pardir"}

_SKIPPED_FOLDERS = {".git", ".hg", ".svn", ".idea", ".ipynb_checkpoints", "node_modules", "renv"}
_SKIPPED_FOLDERS |= {RECORDS_FOLDER, ".Rproj.user", "site-packages", "dist-packages"}
_MARKS_OF_SKIPPED_FOLDERS = (RECORDS_FOLDER, "pyvenv.cfg", "conda-meta")
"""What shows that a folder holds an experiment's results, or installed packages."""
_NEVER_DEPENDENCIES = (
    *("*.sadl", "*.eml", "*.taml", "catalogue.sqlite*", IGNORE_FILE),  # splashflow's own
    *(".*.sw?", "*~", ".#*", "#*#", ".~lock.*", ".DS_Store", ".nfs*"),  # editors' and systems'
)


@dataclass
class Listing:
    """What a search of some folders has reached."""

    folders: list[Path] = field(default_factory=list)
    files: set[Path] = field(default_factory=set)
    links: list[Path] = field(default_factory=list)
    """Those of the files that are symbolic links."""
    left_out: list[Path] = field(default_factory=list)
    """The folders that were not entered, because there are too many."""
    skipped: list[Path] = field(default_factory=list)
    """The folders that are no part of a project, such as those of results."""


class ProjectTree:
    """The folders of a workflow and of its models, with all that lies below them.

    Results, installed packages and the stores of version control are no part of it.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._folder = _normal(graph.workflow.at.folder)
        self._ignored: dict[Path, bool] = {}

    @functools.cached_property
    def listing(self) -> Listing:
        """The tree as it was when it was first asked for."""
        return self.search(self.roots)

    @functools.cached_property
    def roots(self) -> list[Path]:
        """The folders to search from, those of the models first."""
        nodes = [node for node in self._graph.parts.values() if runs_user_code(node)]
        folders = [*map(folder_of, nodes), self._folder]
        at = self._graph.workflow.at
        if at.from_python and at.path:
            folders.append(at.path.parent)
        # A workflow in workflows/ may share data/ with models in models/, one folder further up.
        above = self._folder.parent
        installed = set(map(Path, os.get_exec_path()))
        for node in nodes:
            for folder in (folder_of(node), *(_normal(f).parent for f in node.files.values())):
                is_beside = folder.is_relative_to(above) and not folder.is_relative_to(self._folder)
                if is_beside and folder not in installed and not is_library(folder):
                    folders += [folder, above]
        too_wide = _shared_folders() - {self._folder, *map(folder_of, nodes)}
        return [folder for folder in dict.fromkeys(folders) if folder not in too_wide]

    def named_outside(self, names: frozenset[str], own_results: Path) -> Listing:
        """List what a model's files name, and the tree leaves out.

        That is what lies beside the workflow's folder, and the tables of other experiments. Single
        files are given as links, since their folders are not to be watched.
        """
        above, named = self._folder.parent, []
        is_left_out = above not in _shared_folders() and above not in self.roots
        if is_left_out and not names.isdisjoint(_WORDS_FOR_THE_FOLDER_ABOVE):
            named = [above / entry.name for entry in _entries(above) if entry.name in names]
        for folder in self.listing.skipped:
            is_experiment = folder.name in names and (folder / RECORDS_FOLDER).is_dir()
            if is_experiment and folder.resolve() != own_results.resolve():
                named += [table for table in folder.glob("*.csv") if table.name in names]
        folders = [path for path in named if path.is_dir() and path not in self.roots]
        found = self.search([f for f in folders if not self.skips(f)], _MOST_FOLDERS_BESIDE)
        files = [path for path in named if path.is_file()]
        return Listing(found.folders, found.files | set(files), [*found.links, *files])

    def search(self, roots: Iterable[Path], most_folders: int | None = None) -> Listing:
        """List these folders, nearest first, until the limits are reached."""
        listing = Listing()
        pending = deque(roots)
        seen = set(pending)
        while pending and len(listing.folders) < (most_folders or MOST_FOLDERS):
            folder = pending.popleft()
            listing.folders.append(folder)
            for entry in _entries(folder):
                path = folder / entry.name
                if _is_folder(entry):
                    if path not in seen:
                        seen.add(path)
                        (listing.skipped if self.skips(path) else pending).append(path)
                elif len(listing.files) < MOST_FILES:
                    listing.files.add(path)
                    if entry.is_symlink():
                        listing.links.append(path)
        listing.left_out = list(pending)
        return listing

    def skips(self, folder: Path) -> bool:
        """Return whether a folder is to be left out, with all that lies in it."""
        if folder.name in _SKIPPED_FOLDERS or self.is_ignored(folder):
            return True
        if any(os.path.exists(f"{folder}/{mark}") for mark in _MARKS_OF_SKIPPED_FOLDERS):  # noqa: PTH110
            return True
        # A link to a folder above it would be followed for ever.
        return folder.is_symlink() and folder.parent.resolve().is_relative_to(folder.resolve())

    def is_ignored(self, path: Path) -> bool:
        """Return whether a path is no dependency, even if a run opens it."""
        if path not in self._ignored:
            names = (path.name, os.path.relpath(path, self._folder))
            is_ours = path == self._graph.workflow.at.path or path in self.own_logs
            self._ignored[path] = is_ours or any(
                fnmatch.fnmatchcase(name, pattern) for pattern in self._patterns for name in names
            )
        return self._ignored[path]

    @functools.cached_property
    def own_logs(self) -> set[Path]:
        """The files that our own output is sent to, which someone may well follow during a run."""
        return {Path(f"/dev/fd/{descriptor}").resolve() for descriptor in (1, 2)}

    @functools.cached_property
    def _patterns(self) -> list[str]:
        file = self._folder / IGNORE_FILE
        text = file.read_text("utf-8-sig", errors="replace") if file.is_file() else ""
        lines = [line.strip().removeprefix("./").strip("/") for line in text.splitlines()]
        patterns = [line for line in lines if line and not line.startswith("#")]
        return [*_NEVER_DEPENDENCIES, *patterns, *(f"{pattern}/*" for pattern in patterns)]


def runs_user_code(node: Node) -> bool:
    """Return whether a node runs a command or a function, which may open any file."""
    return node.runnable is not None or (node.measure is not None and node.action.reducer is None)


def folder_of(node: Node) -> Path:
    """Return the folder from which the names of a node's learnt dependencies are counted."""
    return _normal(node.runnable.action.folder if node.runnable else node.at.folder)


def is_among(path: Path, tracked: frozenset[Path]) -> bool:
    """Return whether a path is one of these, or lies in one of them."""
    return path in tracked or not tracked.isdisjoint(path.parents)


@functools.lru_cache(maxsize=4096)
def normal_paths(paths: tuple[Path, ...]) -> frozenset[Path]:
    """Return paths as a listing has them: in full, with no "..", and with links not followed."""
    return frozenset(map(_normal, paths))


def _shared_folders() -> set[Path]:
    """Return the folders that hold much else besides one project."""
    return {Path.home(), Path("/"), Path("/tmp")}


def _normal(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link that leads in a circle, or to a forbidden place
        return False


def _entries(folder: Path) -> Iterator[os.DirEntry[str]]:
    """Yield a folder's entries, up to the limit. One that cannot be read has none."""
    try:
        with os.scandir(folder) as entries:
            for _, entry in zip(range(MOST_FILES), entries, strict=False):
                yield entry
    except OSError:
        return
