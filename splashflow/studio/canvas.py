"""What the canvas shows: a workflow's actors with their ports, its links and its responses."""

import contextlib
import os
from collections import Counter
from pathlib import Path
from typing import Any

from splashflow.api.repository import Repository
from splashflow.errors import InputError, Location, Problems
from splashflow.mapping.mapper import End
from splashflow.plan.actions import Measure
from splashflow.plan.graph import Graph, response_node
from splashflow.plan.nesting import owner, shelves_of
from splashflow.plan.outline import kind_of, link_outlines, prose
from splashflow.plan.wiring import Endpoint, Wiring
from splashflow.report.diagram import depths
from splashflow.report.repository import summary, tick
from splashflow.repository.entries import Shelves
from splashflow.spec.editing import Tree
from splashflow.spec.reader import read
from splashflow.spec.sadl import Actor, Layout
from splashflow.spec.workflow import Workflow
from splashflow.studio import references
from splashflow.studio.inspection import Inspection
from splashflow.studio.workspace import Workspace

_COLUMN, _ROW = 330, 190


def canvas(seen: Inspection) -> dict[str, Any]:
    whole = {"documents": [seen.document], "problems": seen.problems()}
    if seen.project is None:
        return whole | {"actors": [], "links": [], "responses": []}
    graph = seen.project.plan.graph
    steps = {link.label: link.steps for link in link_outlines(graph)}
    links = [_link(tree, graph.wiring, steps) for tree in seen.tree.all("link")]
    named = {tree.attrs.get("name", ""): tree for tree in seen.tree.all("actor")}
    depth = depths(list(named), [(link["source"], link["target"]) for link in links])
    actors, rows = [], Counter[int]()
    for name, tree in named.items():
        place = {"x": depth[name] * _COLUMN, "y": rows[depth[name]] * _ROW}
        rows[depth[name]] += 1
        actors.append({"id": tree.id, "name": name, **place, **_actor(name, graph, seen.workspace)})
    responses = [_response(tree, graph) for tree in seen.tree.all("response")]
    return whole | {"actors": actors, "links": links, "responses": responses}


def save(workspace: Workspace, path: Path, revision: str, tree: Tree) -> dict[str, Any]:
    """When the actors change, so may the names in the workflow's own experiment."""

    def names(root: Tree) -> dict[int | None, str]:
        return {actor.id: actor.attrs.get("name", "") for actor in root.all("actor")}

    old, new = names(Tree.model_validate(workspace.document(path)["tree"] or tree)), names(tree)
    before = Inspection(workspace, path).project if old != new and tree.all("eml") else None
    saved = workspace.edit(path, revision, lambda _: tree)
    if not (before and (after := Inspection(workspace, path).project)):
        return saved

    def follow(root: Tree) -> Tree:
        renamed = {name: new[place] for place, name in old.items() if place in new}
        references.follow(root.child("eml"), before.plan.graph, after.plan.graph, renamed)
        return root

    return workspace.edit(path, saved["revision"], follow)


def _actor(name: str, graph: Graph, workspace: Workspace) -> dict[str, Any]:
    wiring = graph.wiring
    actor, (entry, _) = wiring.actors.get(name), wiring.flat.entries.get(name, (None, None))
    member = next((one for one in graph.workflow.members if one.name == name), None)
    file = member.resolve(member.sadl) if member and member.sadl else None
    shelves = shelves_of(graph.workflow)
    described: dict[str, Any] = {
        "kind": kind_of(actor)
        if actor
        else "workflow"
        if name in wiring.flat.groups
        else "unknown",
        "title": actor.name if actor else entry.title if entry else "",
        "description": prose(actor.description) if actor else entry.description if entry else "",
        "file": workspace.name(file) if file and file.is_file() and workspace.holds(file) else None,
        "entry": entry and {"name": entry.name, "version": entry.version},
        "versions": shelves.versions(entry.name) if entry else [],
        "original": workspace.name(shelves.root / (entry.origin or ""))
        if entry and shelves.edited_original(entry)
        else None,
        "responses": [one.name for one in wiring.flat.groups.get(name, ())],
        "has_rules": bool(actor and actor.actor_type == "mapper" and not actor.execution),
        **{f"{side}s": _ports(wiring, name, side) for side in ("input", "output")},
    }
    if member and member.x is not None and member.y is not None:
        described |= {"x": member.x, "y": member.y}
    return described


def _ports(wiring: Wiring, name: str, side: str) -> list[dict[str, Any]]:
    """One that holds only a seed takes no link."""
    return [
        {"name": port, "is_data": end.layout.data_type == "dataset", **layout_of(end.layout)}
        for port, end in (wiring.ports(name, side) if name else {}).items()
        if end.layout.data_type == "dataset"
        or not all(field.random_seed for field in end.layout.attributes)
    ]


def layout_of(layout: Layout) -> dict[str, Any]:
    parts = {"name", "datatype", "unit", "measurement_method", "description"}
    return {
        "summary": summary(layout),
        "tick": tick(layout),
        "time": layout.time and layout.time.field,
        "fields": [f.model_dump(include=parts) for f in layout.attributes if not f.random_seed],
    }


def ends_of(link: Tree, wiring: Wiring) -> tuple[Endpoint | None, Endpoint | None]:
    source = target = None
    with contextlib.suppress(InputError):
        source = wiring.source(link.attrs.get("from", ""))
    with contextlib.suppress(InputError):
        target = wiring.target(link.attrs.get("to", ""))
    return source, target


def _link(tree: Tree, wiring: Wiring, steps: dict[str, list[str]]) -> dict[str, Any]:
    source, target = ends_of(tree, wiring)
    link: dict[str, Any] = {"id": tree.id, "steps": steps.get(f"{source} to {target}", [])}
    for key, attr, end, side in (
        ("source", "from", source, "output"),
        ("target", "to", target, "input"),
    ):
        link[attr] = text = tree.attrs.get(attr, "")
        link[key] = actor = owner(text)
        ports = wiring.ports(actor, side) if actor else {}
        link[f"{key}_port"] = next((port for port, own in ports.items() if own == end), None)
    return link


def _response(tree: Tree, graph: Graph) -> dict[str, Any]:
    node = graph.nodes.get(response_node(tree.attrs.get("name", "")))
    unit = node.action.unit if node and isinstance(node.action, Measure) else None
    return {"id": tree.id, "unit": unit}


def repository_for(path: Path) -> Shelves:
    with contextlib.suppress(InputError):
        if workflow := read(path, Workflow, Problems()):
            return shelves_of(workflow)
    return shelves_of(Workflow(at=Location(path), name=""))


def palette(workspace: Workspace, path: Path, words: str) -> dict[str, Any]:
    """What can be dragged onto the workflow at `path`."""
    shelves = repository_for(path)
    entries = Repository(shelves.root).search(words) if shelves.exists else []
    files = []
    for file in map(workspace.path, workspace.listing()["actor"]):
        with contextlib.suppress(InputError):
            actor = read(file, Actor, Problems())
            if actor is None or not _can_run(actor):
                continue
            own = {
                "name": file.stem,
                "kind": kind_of(actor),
                "description": prose(actor.description),
            }
            text = " ".join([*own.values(), actor.name]).casefold()
            if all(word in text for word in words.casefold().split()):
                sadl = Path(os.path.relpath(file, path.parent)).as_posix()
                files.append(own | {"sadl": sadl, "file": workspace.name(file)})
    return {"repository": workspace.name(shelves.root), "entries": entries, "files": files}


def _can_run(actor: Actor) -> bool:
    """Some files only describe a port."""
    has_data = actor.data and (actor.data.location or actor.data.command)
    return bool(actor.actor_type != "data" or actor.data_type != "dataset" or has_data)


def feeders(seen: Inspection, port: str) -> list[dict[str, Any]]:
    shelves = repository_for(seen.path)
    end = seen.project.plan.graph.wiring.target(port) if seen.project else None
    if end is None or not shelves.exists:
        return []
    repository = Repository(shelves.root)
    return repository._feeds(End(port, end.layout), repository._search((), None, False))
