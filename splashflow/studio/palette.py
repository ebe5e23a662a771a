"""The actors that can be added to a workflow, from its repository and the project's files."""

import contextlib
import os
from pathlib import Path
from typing import Any

from splashflow.api.repository import Repository
from splashflow.errors import InputError, Location, Problems
from splashflow.mapping.mapper import End
from splashflow.plan.nesting import repository_of
from splashflow.plan.outline import kind_of, prose
from splashflow.repository.entries import RepositoryFolder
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


def palette(workspace: Workspace, path: Path, words: str) -> dict[str, Any]:
    """Return the entries and SADL files that match the words, for the workflow at `path`."""
    folder = repository_for(path)
    entries = Repository(folder.root).search(words) if folder.exists else []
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
            text = " ".join([*card.values(), actor.name]).casefold()
            if all(word in text for word in words.casefold().split()):
                sadl = Path(os.path.relpath(file, path.parent)).as_posix()
                files.append(card | {"sadl": sadl, "file": workspace.name(file)})
    return {"repository": workspace.name(folder.root), "entries": entries, "files": files}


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
    return repository._feeds(End(port, target.layout), repository._search((), None, False))
