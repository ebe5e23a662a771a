"""Put a copy of an actor, a workflow or an experiment's outputs in a repository."""

import contextlib
import getpass
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from splashflow.errors import Location, Problems, invalid, shown
from splashflow.experiment.results.findings import Findings
from splashflow.experiment.results.tabulation import results_sadl
from splashflow.plan.assembly import assemble
from splashflow.plan.experiment import plan_experiment
from splashflow.plan.files_read import footprint
from splashflow.plan.graph import Graph
from splashflow.plan.settings import Overrides
from splashflow.report import repository as catalogue
from splashflow.repository.entries import ENTRY, FILES, Entry, Shelves, is_name, is_version
from splashflow.spec.digests import digest_path, files_in
from splashflow.spec.element import Root, joined
from splashflow.spec.reader import read
from splashflow.spec.sadl import Actor
from splashflow.spec.workflow import Member, Workflow
from splashflow.spec.writer import to_xml
from splashflow.store.folder import REPORT, Folder

_RESULTS = "results.sadl"


@dataclass
class Registration:
    name: str | None = None
    version: str | None = None
    note: str = ""
    keywords: Sequence[str] = ()
    include: Sequence[Path] = ()
    renumber: bool = False
    """If the SADL's own version is taken, take the next."""
    within: Path | None = None
    """No file from outside this folder may be copied."""
    warnings: list[str] = field(default_factory=list)


def add_entry(
    shelves: Shelves, path: Path, source: "Described | Outputs", asked: Registration
) -> tuple[Entry, bool]:
    name = asked.name or re.sub(r"[^\w-]+", "-", source.name.lower()).strip("-")[:60]
    if not is_name(name):
        remedy = "give a --name of up to 60 small letters, digits, - and _"
        raise invalid(f'an entry cannot be named "{name}"', remedy)
    shelves.create()
    if shelves.versions(name) and not asked.include:
        asked.include = [joined(one, path.parent) for one in shelves.entry(name).included]
    with tempfile.TemporaryDirectory(prefix=".adding-", dir=shelves.root) as scratch:
        draft = Path(scratch, "entry")
        main = source.copy(draft / FILES, asked)
        entry = Entry(
            name=name,
            version=asked.version or ("" if asked.renumber else source.version) or "",
            file=main.relative_to(draft / FILES).as_posix(),
            files={
                file.relative_to(draft / FILES).as_posix(): digest_path(file)
                for file in sorted(files_in(draft / FILES))
            },
            added=datetime.now(UTC).isoformat(timespec="seconds"),
            added_by=_user(),
            note=asked.note,
            included=[os.path.relpath(one, path.parent) for one in asked.include],
            origin=_origin(path, shelves),
            **source.described,
        )
        entry.metadata["keyword"] = list(asked.keywords)
        return _shelve(shelves, entry, draft, asked)


def _shelve(shelves: Shelves, entry: Entry, draft: Path, asked: Registration) -> tuple[Entry, bool]:
    versions = shelves.versions(entry.name)
    if versions and (latest := shelves.entry(entry.name)).kind != entry.kind:
        message = f'"{entry.name}" is already the name of a {latest.kind}'
        raise invalid(message, f"give this {entry.kind} another --name")
    if versions and entry.version in ("", *versions):
        earlier = shelves.entry(entry.name, entry.version or None)
        if _contents(earlier) == _contents(entry):
            if asked.note not in ("", earlier.note) or set(asked.keywords) - set(
                earlier.metadata.get("keyword", ())
            ):
                asked.warnings.append("a new note or keyword takes a new --version")
            return earlier, False
        if entry.version:
            raise invalid(
                f"{earlier} is registered with other contents, and a version never changes",
                f"give a new version, as in --version {_after(versions[-1])}",
            )
    entry = replace(entry, version=entry.version or (_after(versions[-1]) if versions else "1"))
    if not is_version(entry.version):
        remedy = "give a --version of letters, digits, dots and dashes, such as 1.2"
        raise invalid(f'a version cannot be "{entry.version}"', remedy)
    if versions and not asked.keywords:
        entry.metadata["keyword"] = latest.metadata.get("keyword", [])
    (draft / ENTRY).write_bytes(entry.to_json())
    (shelves.root / entry.name).mkdir(exist_ok=True)
    draft.rename(shelves.folder(entry).parent)
    if (newest := shelves.versions(entry.name)[-1]) != entry.version:
        asked.warnings.append(
            f"version {newest} is still the latest, as it sorts after {entry.version}"
        )
    return entry, True


def _origin(path: Path, shelves: Shelves) -> str | None:
    """A path from further away would mean nothing to others."""
    is_near = path.is_file() and path.is_relative_to(shelves.root.parent)
    return os.path.relpath(path, shelves.root) if is_near else None


def _contents(entry: Entry) -> dict[str, str]:
    """A report says when it was written."""
    own = REPORT if entry.kind == "experiment" else None
    return {name: digest for name, digest in entry.files.items() if name != own}


def _after(version: str) -> str:
    later = re.sub(r"\d+(?=\D*$)", lambda found: str(int(found[0]) + 1), version)
    return later if later != version else f"{version}.1"


def _user() -> str:
    with contextlib.suppress(OSError, KeyError):
        return getpass.getuser()
    return ""


def open_graph(path: Path, problems: Problems) -> Graph:
    """Of a workflow, or of one actor alone. Its inputs need no links."""
    if path.suffix.lower() in (".csv", ".xlsx", ".json", ".parquet", ".txt", ".dat"):
        remedy = f"describe it first, with: splashflow wrap --data {shown(path)}"
        raise invalid("this is no SADL file or workflow", remedy, Location(path))
    root = read(path, Root, problems)
    problems.raise_any()
    if isinstance(root, Actor):
        member = Member(at=root.at, name=catalogue.ALONE, built=root)
        root = Workflow(at=root.at, name=root.name, members=(member,))
    if not isinstance(root, Workflow):
        remedy = "name a SADL file, a workflow, or an experiment's folder in results/"
        raise invalid("this file holds no actor or workflow", remedy, Location(path))
    return assemble(root, problems, open_inputs=True)


def _checked(path: Path) -> tuple[Graph, set[Path]]:
    problems = Problems()
    graph = open_graph(path, problems)
    eml = graph.workflow.eml
    experiment = plan_experiment(graph, eml, Overrides(), problems) if eml else None
    for member in graph.workflow.members:
        if member.name in graph.wiring.flat.entries and member.version is None:
            remedy = f'add version="{graph.wiring.flat.entries[member.name][0].version}"'
            problems.error(member.at, "a registered workflow names its actors' versions", remedy)
    problems.raise_any()
    return graph, footprint(graph, experiment)


class Described:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._graph, self._files = _checked(path)
        alone = self._graph.workflow.members[0].built
        self.name = path.stem if alone else self._graph.workflow.name
        self.version = alone and alone.version
        self.described: Mapping[str, Any] = catalogue.described(self._graph)

    def copy(self, to: Path, asked: Registration) -> Path:
        """The copy is loaded, and must compute just what the original does."""
        files = self._files - self._named_in_full()
        for extra in (Path(os.path.normpath(one)) for one in asked.include):
            if not extra.exists():
                raise invalid(
                    f"there is no file {shown(extra)} to include",
                    "restore it, or give --include anew",
                )
            files.update(files_in(extra) if extra.is_dir() else [extra])
        for file in sorted(files):
            if asked.within and not file.resolve().is_relative_to(asked.within):
                message = f"it reads {shown(file)}, which is outside the project's folder"
                raise invalid(message, "register it with: splashflow repo add")
        base = Path(os.path.commonpath([file.parent for file in files]))
        for file in files:
            (place := to / file.relative_to(base)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, place)
            place.chmod(place.stat().st_mode | file.stat().st_mode & 0o111)
        main, problems = to / self._path.relative_to(base), Problems()
        with problems.catching(Location(self._path), "its copy in the repository would not work:"):
            graph, read_now = _checked(main)
            if graph.fingerprint() != self._graph.fingerprint():
                raise invalid(
                    "it would use other files or versions than the original",
                    "replace links with the files themselves, and register its actors here first",
                )
            asked.warnings += [
                f"{file} is not copied, so it must be there on every machine"
                for file in sorted(read_now)
                if not file.is_relative_to(to)
            ]
        problems.raise_any()
        return main

    def _named_in_full(self) -> set[Path]:
        roots: list[Root] = [self._graph.workflow, *self._graph.wiring.actors.values()]
        text = "\n".join(map(to_xml, roots))
        whole = [
            Path(word).expanduser() for word in re.findall(r"(?<![\w./<])~?/[^\s\"'<>]+", text)
        ]
        # A folder that holds the file itself, such as a scratch folder, says nothing of its neighbours.
        whole = [path for path in whole if not self._path.is_relative_to(path)]
        return {file for file in self._files if any(map(file.is_relative_to, whole))}


class Outputs:
    """An experiment's tables, plan and report. Its results.csv is then a dataset."""

    version = None

    def __init__(
        self,
        folder: Path,
        findings: Findings,
        state: str,
        pages: Callable[[Folder], dict[str, bytes]],
    ) -> None:
        self._folder, self._failed, self._pages = Folder(folder), findings.missing, pages
        if state not in ("finished", "failed"):
            remedy = "finish it first: the same run command resumes it"
            raise invalid(f"the experiment in {shown(folder)} is {state}", remedy)
        if not (folder / "results.csv").exists():
            raise invalid(
                f"{shown(folder)} has no results.csv", "share a database by copying its folder"
            )
        self.name = f"{folder.name}-results"
        self._sadl = results_sadl(findings)
        self.described = catalogue.of_experiment(self._sadl, self._folder.outline())

    def copy(self, to: Path, asked: Registration) -> Path:
        to.mkdir(parents=True)
        for file in self._folder.conclusions():
            shutil.copyfile(file, to / file.name)
        (to / REPORT).write_bytes(self._pages(self._folder)[REPORT])
        (to / _RESULTS).write_text(to_xml(self._sadl), "utf-8")
        if self._failed:
            asked.warnings.append(
                f"{self._failed:,} of its replications failed, and have no responses"
            )
        return to / _RESULTS
