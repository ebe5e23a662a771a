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
from splashflow.repository.entries import Entry, Shelves, split_ref
from splashflow.repository.search import search
from splashflow.sharing.feeding import feeders, find_input
from splashflow.sharing.history import history_of
from splashflow.sharing.registering import Registration


class Repository:
    """A folder of registered actors, workflows and experiments, as `splashflow repo` keeps it.

    With no `folder` it is the one in SPLASHFLOW_REPOSITORY, or else the nearest `repository/`.
    """

    def __init__(self, folder: PathLike | None = None) -> None:
        self._shelves = Shelves.near(Path.cwd(), None if folder is None else Path(folder))
        self.warnings: list[str] = []
        """From the last call."""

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
        extra = [Path.cwd() / one for one in _listed(include)]
        asked = Registration(name, version and str(version), note, _listed(keywords), extra)
        entry, is_new = register(self._shelves, Path(path).resolve(), asked)
        self.warnings = asked.warnings
        return self._entry(entry) | {"new": is_new}

    def search(
        self, *words: str, where: Mapping[str, str] | None = None, all_versions: bool = False
    ) -> list[dict[str, Any]]:
        """The entries that have all these words and this metadata, the best match first."""
        return list(map(self._entry, self._search(words, where, all_versions)))

    def feeds(
        self,
        port: str,
        *words: str,
        where: Mapping[str, str] | None = None,
        all_versions: bool = False,
    ) -> list[dict[str, Any]]:
        """The outputs that can feed `NAME.PORT` or `FILE.PORT`, the most compatible first."""
        return self._feeds(
            find_input(self._shelves, port), self._search(words, where, all_versions)
        )

    def show(self, name: str, version: str | None = None) -> dict[str, Any]:
        """An entry, with the history of its name."""
        name, stated = split_ref(name)
        entry = self._shelves.entry(name, (version and str(version)) or stated)
        problems = Problems()
        with problems.catching(NOWHERE):
            self._shelves.file(entry)
        history = history_of(self._shelves, entry.name, problems)
        self.warnings = list(map(str, problems.errors))
        return self._entry(entry) | {"history": history}

    def _entry(self, entry: Entry) -> dict[str, Any]:
        return asdict(entry) | {"folder": shown(self._shelves.folder(entry))}

    def _search(
        self, words: Sequence[str], where: Mapping[str, str] | None, all_versions: bool
    ) -> list[Entry]:
        problems = Problems()
        entries = self._shelves.entries(problems, all_versions or "version" in (where or {}))
        self.warnings = list(map(str, problems.errors))
        return search(entries, words, where or {})

    def _feeds(self, target: End, entries: Sequence[Entry]) -> list[dict[str, Any]]:
        fits = feeders(self._shelves, target, entries, self.warnings)
        return [
            self._entry(entry)
            | {"port": port, "fit": one.grade, "fields": one.fields}
            | {"steps": one.steps, "warnings": one.warnings}
            for one, entry, port in fits
        ]


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | os.PathLike) else list(given)
