"""What the mapping editor shows, of a link or of a mapper actor's output."""

import contextlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

from splashflow.errors import InputError, invalid
from splashflow.experiment.samples import sample
from splashflow.mapping.fields import methods
from splashflow.mapping.matching import correspondences, paired_fields
from splashflow.mapping.pipeline import Pipeline
from splashflow.mapping.units import UnitSystem
from splashflow.plan.actions import DATA, Convert
from splashflow.plan.graph import Graph
from splashflow.plan.wiring import Endpoint, mapper_node
from splashflow.repository.entries import Shelves
from splashflow.spec.rules import Rules
from splashflow.spec.sadl import Actor, Attribute, Layout
from splashflow.studio import previews
from splashflow.studio.canvas import ends_of, layout_of
from splashflow.studio.inspection import Inspection
from splashflow.tables.table import Table


@dataclass(frozen=True)
class _Mapping:
    element: int | None
    """The link or the actor, in the workflow."""
    rules: Rules
    sources: dict[str, Layout]
    target: Endpoint
    pipeline: Pipeline | None
    """None if it has problems, or if there is nothing to convert."""
    feeds: dict[str, tuple[Endpoint | None, Pipeline | None]]
    """Where each source's data comes from, and what converts it on the way."""


def mapping(seen: Inspection, port: str) -> dict[str, Any]:
    """`port` is the end of a link, or an output of a mapper actor."""
    found = _find(seen, port)
    file = found.rules.at.path
    editable = file is not None and seen.workspace.holds(file) and not Shelves.holding(file)
    offered = _offered(found.sources)
    return {
        "documents": [seen.workspace.document(file)] if file and editable else [],
        "is_link": not isinstance(found.rules, Actor),
        "sources": [
            layout_of(layout)
            | {"name": name, "keys": [k for k, (n, _) in offered.items() if n == name]}
            for name, layout in found.sources.items()
        ],
        "target": layout_of(found.target.layout) | {"name": str(found.target)},
        "rows": _rows(found, {key: field for key, (_, field) in offered.items()}),
        "steps": found.pipeline.steps(sql_by_line=False) if found.pipeline else [],
        "problems": _problems(seen, found),
    }


def preview(seen: Inspection, port: str, place: float | None) -> dict[str, Any]:
    found = _find(seen, port)
    assert seen.project is not None
    workflow, tables, needed = seen.project.plan.graph.workflow, dict[str, Table](), []
    for name, (source, between) in found.feeds.items():
        if source is None or source.layout.data_type != "dataset":
            raise invalid("there is no table to show", "link a dataset or a model's output to it")
        _check_within(seen, source)
        if (table := sample(workflow, source)) is None:
            needed.append(source.actor)
        else:
            tables[name] = between({DATA: table}, Counter()) if between else table
    if needed:
        return {"needed": needed}
    notes: Counter[str] = Counter()
    after, faults = None, []
    try:
        if found.pipeline:
            after = found.pipeline(dict(zip(_inlets(found), tables.values(), strict=True)), notes)
        elif not any(problem["severity"] == "error" for problem in _problems(seen, found)):
            [same] = tables.values()
            after = {
                name: same[name] for name in found.target.layout.fields or same if name in same
            }
    except InputError as error:
        faults = list(map(seen.workspace.problem, error.problems))
    sides = [(name, found.sources[name], table) for name, table in tables.items()]
    sides += [(str(found.target), found.target.layout, after)] if after is not None else []
    shown = previews.side_by_side(sides, place)
    return {
        "before": shown[: len(tables)],
        "after": next(iter(shown[len(tables) :]), None),
        "notes": [f"{note} ({count:,})" for note, count in notes.items()],
        "problems": faults,
    }


def _inlets(found: _Mapping) -> list[str]:
    return list(found.sources) if isinstance(found.rules, Actor) else [DATA]


def _check_within(seen: Inspection, source: Endpoint) -> None:
    data = source.layout.data
    if data and data.location and not seen.workspace.may_describe(data.resolve(data.location)):
        raise invalid(
            f"the data of {source} is outside the project's folder", "copy it in to see it here"
        )


def _problems(seen: Inspection, found: _Mapping) -> list[dict[str, Any]]:
    return [problem for problem in seen.problems() if found.element in problem["elements"]]


def _find(seen: Inspection, port: str) -> _Mapping:
    if seen.project is None:
        raise invalid("the workflow cannot be read", "mend it under Files")
    graph = seen.project.plan.graph
    wiring = graph.wiring
    for tree in (tree for tree in seen.tree.all("link") if tree.attrs.get("to") == port):
        source, target = ends_of(tree, wiring)
        if source and target:
            link, _ = wiring.links[target.actor, target.port]
            between, name = _between(graph, source, target), str(source)
            return _Mapping(
                tree.id, link, {name: source.layout}, target, between, {name: (source, None)}
            )
        raise invalid("this link has an end that cannot be read", "mend that on the canvas first")
    output = wiring.source(port)
    if output is None or (actor := wiring.actors[output.actor]).actor_type != "mapper":
        raise invalid(f"{port} has no mapping", "choose a link on the canvas")
    inputs = wiring.ports(output.actor, "input")
    feeds = {}
    for name, end in inputs.items():
        source = wiring.links.get((end.actor, end.port), (None, None))[1]
        feeds[name] = (source, _between(graph, source, end) if source else None)
    node = graph.nodes.get(output.actor)
    return _Mapping(
        next((t.id for t in seen.tree.all("actor") if t.attrs.get("name") == output.actor), None),
        actor,
        {
            n: end.layout if end.layout.attributes or not (own := feeds[n][0]) else own.layout
            for n, end in inputs.items()
        },
        output,
        node.action.mappers[output.port] if node and isinstance(node.action, Convert) else None,
        feeds,
    )


def _between(graph: Graph, source: Endpoint, target: Endpoint) -> Pipeline | None:
    node = graph.nodes.get(mapper_node(source, str(target)))
    return node.action.mappers[DATA] if node and isinstance(node.action, Convert) else None


def _offered(sources: dict[str, Layout]) -> dict[str, tuple[str, Attribute]]:
    """By the name that a rule gives each."""
    fields = [
        (name, f) for name, own in sources.items() for f in own.attributes if not f.random_seed
    ]
    counts = Counter(field.name for _, field in fields)
    return {f"{name}." * (counts[f.name] > 1) + f.name: (name, f) for name, f in fields}


def _rows(found: _Mapping, offered: dict[str, Attribute]) -> list[dict[str, Any]]:
    target, first = found.target.layout, next(iter(found.sources.values()), Layout())
    rules = {rule.name: rule for rule in found.rules.field_rules}
    planned = (
        {field.name: field for field in found.pipeline.mapper.fields} if found.pipeline else {}
    )
    is_plain = found.pipeline is not None and found.pipeline.query is None
    likely: dict[str, str] = {}
    with contextlib.suppress(InputError):
        likely = correspondences(first, target, UnitSystem.of(first.units, target.units))
    paired = paired_fields(first, target)
    rows = []
    for field in (field for field in target.attributes if not field.random_seed):
        rule, plan = rules.get(field.name), planned.get(field.name)
        name = paired.get(field.name) or (rule and rule.source) or field.name
        name = plan.source if plan and is_plain else name
        key = next((k for k in offered if name in (k, k.partition(".")[2])), None)
        is_computed = rule is not None and (rule.expression or rule.constant) is not None
        is_key = field.name in paired or bool(target.time and field.name in target.time.by)
        given = (
            field.model_copy(
                update={"measurement_method": rule.measurement_method or field.measurement_method}
            )
            if rule and is_computed
            else offered.get(key or "")
        )
        is_aligned = bool(first.time and target.time) and not is_key
        rows.append(
            {
                "name": field.name,
                "is_paired": field.name in paired,
                "source": None if is_computed else key,
                "suggested": None if key or is_computed else likely.get(field.name),
                "is_aligned": is_aligned,
                "methods": methods(given, field) if given and is_aligned else [],
                "method": plan.method if plan and is_plain else None,
            }
        )
    return rows
