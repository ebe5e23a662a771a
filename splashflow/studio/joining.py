"""Give an input a second source, by putting a new mapper actor before it."""

import functools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from splashflow.errors import invalid
from splashflow.plan.nesting import top_level_actor
from splashflow.plan.wiring import Endpoint
from splashflow.spec.editing import Document, Tree
from splashflow.spec.element import Element
from splashflow.spec.rules import Join, Union
from splashflow.spec.sadl import Actor, Attribute, Layout, Port
from splashflow.spec.workflow import Link
from splashflow.spec.writer import to_xml
from splashflow.studio.inspection import Inspection
from splashflow.studio.workspace import ACTORS
from splashflow.tables.inference.words import identifier, unique_name

OUTPUT = "rows"
_LOOP_ATTRIBUTES = ("lag", "initial", "slice")
# What a field means. The rest of its description says how the target's own file is written.
_MEANING = {"name", "datatype", "unit", "measurement_method", "description", "alignment"}
_MEANING |= {"calendar", "timezone", "date_format", "cycle", "spatial", "missing_value"}


def join(
    inspection: Inspection, revision: str, source: str, port: str, *, stacks: bool
) -> dict[str, Any]:
    """Feed `port` from its present source and from `source`, side by side or stacked.

    The rules of the present link move to the mapper. Returns the workflow's new document, with the
    mapper's output under "port".
    """
    workspace = inspection.workspace
    if inspection.project is None:
        raise invalid("the workflow cannot be read", "correct it under Files")
    wiring = inspection.project.plan.graph.wiring
    target = wiring.target(port)
    link = first = second = None
    if target:
        link, first = wiring.links.get((target.actor, target.port), (None, None))
        second = wiring.source(source, wiring.loops.around(target.actor))
    if not (link and first and second and target):
        raise invalid(f"{port} has no source to join {source} to", "correct its link first")
    for end in (first, second, target):
        if not end.layout.attributes:
            raise invalid(f"{end} declares no fields to join", "add its fields under Actors")

    folder = workspace.path(ACTORS)
    taken = [*(element.attrs.get("name", "") for element in inspection.tree.children)]
    taken += [path.stem for path in folder.glob("*")]
    name = unique_name("stack" if stacks else "join", taken)
    first_input = identifier(top_level_actor(link.source))
    inputs = (first_input, unique_name(identifier(top_level_actor(source)), [first_input]))
    rules = _moved_rules(link, folder)
    if stacks:
        rules["union"] = Union(inputs=inputs)
    elif keys := _shared_keys(first.layout, second.layout):
        rules["joins"] = (Join(input=inputs[1], on=keys),)
    output = _output(target.layout, link, [first.layout, second.layout], folder)
    mapper = Actor(
        name=name,
        actor_type="mapper",
        description=f"{'Stacks' if stacks else 'Joins'} {link.source} and {source} for {port}.",
        inputs=tuple(Port(name=input_name) for input_name in inputs),
        outputs=(output,),
        **rules,
    )
    file = folder / f"{name}.sadl"

    def rewire(root: Tree) -> Tree:
        workspace.create(file, to_xml(mapper))
        member = Tree(tag="actor")
        member.set(name=name, sadl=_relative(file, inspection.path.parent))
        _insert(root, member, inputs, source, link.target)
        return root

    return workspace.edit(inspection.path, revision, rewire) | {"port": f"{name}.{OUTPUT}"}


def declare_lagged_inputs(inspection: Inspection) -> list[list[dict[str, Any]]]:
    """Give each mapper input that starts from a dataset, and declares no fields, that dataset's.

    Such an input has two sources, and both must be converted to one description. Returns each
    changed file as it was and as it is.
    """
    if inspection.project is None:
        return []
    wiring, workspace = inspection.project.plan.graph.wiring, inspection.workspace
    changed = []
    for (name, port), initial in wiring.initials.items():
        actor, file = wiring.actors[name], wiring.actors[name].at.path
        is_open = not (actor.execution or wiring.ports(name, "input")[port].layout.attributes)
        if is_open and isinstance(initial, Endpoint) and file and workspace.may_edit(file):
            declared = _port(port, initial.layout, initial.layout.attributes, file.parent)
            was = workspace.document(file)
            now = workspace.edit(file, was["revision"], functools.partial(_declare, declared))
            changed.append([was, now])
    return changed


def _declare(port: Port, mapper: Tree) -> Tree:
    """Put a port's description into the mapper's input of that name."""
    written = Document(to_xml(Actor(name="", actor_type="mapper", inputs=(port,))).encode()).tree()
    for element in written.walk():
        element.id = None
    for element in mapper.child("arguments").all("input"):
        if element.attrs.get("name") == port.name:
            element.children += written.child("arguments").child("input").children
    return mapper


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()


def _repointed(element: Element, field: str, folder: Path) -> dict[str, str]:
    """Return the update by which an element's path means the same file from `folder`."""
    path = getattr(element, field)
    return {field: _relative(element.resolve(path), folder)} if path else {}


def _moved_rules(link: Link, folder: Path) -> dict[str, Any]:
    rules: dict[str, Any] = {**link.stated(), **_repointed(link, "taml", folder)}
    if link.regions:
        update = _repointed(link.regions, "weights", folder)
        rules["regions"] = link.regions.model_copy(update=update)
    return rules | {"units": link.units}


def _shared_keys(first: Layout, second: Layout) -> tuple[str, ...]:
    """Return the fields on which rows presumably match. Two series match on time with no rule."""
    if first.time and second.time:
        return ()
    return tuple(
        name
        for name, field in second.fields.items()
        if name in first.fields and field.datatype != "double"
    )


def _output(target: Layout, link: Link, sources: list[Layout], folder: Path) -> Port:
    """Describe the mapper's output as what the target needs, so that the last link converts nothing."""
    fields = [field for field in target.attributes if not field.random_seed]
    if target.data_type != "dataset":  # the other parameters keep their own values
        supplied = {name for layout in sources for name in layout.fields}
        supplied |= {rule.name for rule in link.field_rules}
        fields = [field for field in fields if field.name in supplied] or fields
    return _port(OUTPUT, target, fields, folder)


def _port(name: str, layout: Layout, fields: Iterable[Attribute], folder: Path) -> Port:
    """Return a port for a mapper in `folder`, with a layout's time and regions and these fields."""
    space = layout.space
    return Port(
        name=name,
        attributes=tuple(Attribute(**field.model_dump(include=_MEANING)) for field in fields),
        time=layout.time,
        slices=layout.slices,
        space=space and space.model_copy(update=_repointed(space, "geometry", folder)),
        units=layout.units,
    )


def _insert(root: Tree, mapper: Tree, inputs: tuple[str, str], source: str, target: str) -> None:
    """Add the mapper to the workflow, between two sources and their target."""
    name = mapper.attrs["name"]
    [old, *_] = [link for link in root.all("link") if link.attrs.get("to") == target]
    members = {member.attrs.get("name"): member for member in root.all("actor")}
    ends = [members.get(top_level_actor(end)) for end in (old.attrs["from"], source, target)]
    *source_loops, loop = [end.attrs.get("loop") if end else None for end in ends]
    if loop in source_loops or "slice" in old.attrs:
        mapper.set(loop=loop)
    root.children.insert(root.children.index(root.all("actor")[-1]) + 1, mapper)
    kept = {key: value for key, value in old.attrs.items() if key in _LOOP_ATTRIBUTES}
    old.attrs = {"from": old.attrs["from"], "to": f"{name}.{inputs[0]}", **kept}
    old.children = []
    after = root.children.index(old) + 1
    root.children[after:after] = [
        Tree(tag="link", attrs={"from": source, "to": f"{name}.{inputs[1]}"}),
        Tree(tag="link", attrs={"from": f"{name}.{OUTPUT}", "to": target}),
    ]
