"""Follows which of a project's files are opened and changed, and which nodes were running then.

Time is counted in ticks, one for each event.
"""

import errno
import functools
import math
import os
import time
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from splashflow.engine import inotify
from splashflow.errors import shown
from splashflow.plan.project_tree import (
    IGNORE_FILE,
    MOST_FOLDERS,
    Listing,
    ProjectTree,
    is_among,
)

SWITCH = "SPLASHFLOW_WATCH"
"""The environment variable that turns watching off, if it is "off"."""
_SECONDS_TO_PLAN = 5


class Company(NamedTuple):
    """What was running when a file was opened."""

    nodes: frozenset[str]
    is_tracked: bool
    """Whether the file was in the key of a running stream, or of one that was being planned."""


@dataclass
class FileHistory:
    """The last tick at which each thing happened to a file, or 0 if it never did."""

    opened: int = 0
    read: int = 0
    """When it was closed by someone who had not opened it for writing."""
    written: int = 0
    read_before_written: int = 0
    companies: dict[Company, int] = field(default_factory=dict)
    is_folder: bool = False

    def was_overwritten(self, since: int) -> bool:
        """Return whether a content that was read since that tick has been replaced.

        That is not so for a program that is built and then run.
        """
        was_used = self.read > since and self.written > since
        return was_used and (self.read_before_written > since or self.opened < self.written)


class FileActivity:
    """The history of each file in a project's tree, from now on.

    `planned` holds the files in the keys of all the experiment's streams.
    """

    def __init__(self, tree: ProjectTree, planned: frozenset[Path]) -> None:
        self.tick = 0
        self.overflowed = 0
        """The last tick at which events were lost."""
        self.trouble: str | None = None
        """Why some of the tree is not watched, where the user can do something about it."""
        self.is_complete = True
        """Whether the whole tree is watched."""
        self._planned = planned
        self._last_planned = -math.inf
        """When another program last began to plan the workflow."""
        self._tree = tree
        self._histories: dict[Path, FileHistory] = {}
        """By path, in the order of their last events."""
        self._folder_count = 0
        self._outside: set[Path] = set()
        """The watched folders and files that lie outside the tree."""
        self._inotify: inotify.Inotify | None = None
        if os.environ.get(SWITCH) == "off":
            self.is_complete = False
            return
        try:
            self._inotify = inotify.Inotify()
        except OSError as error:
            self._note_refusal(error)
        else:
            self._watch(tree.listing)

    def watch_outside(self, listing: Listing) -> None:
        """Also watch these folders and files, which are not in the tree."""
        folders = [path for path in listing.folders if path not in self._outside]
        links = [path for path in listing.links if path not in self._outside]
        self._outside.update(folders, listing.files)
        if self._inotify:
            self._watch(Listing(folders, links=links))

    def existed_at_start(self, path: Path) -> bool:
        return path in self._tree.listing.files or path in self._outside

    def poll(
        self, running: frozenset[str], tracked: frozenset[Path], looked_at: Container[Path] = ()
    ) -> None:
        """Take in the events since the last call, during which these nodes were running.

        `tracked` holds the files in the keys of the running streams. `looked_at` holds those that we
        have just read ourselves, which says nothing new of who else reads them.
        """
        company_of = functools.cache(lambda path: self._company(path, running, tracked))
        try:
            for mask, path in self._events():
                self.tick += 1
                if mask & inotify.OVERFLOWED:
                    self.overflowed = self.tick
                    continue
                history = self._note(mask, path)
                if mask & inotify.OPENED:
                    if path.suffix == ".sadl":
                        self._last_planned = time.monotonic()
                    companies = history.companies
                    if path in looked_at and companies:
                        companies[max(companies, key=companies.__getitem__)] = self.tick
                    else:
                        companies[company_of(path)] = self.tick
        except KeyboardInterrupt:
            self.overflowed = self.tick = self.tick + 1  # the rest of what was fetched is lost
            raise

    def _note(self, mask: int, path: Path) -> FileHistory:
        history = self._histories.pop(path) if path in self._histories else FileHistory()
        self._histories[path] = history
        history.is_folder = bool(mask & inotify.IS_FOLDER)
        if mask & inotify.CHANGED:
            history.written, history.read_before_written = self.tick, history.read
        if mask & inotify.CLOSED_UNWRITTEN:
            history.read = self.tick
        if mask & inotify.OPENED:
            history.opened = self.tick
        return history

    def _company(self, path: Path, running: frozenset[str], tracked: frozenset[Path]) -> Company:
        # No model reads SADL. The studio and other commands do, and then hash every tracked file.
        is_being_planned = time.monotonic() - self._last_planned < _SECONDS_TO_PLAN
        return Company(running, is_among(path, self._planned if is_being_planned else tracked))

    def opened_since(self, tick: int) -> dict[Path, FileHistory]:
        """Return the history of each file and folder that has been opened since a tick."""
        opened = {}
        for path, history in reversed(self._histories.items()):
            if max(history.opened, history.read, history.written) <= tick:
                break
            if history.opened > tick:
                opened[path] = history
        return opened

    def was_written(self, path: Path) -> bool:
        return path in self._histories and self._histories[path].written > 0

    def close(self) -> None:
        if self._inotify:
            self._inotify.close()
            self.is_complete = False
            self._inotify = None

    def _events(self) -> Iterator[tuple[int, Path]]:
        """Yield the events, with bytecode standing for its source. Watch any new folders."""
        if self._inotify is None:
            return
        for mask, path in self._inotify.events():
            if mask & inotify.IS_FOLDER and mask & (inotify.CREATED | inotify.MOVED_HERE):
                yield from self._enter(path)
            elif path.name.endswith(".pyc") and path.parent.name == "__pycache__":
                if mask & inotify.OPENED:
                    yield mask, _source_of(path)
            elif mask & (inotify.WATCHED | inotify.OVERFLOWED):
                yield mask, path

    def _enter(self, folder: Path) -> Iterator[tuple[int, Path]]:
        """Watch a new folder. Its bytecode may have been used already, so that counts as opened."""
        if self._tree.skips(folder):
            return
        listing = self._tree.search([folder])
        self._watch(listing)
        if folder.name == "__pycache__":
            for path in listing.files:
                yield inotify.OPENED, _source_of(path)

    def _watch(self, listing: Listing) -> None:
        assert self._inotify is not None
        room = max(MOST_FOLDERS - self._folder_count, 0)
        self._folder_count += len(listing.folders)
        if left_out := [*listing.folders[room:], *listing.left_out]:
            self.is_complete = False
            self.trouble = (
                f"the project has more than {MOST_FOLDERS:,} folders, so some are not watched for "
                f"the files that runs open, such as {shown(left_out[0])}\n"
                f"  list the folders that no model uses in {IGNORE_FILE} beside the workflow"
            )
        # The events of a link's target go to the folder that the target is in, and not the link's.
        for path in (*listing.folders[:room], *listing.links):
            try:
                self._inotify.watch(path)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.ENOMEM):
                    self._note_refusal(error)
                    return

    def _note_refusal(self, error: OSError) -> None:
        self.is_complete = False
        if error.errno != errno.ENOSYS:
            setting = "watches" if error.errno == errno.ENOSPC else "instances"
            self.trouble = (
                "the system has too few inotify watches left to see which files the runs open\n"
                f"  raise fs.inotify.max_user_{setting}, or list those files with <depends>"
            )


def _source_of(bytecode: Path) -> Path:
    """Return the module that a file in __pycache__ was made from. Python opens only the latter."""
    return bytecode.parent.parent / f"{bytecode.name.partition('.')[0]}.py"
