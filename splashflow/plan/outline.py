"""A workflow as a reader needs it: its actors, links and series, in words.

It is kept with an experiment, whose report then needs none of the workflow's files.
"""

from dataclasses import dataclass, field
from pathlib import Path

from splashflow.plan.actions import Convert, Model
from splashflow.plan.graph import Graph, response_node
from splashflow.plan.nesting import is_within
from splashflow.plan.wiring import mapper_node
from splashflow.spec.digests import digest_of
from splashflow.spec.eml import Eml
from splashflow.spec.sadl import Actor, Layout
from splashflow.spec.workflow import Response

VERSION = 1


@dataclass(frozen=True)
class SeriesOutline:
    time: str
    time_unit: str | None
    by: list[str]
    fields: dict[str, str | None]
    """The unit of each number."""


@dataclass(frozen=True)
class ActorOutline:
    name: str
    kind: str
    title: str = ""
    description: str = ""
    version: str | None = None
    owner: str | None = None
    entry: str | None = None
    """Its name and version in a repository."""
    steps: list[str] = field(default_factory=list)
    series: dict[str, SeriesOutline] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    """The hashes of its SADL and templates, which the plan holds only by their meaning."""
    packages: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class LinkOutline:
    source: str
    target: str
    label: str
    mapper: str | None = None
    steps: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ResponseOutline:
    actor: str
    how: str
    description: str = ""


@dataclass(frozen=True)
class Outline:
    name: str
    description: str
    actors: list[ActorOutline]
    links: list[LinkOutline]
    responses: dict[str, ResponseOutline]
    question: str = ""
    """The experiment's own description."""
    basis: str = ""
    """Changes when the files come to mean another experiment."""
    format_version: int = VERSION


def outline(graph: Graph, eml: Eml) -> Outline:
    """`eml` is the experiment as its file states it."""
    wiring = graph.wiring
    responses = {}
    for stated in graph.workflow.responses:
        if node := graph.nodes.get(response_node(stated.name)):
            [edge], response = node.inputs.values(), wiring.flat.response(stated)
            how = _how(response, str(wiring.source(response.source)))
            responses[stated.name] = ResponseOutline(edge.node, how, prose(response.description))
    return Outline(
        graph.workflow.name,
        prose(graph.workflow.description),
        [_actor(graph, name, wiring.actors[name]) for name in wiring.order],
        link_outlines(graph),
        responses,
        prose(eml.description),
        basis(graph, eml),
    )


def link_outlines(graph: Graph) -> list[LinkOutline]:
    links = []
    for (target, port), (_, source) in graph.wiring.links.items():
        if source is not None:
            between = mapper_node(source, f"{target}.{port}")
            steps = _steps(graph, between) + _conversions(graph, target, port)
            mapper = between if between in graph.nodes else None
            links.append(
                LinkOutline(source.actor, target, f"{source} to {target}.{port}", mapper, steps)
            )
    return links


def basis(graph: Graph, eml: Eml) -> str:
    edges = {name: str(node.inputs) for name, node in graph.nodes.items()}
    defaults = {label: one.default for one, label in graph.parameters.labels.items()}
    levels = [one.field.experiment_default_values for one in graph.parameters.all]
    return digest_of([graph.fingerprint(), edges, defaults, levels, eml.meaning()])


def prose(text: str | None) -> str:
    return " ".join((text or "").split())


def kind_of(actor: Actor) -> str:
    if actor.actor_type == "model":
        return "stochastic model" if actor.stochastic else "deterministic model"
    if actor.actor_type == "mapper":
        return "mapper"
    return "dataset" if actor.data_type == "dataset" else "parameters"


def _actor(graph: Graph, name: str, actor: Actor) -> ActorOutline:
    node, entries = graph.nodes.get(name), graph.wiring.flat.entries
    is_model = node is not None and isinstance(node.action, Model)
    meaning = node.meaning.items() if node else ()
    within = [str(entry) for own, (entry, _) in entries.items() if is_within(name, own)]
    return ActorOutline(
        name,
        kind_of(actor),
        actor.name,
        prose(actor.description),
        actor.version,
        actor.owner,
        " in ".join(reversed(within)) or None,
        _steps(graph, name),
        {port.name: series for port in actor.outputs if is_model and (series := _series(port))},
        {path.name: graph.digests(path) for path in _descriptions(actor)},
        [f"{part[8:]} {version}" for part, version in meaning if part.startswith("package ")],
    )


def _descriptions(actor: Actor) -> list[Path]:
    own = [] if actor.at.from_python else [actor.at.path]
    templates = [p.format.resolve(p.format.uri) for p in actor.inputs if p.format.uri]
    return [path for path in (*own, *templates) if path and path.is_file()]


def _steps(graph: Graph, name: str) -> list[str]:
    node = graph.nodes.get(name)
    if node is None or not isinstance(node.action, Convert):
        return []
    mappers = node.action.mappers
    return [
        f"{port}: " * (len(mappers) > 1) + step
        for port, mapper in mappers.items()
        for step in mapper.steps(sql_by_line=False)
    ]


def _conversions(graph: Graph, target: str, port: str) -> list[str]:
    """Shared parameters are renamed and converted at planning, with no node of their own."""
    node, steps = graph.nodes.get(target), []
    for name, binding in node.bindings.get(port, {}).items() if node else ():
        given = binding.parameter.field
        parts = [f"from {given.name}"] * (given.name != name)
        if given.unit and binding.field.unit and given.unit != binding.field.unit:
            parts.append(f"{given.unit} to {binding.field.unit} ({binding.convert})")
        steps += [f"{name}: {'; '.join(parts)}"] * bool(parts)
    return steps


def _series(layout: Layout) -> SeriesOutline | None:
    if (time := layout.time) is None:
        return None
    stamps = layout.fields[time.field]
    unit = (stamps.unit or time.unit) if stamps.numeric else stamps.timezone and "UTC"
    keys = (time.field, *time.by)
    fields = {f.name: f.unit for f in layout.attributes if f.numeric and f.name not in keys}
    return SeriesOutline(time.field, unit, list(time.by), fields)


def _how(response: Response, source: str) -> str:
    reduce = f"{response.quantile:g} quantile" if response.quantile is not None else response.reduce
    what = f"{response.function}()" if response.function else response.field or "the value"
    where = f", where {response.where}" * bool(response.where)
    return f"{f'the {reduce} of ' * bool(reduce)}{what} in {source}{where}"
