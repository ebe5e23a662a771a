"""What the Actors screen shows: an actor's files for its forms, and its real output."""

import contextlib
import os
import shutil
from pathlib import Path
from typing import Any

from splashflow.errors import InputError, invalid
from splashflow.experiment.samples import read_sample, sample_folder
from splashflow.plan.loading import safe_name
from splashflow.plan.nesting import repository_of
from splashflow.plan.validation import validate
from splashflow.plan.wiring import Endpoint
from splashflow.spec.checks import file_of
from splashflow.spec.editing import Tree
from splashflow.spec.element import resolve
from splashflow.spec.sadl import Port
from splashflow.studio import previews, results
from splashflow.studio.inspection import Inspection
from splashflow.studio.workspace import ACTORS
from splashflow.tables.inference.words import unique_name

_PREVIEW_ROWS = 8
_PREVIEW_LINES = 12


def actor_view(inspection: Inspection, name: str) -> dict[str, Any]:
    """Return an actor's editable files, as `View` in frontend/src/actors/Actors.tsx.

    The first document is its own SADL. `port_files` names the others, by how a port refers to them.
    """
    workspace, member = inspection.workspace, _member(inspection, name)
    problems = [problem for problem in inspection.problems() if member.id in problem["elements"]]
    view: dict[str, Any] = {"documents": [], "port_files": {}, "problems": problems}
    if "sadl" not in member.attrs:
        return view
    path = resolve(member.attrs["sadl"], inspection.path.parent)
    if not workspace.may_edit(path):
        return view
    view["documents"].append(workspace.document(path))
    tree = Tree.model_validate(view["documents"][0]["tree"] or {"tag": "actor"})
    for stated in dict.fromkeys(port.attrs["sadl"] for port in tree.walk() if "sadl" in port.attrs):
        if workspace.may_edit(file := resolve(stated, path.parent)):
            view["documents"].append(workspace.document(file))
            view["port_files"][stated] = workspace.name(file)
    if not (inspection.project and name in inspection.project.plan.graph.wiring.actors):
        # The workflow cannot tell whose a port's file is while that file is unreadable.
        view["problems"] = [workspace.problem(error) for error in validate(path).errors] or problems
    return view


def _member(inspection: Inspection, name: str) -> Tree:
    for member in inspection.tree.all("actor"):
        if member.attrs.get("name") == name:
            return member
    raise invalid(f'the workflow has no actor "{name}"', "choose another")


def outputs(inspection: Inspection, name: str) -> dict[str, Any]:
    """Return each output of the actor's sample run: the start of its file, and the table read."""
    if inspection.project is None:
        raise invalid("the workflow cannot be read", "correct it under Files")
    graph = inspection.project.plan.graph
    shown = []
    try:
        for port, end in graph.wiring.ports(name, "output").items():
            inspection.check_data(end)
            table = read_sample(graph.workflow, end)
            shown.append(
                {
                    "name": port,
                    "page": previews.page(table, 0, _PREVIEW_ROWS) if table else None,
                    "text": _start_of_file(inspection, end),
                    "has_run": table is not None,
                }
            )
    except InputError as error:
        return {"outputs": [], "obstacle": inspection.workspace.problem(error.problems[0])}
    return {"outputs": shown, "obstacle": None}


def _start_of_file(inspection: Inspection, end: Endpoint) -> str | None:
    """Return the first lines that an output's file holds, even if they could not be parsed."""
    assert inspection.project is not None
    data, paths = end.layout.data, []
    if isinstance(end.layout, Port):
        folder = sample_folder(inspection.project.plan.graph.workflow, end.actor)
        with contextlib.suppress(ValueError, NotImplementedError):  # a function's has no file
            paths = sorted(folder.glob(file_of(end.layout))) if folder else []
    elif data and data.location:
        paths = [data.resolve(data.location)]
    if not (paths and paths[0].is_file() and inspection.workspace.may_describe(paths[0])):
        return None
    text = results.text(paths[0])["text"]
    return text and "\n".join(text.splitlines()[:_PREVIEW_LINES])


def copy_out(inspection: Inspection, name: str) -> str:
    """Copy a registered actor's files into a new folder, and return its path from the workflow."""
    attrs = _member(inspection, name).attrs
    if inspection.project is None or "ref" not in attrs:
        raise invalid(f"{name} is not from a repository", "edit its own files")
    repository = repository_of(inspection.project.plan.graph.workflow)
    entry = repository.entry(attrs["ref"], attrs.get("version"))
    repository.file(entry)  # this checks each file against its hash
    originals = repository.folder(entry)
    if not all((originals / file).resolve().is_relative_to(originals) for file in entry.files):
        raise invalid(f"{entry} has a link that leads out of it", "register it again")
    parent = inspection.workspace.path(ACTORS)
    folder = parent / unique_name(safe_name(entry.name), [path.name for path in parent.glob("*")])
    for file in entry.files:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(originals / file, folder / file)
        (folder / file).chmod((folder / file).stat().st_mode | 0o200)
    return Path(os.path.relpath(folder / entry.file, inspection.path.parent)).as_posix()
