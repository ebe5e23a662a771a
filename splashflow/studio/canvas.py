"""What the canvas shows: a workflow's actors with their ports, its links and its responses."""

import contextlib
from collections import Counter
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.plan.graph import Graph, response_node
from splashflow.plan.nesting import repository_of, top_level_actor
from splashflow.plan.outline import kind_of, link_outlines, prose
from splashflow.plan.wiring import Endpoint, Wiring
from splashflow.report.diagram import depths
from splashflow.report.repository import summary, tick
from splashflow.spec.editing import Tree
from splashflow.spec.sadl import Layout
from splashflow.studio import references
from splashflow.studio.inspection import Inspection
from splashflow.studio.workspace import Workspace

# The spacing of actors that have no position of their own, in pixels.
_COLUMN_WIDTH = 330
_ROW_HEIGHT = 190


def canvas(inspection: Inspection) -> dict[str, Any]:
    """Return the view of a workflow, which is `View` in frontend/src/canvas/workflow.ts."""
    view = {"documents": [inspection.document], "problems": inspection.problems()}
    if inspection.project is None:
        return view | {"actors": [], "links": [], "responses": []}
    graph = inspection.project.plan.graph
    steps = {link.label: link.steps for link in link_outlines(graph)}
    links = [_link(element, graph.wiring, steps) for element in inspection.tree.all("link")]
    elements = {element.attrs.get("name", ""): element for element in inspection.tree.all("actor")}
    columns = depths(list(elements), [(link["source"], link["target"]) for link in links])
    rows_taken: Counter[int] = Counter()
    actors = []
    for name, element in elements.items():
        column = columns[name]
        position = {"x": column * _COLUMN_WIDTH, "y": rows_taken[column] * _ROW_HEIGHT}
        rows_taken[column] += 1
        details = _actor(name, graph, inspection.workspace)
        actors.append({"id": element.id, "name": name, **position, **details})
    responses = [_response(element, graph) for element in inspection.tree.all("response")]
    return view | {"actors": actors, "links": links, "responses": responses}


def save(workspace: Workspace, path: Path, revision: str, tree: Tree) -> dict[str, Any]:
    """Save an edited tree, and return the new document.

    If actors were added, renamed or removed, the names in the workflow's own experiment follow.
    """
    old_names = _actor_names(Tree.model_validate(workspace.document(path)["tree"] or tree))
    new_names = _actor_names(tree)
    before = None
    if old_names != new_names and tree.all("eml"):
        before = Inspection(workspace, path).project
    saved = workspace.edit(path, revision, lambda _: tree)
    if before is None:
        return saved
    after = Inspection(workspace, path).project
    if after is None:
        return saved
    renamed = {name: new_names[id_] for id_, name in old_names.items() if id_ in new_names}

    def follow(root: Tree) -> Tree:
        references.follow(root.child("eml"), before.plan.graph, after.plan.graph, renamed)
        return root

    return workspace.edit(path, saved["revision"], follow)


def _actor_names(workflow: Tree) -> dict[int | None, str]:
    """Return each actor's name by its element's id, which a renaming keeps."""
    return {actor.id: actor.attrs.get("name", "") for actor in workflow.all("actor")}


def _actor(name: str, graph: Graph, workspace: Workspace) -> dict[str, Any]:
    """Describe a member of the workflow, which may be a nested workflow or be unreadable."""
    wiring = graph.wiring
    actor = wiring.actors.get(name)
    entry, _ = wiring.flat.entries.get(name, (None, None))
    member = next((member for member in graph.workflow.members if member.name == name), None)
    view: dict[str, Any] = {
        "kind": "workflow" if name in wiring.flat.groups else "unknown",
        "title": "",
        "description": "",
        "file": None,
        "entry": None,
        "versions": [],
        "original": None,
        "responses": [response.name for response in wiring.flat.groups.get(name, ())],
        "has_rules": False,
        "inputs": _ports(wiring, name, "input"),
        "outputs": _ports(wiring, name, "output"),
    }
    if entry:
        repository = repository_of(graph.workflow)
        view["title"] = entry.title
        view["description"] = entry.description
        view["entry"] = {"name": entry.name, "version": entry.version}
        view["versions"] = repository.versions(entry.name)
        if repository.edited_original(entry):
            view["original"] = workspace.name(repository.root / (entry.origin or ""))
    if actor:
        view["kind"] = kind_of(actor)
        view["title"] = actor.name
        view["description"] = prose(actor.description)
        view["has_rules"] = actor.actor_type == "mapper" and not actor.execution
    if member and member.sadl:
        file = member.resolve(member.sadl)
        if file.is_file() and workspace.holds(file):
            view["file"] = workspace.name(file)
    if member and member.x is not None and member.y is not None:
        view |= {"x": member.x, "y": member.y}
    return view


def _ports(wiring: Wiring, name: str, side: str) -> list[dict[str, Any]]:
    """Describe an actor's ports on one side, except any that holds only a seed and takes no link."""
    if not name:
        return []
    ports = []
    for port, end in wiring.ports(name, side).items():
        is_data = end.layout.data_type == "dataset"
        if is_data or not all(field.random_seed for field in end.layout.attributes):
            ports.append({"name": port, "is_data": is_data, **layout_of(end.layout)})
    return ports


def layout_of(layout: Layout) -> dict[str, Any]:
    """Describe a port's fields and time axis, as `Layout` in frontend/src/server.ts."""
    parts = {"name", "datatype", "unit", "measurement_method", "description"}
    fields = [field for field in layout.attributes if not field.random_seed]
    return {
        "summary": summary(layout),
        "tick": tick(layout),
        "time": layout.time.field if layout.time else None,
        "fields": [field.model_dump(include=parts) for field in fields],
    }


def ends_of(link: Tree, wiring: Wiring) -> tuple[Endpoint | None, Endpoint | None]:
    """Return the source and the target of a <link>, with None for an end that cannot be found."""
    source = target = None
    with contextlib.suppress(InputError):
        source = wiring.source(link.attrs.get("from", ""))
    with contextlib.suppress(InputError):
        target = wiring.target(link.attrs.get("to", ""))
    return source, target


def _link(element: Tree, wiring: Wiring, steps: dict[str, list[str]]) -> dict[str, Any]:
    source, target = ends_of(element, wiring)
    from_text = element.attrs.get("from", "")
    to_text = element.attrs.get("to", "")
    return {
        "id": element.id,
        "steps": steps.get(f"{source} to {target}", []),
        "from": from_text,
        "source": top_level_actor(from_text),
        "source_port": _port_name(wiring, top_level_actor(from_text), "output", source),
        "to": to_text,
        "target": top_level_actor(to_text),
        "target_port": _port_name(wiring, top_level_actor(to_text), "input", target),
    }


def _port_name(wiring: Wiring, actor: str, side: str, end: Endpoint | None) -> str | None:
    """Return the name that an endpoint has among an actor's ports on the canvas."""
    ports = wiring.ports(actor, side) if actor else {}
    return next((name for name, port in ports.items() if port == end), None)


def _response(element: Tree, graph: Graph) -> dict[str, Any]:
    node = graph.nodes.get(response_node(element.attrs.get("name", "")))
    unit = node.measure.unit if node and node.measure else None
    return {"id": element.id, "unit": unit}
