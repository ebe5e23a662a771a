"""The actors that can be added to a workflow, from its repository and the project's files."""

import contextlib
import os
from pathlib import Path
from typing import Any

from splashflow.api.registering import register
from splashflow.api.repository import Repository
from splashflow.errors import InputError, Location, Problems
from splashflow.mapping.mapper import End
from splashflow.plan.nesting import repository_of
from splashflow.plan.outline import kind_of, prose
from splashflow.repository.entries import Entry, RepositoryFolder
from splashflow.sharing.registering import Registration
from splashflow.spec.reader import read
from splashflow.spec.sadl import Actor
from splashflow.spec.workflow import Workflow
from splashflow.studio.inspection import Inspection
from splashflow.studio.workspace import Workspace


def repository_for(path: Path) -> RepositoryFolder:
    """Return the repository of the workflow at `path`, or the usual one if that cannot be read."""
    with contextlib.suppress(InputError):
        if workflow := read(path, Workflow, Problems()):
            return repository_of(workflow)
    return repository_of(Workflow(at=Location(path), name=""))


def original_of(repository: RepositoryFolder, entry: Entry) -> Path | None:
    """Return the SADL file that an entry was copied from, if that is known."""
    if entry.origin is None or entry.kind in ("workflow", "experiment"):
        return None
    return (repository.root / entry.origin).resolve()


def entries_by_original(repository: RepositoryFolder) -> dict[Path, Entry]:
    """Return the latest entry of each actor, by the file that it was copied from."""
    with contextlib.suppress(InputError):
        entries = repository.entries(Problems()) if repository.exists else []
        return {path: entry for entry in entries if (path := original_of(repository, entry))}
    return {}


def palette(workspace: Workspace, path: Path, words: str) -> dict[str, Any]:
    """Return the SADL files and the entries that match the words, for the workflow at `path`.

    An actor that is registered from one of the project's files is listed once, as that file.
    """
    folder = repository_for(path)
    entries = (
        {entry["name"]: entry for entry in Repository(folder.root).search(words)}
        if folder.exists
        else {}
    )
    registered = entries_by_original(folder)
    files = []
    for file in map(workspace.path, workspace.listing()["actor"]):
        with contextlib.suppress(InputError):
            actor = read(file, Actor, Problems())
            if actor is None or _is_only_a_layout(actor):
                continue
            card = {
                "name": file.stem,
                "kind": kind_of(actor),
                "description": prose(actor.description),
            }
            entry = registered.get(file)
            entry_matches = entry and entries.pop(entry.name, None)
            text = " ".join([*card.values(), actor.name]).casefold()
            if entry_matches or all(word in text for word in words.casefold().split()):
                sadl = Path(os.path.relpath(file, path.parent)).as_posix()
                version = entry.version if entry else None
                files.append(
                    card | {"sadl": sadl, "file": workspace.name(file), "version": version}
                )
    listed = list(entries.values())
    return {"repository": workspace.name(folder.root), "entries": listed, "files": files}


def register_file(workspace: Workspace, workflow: Path, file: Path) -> dict[str, Any]:
    """Register a file. If it has been registered before, any change makes the next version."""
    repository = repository_for(workflow)
    earlier = entries_by_original(repository).get(file)
    name = earlier.name if earlier else None
    options = Registration(name=name, within=workspace.root)
    try:
        entry, _ = register(repository, file, options)
    except InputError:  # the version that its SADL states may be taken
        options = Registration(name=name, renumber=True, within=workspace.root)
        entry, _ = register(repository, file, options)
    return {"name": entry.name, "version": entry.version, "warnings": options.warnings}


def _is_only_a_layout(actor: Actor) -> bool:
    """Whether this is a dataset with no data, which only describes another actor's port."""
    if actor.actor_type != "data" or actor.data_type != "dataset":
        return False
    return not (actor.data and (actor.data.location or actor.data.command))


def feeders(inspection: Inspection, port: str) -> list[dict[str, Any]]:
    """Return the registered outputs that can feed an input of the workflow, the best first."""
    folder = repository_for(inspection.path)
    if inspection.project is None:
        return []
    target = inspection.project.plan.graph.wiring.target(port)
    if target is None or not folder.exists:
        return []
    repository = Repository(folder.root)
    feeds = repository._feeds(End(port, target.layout), repository._search((), None, False))
    # As in the palette, an actor that has its files in the project is offered as those.
    originals = {
        entry.name: Path(os.path.relpath(file, inspection.path.parent)).as_posix()
        for file, entry in entries_by_original(folder).items()
        if file.is_file() and inspection.workspace.holds(file)
    }
    return [feed | {"sadl": originals.get(feed["name"])} for feed in feeds]
