"""The repository, for Python users."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from splashflow.api.builder import PathLike
from splashflow.api.registering import Registration, open_graph, register
from splashflow.errors import NOWHERE, Problems, invalid, shown, suggest
from splashflow.mapping.mapper import End
from splashflow.plan.wiring import Wiring
from splashflow.report import repository as catalogue
from splashflow.repository.compatibility import fit
from splashflow.repository.entries import Entry, Shelves, split_ref
from splashflow.repository.search import search
from splashflow.spec.sadl import Layout
from splashflow.spec.workflow import Member, Workflow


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
        return self._feeds(self._target(port), self._search(words, where, all_versions))

    def show(self, name: str, version: str | None = None) -> dict[str, Any]:
        """An entry, with the history of its name."""
        name, stated = split_ref(name)
        entry = self._shelves.entry(name, (version and str(version)) or stated)
        problems, history = Problems(), []
        before: dict[str, str] = {}
        with problems.catching(NOWHERE):
            self._shelves.file(entry)
        for each in self._shelves.versions(entry.name):
            with problems.catching(NOWHERE):
                one = self._shelves.entry(entry.name, each)
                facts = {
                    part: getattr(one, part) for part in ("version", "added", "added_by", "note")
                }
                history.append(facts | {"changes": _changes(before, one.files)})
                before = one.files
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
        fits = [
            (found, entry, port)
            for entry in entries
            for port, layout in self._outputs(entry)
            if (found := fit(End(f"{entry.name}.{port}".rstrip("."), layout), target))
        ]
        return [
            self._entry(entry)
            | {"port": port, "fit": one.grade, "fields": one.fields}
            | {"steps": one.steps, "warnings": one.warnings}
            for one, entry, port in sorted(fits, key=lambda found: found[0].rank)
        ]

    def _outputs(self, entry: Entry) -> Iterator[tuple[str, Layout]]:
        """Only descriptions are read, so a model need not be installed to be found."""
        member = Member(name=entry.name, ref=entry.name, version=entry.version)
        alone = Workflow(name=entry.name, repository=str(self._shelves.root), members=(member,))
        problems = Problems()
        wiring = Wiring(alone, problems, open_inputs=True)
        self.warnings += map(str, problems.errors)
        return ((name, end.layout) for name, end in wiring.ports(entry.name, "output").items())

    def _target(self, text: str) -> End:
        """A file's name and a version have dots too, so each dot is tried, from the right."""
        for head, port in _splits(text):
            name, version = split_ref(head)
            if Path(head).is_file():
                path = Path(head).resolve()
            elif (versions := self._shelves.versions(name.lower())) and version in (
                None,
                *versions,
            ):
                path = self._shelves.file(self._shelves.entry(name, version))
            else:
                continue
            return _input(path, head, port)
        self._shelves.check()
        name, version = split_ref(text.rpartition(".")[0] or text)
        raise invalid(
            f'"{text}" is no port of a file or of a registered actor',
            f"write NAME.PORT or FILE.sadl.PORT; {suggest(name, self._shelves.names())}",
        )


def _splits(text: str) -> Iterator[tuple[str, str]]:
    yield text, ""
    for place in reversed(range(len(text))):
        if text[place] in ".:":
            yield text[:place], text[place + 1 :]


def _input(path: Path, actor: str, port: str) -> End:
    problems = Problems()
    graph = open_graph(path, problems)
    ports = catalogue.datasets(graph, "input")
    if graph.workflow.members[0].built is None:
        ports |= {
            f"{name}.{own.name}": own
            for name, one in graph.wiring.actors.items()
            for own in one.inputs
        }
    if not port and len(ports) == 1:
        [port] = ports
    if port not in ports:
        if not graph.wiring.actors:
            problems.raise_any()
        message = f'{actor} has no input "{port}"' if port else f"say which input of {actor}"
        raise invalid(message, suggest(port, ports))
    return End(f"{actor}.{port}", ports[port])


def _changes(before: Mapping[str, str], now: Mapping[str, str]) -> dict[str, list[str]]:
    return {
        "added": [name for name in now if name not in before],
        "changed": [name for name in now if before.get(name, now[name]) != now[name]],
        "removed": [name for name in before if name not in now],
    }


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | os.PathLike) else list(given)
