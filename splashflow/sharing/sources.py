"""What can be registered, and which files are copied for it."""

import os
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from splashflow.errors import Location, Problems, invalid, shown
from splashflow.experiment.results.findings import Findings
from splashflow.experiment.results.tabulation import results_sadl
from splashflow.plan.assembly import assemble
from splashflow.plan.experiment import plan_experiment
from splashflow.plan.files_read import files_read
from splashflow.plan.graph import Graph
from splashflow.plan.settings import Overrides
from splashflow.plan.uncertainty import with_uncertainty
from splashflow.report import repository as descriptions
from splashflow.spec.digests import files_in
from splashflow.spec.element import Root
from splashflow.spec.reader import read
from splashflow.spec.sadl import Actor
from splashflow.spec.workflow import Member, Workflow
from splashflow.spec.writer import to_xml
from splashflow.store.folder import REPORT, Folder

_RESULTS = "results.sadl"
_DATA_SUFFIXES = (".csv", ".xlsx", ".json", ".parquet", ".txt", ".dat")
_ABSOLUTE_PATH = re.compile(r"(?<![\w./<])~?/[^\s\"'<>]+")
_EXECUTE_BITS = 0o111


class Source(Protocol):
    """Something that can become an entry of a repository."""

    name: str
    """The entry's name, unless the user gives another."""
    version: str | None
    """The version that it states, if any."""
    entry_fields: Mapping[str, Any]
    """The fields of `Entry` that describe it, such as its kind and its metadata."""

    def copy(
        self, to: Path, include: Sequence[Path], within: Path | None, warnings: list[str]
    ) -> Path:
        """Copy its files into the new folder `to`, and return the copy of the main file.

        `include` and `within` are as in `Registration`. It may add to `warnings`.
        """


def open_graph(path: Path, problems: Problems) -> Graph:
    """Return the graph of a workflow, or of one actor alone. Its inputs need no links."""
    if path.suffix.lower() in _DATA_SUFFIXES:
        remedy = f"describe it first, with: splashflow wrap --data {shown(path)}"
        raise invalid("this is no SADL file or workflow", remedy, Location(path))
    root = read(path, Root, problems)
    problems.raise_any()
    if isinstance(root, Actor):
        member = Member(at=root.at, name=descriptions.ALONE, built=root)
        root = Workflow(at=root.at, name=root.name, members=(member,))
    if not isinstance(root, Workflow):
        remedy = "name a SADL file, a workflow, or an experiment's folder in results/"
        raise invalid("this file holds no actor or workflow", remedy, Location(path))
    return assemble(root, problems, open_inputs=True)


def _checked_graph(path: Path) -> tuple[Graph, set[Path]]:
    """Check that a file can be registered. Return its graph, and the files that it reads."""
    problems = Problems()
    graph = open_graph(path, problems)
    eml = graph.workflow.eml
    experiment = None
    if eml:
        graph = with_uncertainty(graph, eml, Overrides(), problems)
        experiment = plan_experiment(graph, eml, Overrides(), problems)
    for member in graph.workflow.members:
        if member.name in graph.wiring.flat.entries and member.version is None:
            entry, _ = graph.wiring.flat.entries[member.name]
            remedy = f'add version="{entry.version}"'
            problems.error(member.at, "a registered workflow names its actors' versions", remedy)
    problems.raise_any()
    return graph, files_read(graph, experiment)


class WorkflowFiles:
    """A workflow or a lone actor, with all the files that it reads."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._graph, self._files = _checked_graph(path)
        lone_actor = self._graph.workflow.members[0].built
        self.name = path.stem if lone_actor else self._graph.workflow.name
        self.version = lone_actor.version if lone_actor else None
        self.entry_fields: Mapping[str, Any] = descriptions.entry_fields(self._graph)

    def copy(
        self, to: Path, include: Sequence[Path], within: Path | None, warnings: list[str]
    ) -> Path:
        files = (self._files - self._named_by_absolute_path()) | _included_files(include)
        for file in sorted(files):
            if within and not file.resolve().is_relative_to(within):
                message = f"it reads {shown(file)}, which is outside the project's folder"
                raise invalid(message, "register it with: splashflow repo add")
        base = Path(os.path.commonpath([file.parent for file in files]))
        for file in files:
            _copy_file(file, to / file.relative_to(base))
        main_file = to / self._path.relative_to(base)
        warnings += self._check_copy(main_file, to)
        return main_file

    def _check_copy(self, main_file: Path, folder: Path) -> list[str]:
        """Check that the copy computes just what the original does.

        Returns a warning for each file that it reads from outside its folder.
        """
        problems = Problems()
        with problems.catching(Location(self._path), "its copy in the repository would not work:"):
            graph, files_read = _checked_graph(main_file)
            if graph.fingerprint() != self._graph.fingerprint():
                raise invalid(
                    "it would use other files or versions than the original",
                    "replace links with the files themselves, and register its actors here first",
                )
        problems.raise_any()
        return [
            f"{file} is not copied, so it must be there on every machine"
            for file in sorted(files_read)
            if not file.is_relative_to(folder)
        ]

    def _named_by_absolute_path(self) -> set[Path]:
        """Return the files that the XML names by absolute paths. A copy of them would not be used."""
        roots: list[Root] = [self._graph.workflow, *self._graph.wiring.actors.values()]
        text = "\n".join(map(to_xml, roots))
        paths = [Path(word).expanduser() for word in _ABSOLUTE_PATH.findall(text)]
        # A folder that holds the file itself, such as a scratch folder, says nothing of its neighbours.
        paths = [path for path in paths if not self._path.is_relative_to(path)]
        return {file for file in self._files if any(map(file.is_relative_to, paths))}


def _included_files(include: Sequence[Path]) -> set[Path]:
    files: set[Path] = set()
    for given in include:
        path = Path(os.path.normpath(given))
        if not path.exists():
            message = f"there is no file {shown(path)} to include"
            raise invalid(message, "restore it, or give --include anew")
        files.update(files_in(path) if path.is_dir() else [path])
    return files


def _copy_file(file: Path, copy: Path) -> None:
    """Copy a file's contents, and of its permissions only whether it is executable."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, copy)
    copy.chmod(copy.stat().st_mode | (file.stat().st_mode & _EXECUTE_BITS))


class ExperimentOutputs:
    """An experiment's tables, plan and report. Once registered, its results.csv is a dataset.

    `pages` renders the report of a folder, and returns its files by name.
    """

    def __init__(
        self,
        folder: Path,
        findings: Findings,
        state: str,
        pages: Callable[[Folder], dict[str, bytes]],
    ) -> None:
        if state not in ("finished", "failed"):
            remedy = "finish it first: the same run command resumes it"
            raise invalid(f"the experiment in {shown(folder)} is {state}", remedy)
        if not (folder / "results.csv").exists():
            remedy = "share a database by copying its folder"
            raise invalid(f"{shown(folder)} has no results.csv", remedy)
        self._folder = Folder(folder)
        self._failed = findings.missing
        self._pages = pages
        self._sadl = results_sadl(findings)
        self.name = f"{folder.name}-results"
        self.version: str | None = None
        self.entry_fields: Mapping[str, Any] = descriptions.of_experiment(
            self._sadl, self._folder.outline()
        )

    def copy(
        self, to: Path, include: Sequence[Path], within: Path | None, warnings: list[str]
    ) -> Path:
        to.mkdir(parents=True)
        for file in self._folder.conclusions():
            shutil.copyfile(file, to / file.name)
        (to / REPORT).write_bytes(self._pages(self._folder)[REPORT])
        (to / _RESULTS).write_text(to_xml(self._sadl), "utf-8")
        if self._failed:
            warnings.append(f"{self._failed:,} of its replications failed, and have no responses")
        return to / _RESULTS
