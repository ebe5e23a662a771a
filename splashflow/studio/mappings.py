"""What the mapping editor shows, of a link or of a mapper actor's output."""

import contextlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

from splashflow.errors import InputError, invalid
from splashflow.experiment.samples import read_sample
from splashflow.mapping.fields import methods
from splashflow.mapping.matching import correspondences, paired_fields
from splashflow.mapping.pipeline import Pipeline
from splashflow.plan.actions import DATA
from splashflow.plan.graph import Graph
from splashflow.plan.loops.stacking import PERIOD
from splashflow.plan.wiring import Endpoint, mapper_node
from splashflow.spec.editing import Tree
from splashflow.spec.rules import FieldRule, Rules
from splashflow.spec.sadl import Actor, Attribute, Layout
from splashflow.spec.workflow import Link
from splashflow.studio import previews
from splashflow.studio.canvas import ends_of, layout_of
from splashflow.studio.inspection import Inspection
from splashflow.tables.table import Table, rows
from splashflow.tables.units import UnitSystem


@dataclass(frozen=True)
class _Mapping:
    """The conversion on a link, or at one output of a mapper actor."""

    element: int | None
    """The id of the link or the actor, in the workflow's tree."""
    rules: Rules
    """The link or the mapper actor, which holds the rules."""
    sources: dict[str, Layout]
    target: Endpoint
    pipeline: Pipeline | None
    """None if the mapping has problems, or if there is nothing to convert."""
    feeds: dict[str, tuple[Endpoint | None, Pipeline | None]]
    """Where each source's data comes from, and what converts it on the way."""


def mapping_view(inspection: Inspection, port: str) -> dict[str, Any]:
    """Return the view of a mapping, which is `View` in frontend/src/mapping/view.ts.

    `port` is the target of a link, or an output of a mapper actor.
    """
    mapping = _find(inspection, port)
    workspace = inspection.workspace
    file = mapping.rules.at.path
    documents = []
    if file and workspace.may_edit(file):
        documents.append(workspace.document(file))
    steps = mapping.pipeline.steps(sql_by_line=False) if mapping.pipeline else []
    if isinstance(mapping.rules, Link) and mapping.rules.slice:
        steps.insert(
            0, f"each period gets only its own rows, by {mapping.rules.slice}; a preview has all"
        )
    offered = _source_fields(mapping.sources)
    sources = []
    for name, layout in mapping.sources.items():
        keys = [key for key, (source, _) in offered.items() if source == name]
        sources.append(layout_of(layout) | {"name": name, "keys": keys})
    return {
        "documents": documents,
        "is_link": not isinstance(mapping.rules, Actor),
        "sources": sources,
        "target": layout_of(mapping.target.layout) | {"name": str(mapping.target)},
        "rows": _rows(mapping, {key: field for key, (_, field) in offered.items()}),
        "steps": steps,
        "problems": _problems(inspection, mapping),
    }


def preview(inspection: Inspection, port: str, place: float | None) -> dict[str, Any]:
    """Return sample data before and after a mapping, or else the actors that must run to make it.

    `place` is how far through the data to look, from 0 to 1.
    """
    mapping = _find(inspection, port)
    tables, needed = _samples(inspection, mapping)
    if needed:
        return {"needed": needed}
    notes: Counter[str] = Counter()
    converted = None
    problems = []
    try:
        converted = _convert(inspection, mapping, tables, notes)
    except InputError as error:
        problems = [inspection.workspace.problem(problem) for problem in error.problems]
    sides = [(name, mapping.sources[name], table) for name, table in tables.items()]
    if converted is not None:
        sides.append((str(mapping.target), mapping.target.layout, converted))
    shown = previews.side_by_side(sides, place)
    return {
        "before": shown[: len(tables)],
        "after": None if converted is None else shown[-1],
        "notes": [f"{note} ({count:,})" for note, count in notes.items()],
        "problems": problems,
    }


def _samples(inspection: Inspection, mapping: _Mapping) -> tuple[dict[str, Table], list[str]]:
    """Return the sources' samples, and the actors whose samples have yet to be made."""
    assert inspection.project is not None
    workflow = inspection.project.plan.graph.workflow
    wiring = inspection.project.plan.graph.wiring
    tables = {}
    needed = []
    for name, (source, pipeline) in mapping.feeds.items():
        if source is None or source.layout.data_type != "dataset":
            raise invalid("there is no table to show", "link a dataset or a model's output to it")
        inspection.check_data(source)
        table = read_sample(workflow, source)
        if table is None:
            needed.append(source.actor)
            continue
        if source.actor in wiring.loops.of_actor and not source.is_stacked:
            table = _first_period(table, source.layout)
        tables[name] = pipeline({DATA: table}, Counter()) if pipeline else table
    return tables, needed


def _first_period(stacked: Table, layout: Layout) -> Table:
    """Return what a loop's actor gave in its first period, from the table of all its periods."""
    if PERIOD not in stacked or not rows(stacked):
        return stacked
    is_first = stacked[PERIOD] == stacked[PERIOD][0]
    return {name: stacked[name][is_first] for name in layout.fields or stacked if name in stacked}


def _convert(
    inspection: Inspection, mapping: _Mapping, tables: dict[str, Table], notes: Counter[str]
) -> Table | None:
    """Return what the target would get from these tables, or None if the mapping has errors."""
    if mapping.pipeline:
        inputs = list(mapping.sources) if isinstance(mapping.rules, Actor) else [DATA]
        return mapping.pipeline(dict(zip(inputs, tables.values(), strict=True)), notes)
    if any(problem["severity"] == "error" for problem in _problems(inspection, mapping)):
        return None
    [table] = tables.values()
    wanted = mapping.target.layout.fields or table
    return {name: table[name] for name in wanted if name in table}


def _problems(inspection: Inspection, mapping: _Mapping) -> list[dict[str, Any]]:
    return [problem for problem in inspection.problems() if mapping.element in problem["elements"]]


def _find(inspection: Inspection, port: str) -> _Mapping:
    """Return the mapping of the link that ends at `port`, or else of the mapper that has it."""
    if inspection.project is None:
        raise invalid("the workflow cannot be read", "correct it under Files")
    graph = inspection.project.plan.graph
    for element in inspection.tree.all("link"):
        if element.attrs.get("to") == port:
            return _link_mapping(graph, element)
    return _mapper_mapping(graph, inspection.tree, port)


def _link_mapping(graph: Graph, element: Tree) -> _Mapping:
    source, target = ends_of(element, graph.wiring)
    if source is None or target is None:
        raise invalid(
            "this link has an end that cannot be read", "correct that on the canvas first"
        )
    link, _ = graph.wiring.links[target.actor, target.port]
    return _Mapping(
        element=element.id,
        rules=link,
        sources={str(source): source.layout},
        target=target,
        pipeline=_link_pipeline(graph, source, target),
        feeds={str(source): (source, None)},
    )


def _mapper_mapping(graph: Graph, workflow: Tree, port: str) -> _Mapping:
    wiring = graph.wiring
    output = wiring.source(port, wiring.loops.around(port.partition(".")[0]))
    if output is None or wiring.actors[output.actor].actor_type != "mapper":
        raise invalid(f"{port} has no mapping", "choose a link on the canvas")
    sources = {}
    feeds = {}
    for name, end in wiring.ports(output.actor, "input").items():
        _, source = wiring.links.get((end.actor, end.port), (None, None))
        feeds[name] = (source, _link_pipeline(graph, source, end) if source else None)
        # An input that declares no fields has those of what is linked to it.
        sources[name] = source.layout if source and not end.layout.attributes else end.layout
    ids = [actor.id for actor in workflow.all("actor") if actor.attrs.get("name") == output.actor]
    return _Mapping(
        element=ids[0] if ids else None,
        rules=wiring.actors[output.actor],
        sources=sources,
        target=output,
        pipeline=_pipeline(graph, output.actor, output.port),
        feeds=feeds,
    )


def _link_pipeline(graph: Graph, source: Endpoint, target: Endpoint) -> Pipeline | None:
    return _pipeline(graph, mapper_node(source, str(target)), DATA)


def _pipeline(graph: Graph, node_name: str, port: str) -> Pipeline | None:
    node = graph.parts.get(node_name)
    return node.action.pipelines.get(port) if node else None


def _source_fields(sources: dict[str, Layout]) -> dict[str, tuple[str, Attribute]]:
    """Return each field with its source, by the name that a rule would call it.

    That is its own name, or SOURCE.NAME if several sources have it.
    """
    fields = []
    for source, layout in sources.items():
        fields += [(source, field) for field in layout.attributes if not field.random_seed]
    counts = Counter(field.name for _, field in fields)
    by_key = {}
    for source, field in fields:
        key = f"{source}.{field.name}" if counts[field.name] > 1 else field.name
        by_key[key] = (source, field)
    return by_key


def _rows(mapping: _Mapping, offered: dict[str, Attribute]) -> list[dict[str, Any]]:
    """Describe where each of the target's fields comes from, and how it is aligned in time."""
    target = mapping.target.layout
    first_source = next(iter(mapping.sources.values()), Layout())
    rules = {rule.name: rule for rule in mapping.rules.field_rules}
    plans = {}
    # After a query, the planned fields come from the query's columns, not from the source's.
    if mapping.pipeline and mapping.pipeline.query is None:
        plans = {plan.name: plan for plan in mapping.pipeline.mapper.fields}
    suggestions: dict[str, str] = {}
    with contextlib.suppress(InputError):
        units = UnitSystem.of(first_source.units, target.units)
        suggestions = correspondences(first_source, target, units)
    paired = paired_fields(first_source, target)
    described = []
    for field in target.attributes:
        if field.random_seed:
            continue
        rule = rules.get(field.name)
        plan = plans.get(field.name)
        source_name = plan.source if plan else _stated_source(field, rule, paired)
        key = next((key for key in offered if source_name in (key, key.partition(".")[2])), None)
        source_field = offered.get(key or "")
        suggested = None if key else suggestions.get(field.name)
        if rule and (rule.expression or rule.constant) is not None:
            # A computed field has no source, and measures what its rule or the target says.
            key = suggested = None
            measurement = rule.measurement_method or field.measurement_method
            source_field = field.model_copy(update={"measurement_method": measurement})
        is_key = field.name in paired or bool(target.time and field.name in target.time.by)
        is_aligned = bool(first_source.time and target.time) and not is_key
        described.append(
            {
                "name": field.name,
                "is_paired": field.name in paired,
                "source": key,
                "suggested": suggested,
                "is_aligned": is_aligned,
                "methods": methods(source_field, field) if source_field and is_aligned else [],
                "method": plan.method if plan else None,
            }
        )
    return described


def _stated_source(field: Attribute, rule: FieldRule | None, paired: dict[str, str]) -> str:
    """Return the name of the source field that the descriptions and the rule give a target field."""
    if paired.get(field.name):
        return paired[field.name]
    if rule and rule.source:
        return rule.source
    return field.name
