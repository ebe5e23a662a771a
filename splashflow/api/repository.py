"""The repository, for Python users."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from splashflow.api.builder import PathLike
from splashflow.api.registering import register
from splashflow.errors import NOWHERE, Problems, shown
from splashflow.mapping.mapper import End
from splashflow.repository.entries import Entry, RepositoryFolder, split_ref
from splashflow.repository.search import search
from splashflow.sharing.feeding import feeders, find_input
from splashflow.sharing.history import history_of
from splashflow.sharing.registering import Registration


class Repository:
    """A folder of registered actors, workflows and experiments, as `splashflow repo` keeps it.

    With no `folder` it is the one in SPLASHFLOW_REPOSITORY, or else the nearest `repository/`.
    """

    def __init__(self, folder: PathLike | None = None) -> None:
        self._folder = RepositoryFolder.near(Path.cwd(), None if folder is None else Path(folder))
        self.warnings: list[str] = []
        """The warnings of the last call."""

    def add(
        self,
        path: PathLike,
        *,
        name: str | None = None,
        version: str | None = None,
        note: str = "",
        keywords: Sequence[str] = (),
        include: Sequence[PathLike] = (),
    ) -> dict[str, Any]:
        """Copy in a SADL file or a workflow with all that it reads, or an experiment's outputs."""
        included = [Path.cwd() / extra for extra in _as_list(include)]
        version = str(version) if version else None
        options = Registration(name, version, note, _as_list(keywords), included)
        entry, is_new = register(self._folder, Path(path).resolve(), options)
        self.warnings = options.warnings
        return self._to_dict(entry) | {"new": is_new}

    def search(
        self, *words: str, where: Mapping[str, str] | None = None, all_versions: bool = False
    ) -> list[dict[str, Any]]:
        """Return the entries that have all these words and this metadata, the best match first."""
        return list(map(self._to_dict, self._search(words, where, all_versions)))

    def feeds(
        self,
        port: str,
        *words: str,
        where: Mapping[str, str] | None = None,
        all_versions: bool = False,
    ) -> list[dict[str, Any]]:
        """Return the outputs that can feed `NAME.PORT` or `FILE.PORT`, the most compatible first."""
        target = find_input(self._folder, port)
        return self._feeds(target, self._search(words, where, all_versions))

    def show(self, name: str, version: str | None = None) -> dict[str, Any]:
        """Return an entry, with the history of its name."""
        name, stated = split_ref(name)
        entry = self._folder.entry(name, str(version) if version else stated)
        problems = Problems()
        with problems.catching(NOWHERE):
            self._folder.file(entry)  # this checks that its files are intact
        history = history_of(self._folder, entry.name, problems)
        self.warnings = list(map(str, problems.errors))
        return self._to_dict(entry) | {"history": history}

    def _to_dict(self, entry: Entry) -> dict[str, Any]:
        return asdict(entry) | {"folder": shown(self._folder.folder(entry))}

    def _search(
        self, words: Sequence[str], where: Mapping[str, str] | None, all_versions: bool
    ) -> list[Entry]:
        problems = Problems()
        where = where or {}
        entries = self._folder.entries(problems, all_versions or "version" in where)
        self.warnings = list(map(str, problems.errors))
        return search(entries, words, where)

    def _feeds(self, target: End, entries: Sequence[Entry]) -> list[dict[str, Any]]:
        results = []
        for fit, entry, port in feeders(self._folder, target, entries, self.warnings):
            details = {
                "port": port,
                "fit": fit.grade,
                "fields": fit.fields,
                "steps": fit.steps,
                "warnings": fit.warnings,
            }
            results.append(self._to_dict(entry) | details)
        return results


def _as_list(given: Any) -> list[Any]:
    """Return a sequence as a list, and a lone string or path as a list of one."""
    return [given] if isinstance(given, str | os.PathLike) else list(given)
