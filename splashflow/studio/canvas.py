"""What the canvas shows: a workflow's actors with their ports, its links and its responses."""

import contextlib
import os
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.plan.graph import Graph, response_node
from splashflow.plan.nesting import repository_of, top_level_actor
from splashflow.plan.outline import kind_of, link_outlines, prose
from splashflow.plan.wiring import Endpoint, Wiring
from splashflow.report.repository import summary, tick
from splashflow.repository.entries import Entry
from splashflow.spec.editing import Tree
from splashflow.spec.sadl import Layout
from splashflow.studio import palette
from splashflow.studio.inspection import Inspection


def canvas(inspection: Inspection) -> dict[str, Any]:
    """Return the view of a workflow, which is `View` in frontend/src/canvas/workflow.ts."""
    view = {"documents": [inspection.document], "problems": inspection.problems()}
    if inspection.project is None:
        return view | {"actors": [], "links": [], "responses": []}
    graph = inspection.project.plan.graph
    steps = {link.label: link.steps for link in link_outlines(graph)}
    links = [_link(element, graph.wiring, steps) for element in inspection.tree.all("link")]
    elements = {element.attrs.get("name", ""): element for element in inspection.tree.all("actor")}
    registered = palette.entries_by_original(repository_of(graph.workflow))
    actors = [
        {"id": element.id, "name": name, **_actor(name, graph, inspection, registered)}
        for name, element in elements.items()
    ]
    responses = [_response(element, graph) for element in inspection.tree.all("response")]
    return view | {"actors": actors, "links": links, "responses": responses}


def _actor(
    name: str, graph: Graph, inspection: Inspection, registered: dict[Path, Entry]
) -> dict[str, Any]:
    """Describe a member of the workflow, which may be a nested workflow or be unreadable.

    `registered` has the repository's entries by the files that they were copied from.
    """
    wiring, workspace = graph.wiring, inspection.workspace
    repository = repository_of(graph.workflow)
    actor = wiring.actors.get(name)
    entry, _ = wiring.flat.entries.get(name, (None, None))
    member = next((member for member in graph.workflow.members if member.name == name), None)
    view: dict[str, Any] = {
        "kind": "workflow" if name in wiring.flat.groups else "unknown",
        "title": "",
        "description": "",
        "file": None,
        "sadl": None,
        "entry": None,
        "registered": None,
        "is_behind": False,
        "responses": [response.name for response in wiring.flat.groups.get(name, ())],
        "has_rules": False,
        "inputs": _ports(wiring, name, "input"),
        "outputs": _ports(wiring, name, "output"),
        "loop": member.loop if member else None,
        "x": member.x if member else None,
        "y": member.y if member else None,
    }
    file = member.resolve(member.sadl) if member and member.sadl else None
    if entry:
        view["title"] = entry.title
        view["description"] = entry.description
        view["entry"] = {"name": entry.name, "version": entry.version}
        view["is_behind"] = repository.edited_original(entry) is not None
        file = palette.original_of(repository, entry)
    if actor:
        view["kind"] = kind_of(actor)
        view["title"] = actor.name
        view["description"] = prose(actor.description)
        view["has_rules"] = actor.actor_type == "mapper" and not actor.execution
    if file and file.is_file() and workspace.holds(file):
        view["file"] = workspace.name(file)
        view["sadl"] = Path(os.path.relpath(file, inspection.path.parent)).as_posix()
    if known := entry or (file and registered.get(file)):
        view["registered"] = {"name": known.name, "versions": repository.versions(known.name)}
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
        target = wiring.target(link.attrs.get("to", ""))
    with contextlib.suppress(InputError):
        within = wiring.loops.around(target.actor) if target else None
        source = wiring.source(link.attrs.get("from", ""), within)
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
        "source_port": _port_name(wiring, from_text, "output", source),
        "to": to_text,
        "initial": _initial(wiring, target),
        "is_sliced": "slice" in element.attrs,
        "lag": element.attrs.get("lag"),
        "target": top_level_actor(to_text),
        "target_port": _port_name(wiring, to_text, "input", target),
    }


def _initial(wiring: Wiring, target: Endpoint | None) -> dict[str, Any] | None:
    """Return the actor and the port that give a link its initial value, if any do."""
    initial = wiring.initials.get((target.actor, target.port)) if target else None
    if not isinstance(initial, Endpoint):
        return None
    port = _port_name(wiring, initial.actor, "output", initial)
    return {"source": top_level_actor(initial.actor), "port": port}


def _port_name(wiring: Wiring, text: str, side: str, end: Endpoint | None) -> str | None:
    """Return the name on the canvas of the port at one end of a link, which `text` names."""
    if end is None:
        return None
    ports = wiring.ports(top_level_actor(text), side)
    names = [
        name for name, port in ports.items() if (port.actor, port.port) == (end.actor, end.port)
    ]
    return names[0] if names else end.port


def _response(element: Tree, graph: Graph) -> dict[str, Any]:
    node = graph.nodes.get(response_node(element.attrs.get("name", "")))
    unit = node.measure.unit if node and node.measure else None
    return {"id": element.id, "unit": unit}
