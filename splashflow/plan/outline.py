"""A summary of a workflow for its readers: its actors, links and series, in words.

It is stored with an experiment as outline.json, so that the report needs none of the workflow's
files. The field names of these classes are that file's keys.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

from splashflow.plan import key_parts
from splashflow.plan.graph import Graph, Node, response_node
from splashflow.plan.nesting import is_within
from splashflow.plan.series import SeriesDefinition, time_unit
from splashflow.plan.wiring import Endpoint, mapper_node
from splashflow.spec.digests import digest_of
from splashflow.spec.eml import Eml
from splashflow.spec.sadl import Actor, Layout
from splashflow.spec.workflow import Loop, Response
from splashflow.tables.frames import IndexName

VERSION = 1


@dataclass(frozen=True)
class SeriesOutline:
    """An output that is a time series."""

    time: str
    """The field that holds the time."""
    time_unit: str | None
    by: list[str]
    """The fields that tell several series in one table apart."""
    fields: dict[str, str | None]
    """The unit of each numeric field."""


@dataclass(frozen=True)
class ActorOutline:
    """One actor of the workflow."""

    name: str
    kind: str
    title: str = ""
    """The name that its SADL gives it, where `name` is the one in the workflow."""
    description: str = ""
    version: str | None = None
    owner: str | None = None
    entry: str | None = None
    """Its name and version in a repository."""
    steps: list[str] = field(default_factory=list)
    """What it does, if it is a mapper."""
    series: dict[str, SeriesOutline] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    """The hashes of its SADL and templates, which the plan holds only by their meaning."""
    packages: list[str] = field(default_factory=list)
    loop: str | None = None


@dataclass(frozen=True)
class LinkOutline:
    """A link between two actors, with the steps that convert its data."""

    source: str
    target: str
    label: str
    mapper: str | None = None
    """The node that was inserted to convert the data, if any."""
    steps: list[str] = field(default_factory=list)
    output: str = ""
    input: str = ""
    lag: int | None = None
    """How many periods old its data is, if it leads back within a loop."""
    is_initial: bool = False
    """Whether it only gives a link with a lag its first value."""


@dataclass(frozen=True)
class LoopOutline:
    """A loop. Its actors are those that name it."""

    name: str
    how: str
    """How long it runs, in words."""
    description: str = ""


@dataclass(frozen=True)
class ResponseOutline:
    """A response, and the actor that it is taken from."""

    actor: str
    how: str
    """How it is computed, in words."""
    description: str = ""


@dataclass(frozen=True)
class Outline:
    """The summary of a whole workflow."""

    name: str
    description: str
    actors: list[ActorOutline]
    links: list[LinkOutline]
    responses: dict[str, ResponseOutline]
    question: str = ""
    """The experiment's own description."""
    basis: str = ""
    """A hash that changes when the files come to mean another experiment."""
    format_version: int = VERSION
    series: tuple[SeriesDefinition, ...] = ()
    loops: tuple[LoopOutline, ...] = ()


def outline(graph: Graph, eml: Eml) -> Outline:
    """Summarise a workflow. `eml` is the experiment as its file states it."""
    wiring = graph.wiring
    responses = {}
    for stated in graph.workflow.responses:
        if stated.is_computed:
            words = stated.expression or f"the ratio of the means of {stated.ratio}"
            responses[stated.name] = ResponseOutline("", words, prose(stated.description))
        elif node := graph.nodes.get(response_node(stated.name)):
            [edge] = node.inputs.values()
            response = wiring.flat.response(stated)
            words = _response_in_words(response, str(wiring.source(response.source)))
            responses[stated.name] = ResponseOutline(edge.node, words, prose(response.description))
    return Outline(
        graph.workflow.name,
        prose(graph.workflow.description),
        [_actor_outline(graph, name, wiring.actors[name]) for name in wiring.order],
        link_outlines(graph),
        responses,
        prose(eml.description),
        basis(graph, eml),
        series=graph.series,
        loops=tuple(
            LoopOutline(name, _loop_in_words(loop), prose(loop.description))
            for name, loop in wiring.loops.stated.items()
        ),
    )


def link_outlines(graph: Graph) -> list[LinkOutline]:
    """Summarise each link between actors that exist, and then each initial value that one gives."""
    wiring, links, initials = graph.wiring, [], []
    for (target, port), (link, source) in wiring.links.items():
        if source and source.actor in wiring.actors:
            links.append(replace(_link_outline(graph, source, target, port), lag=link.lag))
        if isinstance(initial := wiring.initials.get((target, port)), Endpoint):
            initials.append(replace(_link_outline(graph, initial, target, port), is_initial=True))
    return links + [link for link in initials if link.source in wiring.actors]


def _link_outline(graph: Graph, source: Endpoint, target: str, port: str) -> LinkOutline:
    mapper = graph.parts.get(mapper_node(source, f"{target}.{port}"))
    steps = _mapping_steps(mapper) + _parameter_steps(graph.parts.get(target), port)
    label = f"{source} to {target}.{port}"
    name = mapper.name if mapper else None
    return LinkOutline(source.actor, target, label, name, steps, source.port, port)


def _loop_in_words(loop: Loop) -> str:
    """Return a phrase such as "120 periods of 1 month"."""
    words = "1 period" if loop.periods == 1 else f"{loop.periods:,} periods"
    if loop.until:
        words = f"up to {words}"
    return f"{words} of {loop.step}" if loop.step else words


def basis(graph: Graph, eml: Eml) -> str:
    """Return a hash of the experiment that the files describe, to tell if results are current."""
    edges = {name: str(node.inputs) for name, node in graph.nodes.items()}
    defaults = {label: parameter.default for parameter, label in graph.parameters.labels.items()}
    levels = [parameter.field.experiment_default_values for parameter in graph.parameters.all]
    return digest_of(
        [graph.fingerprint(), edges, defaults, levels, eml.meaning(), *map(repr, graph.series)]
    )


def prose(text: str | None) -> str:
    """Return a description on one line, without the XML file's line breaks and indentation."""
    return " ".join((text or "").split())


def kind_of(actor: Actor) -> str:
    """Return what an actor is, in a word or two."""
    if actor.actor_type == "model":
        return "stochastic model" if actor.stochastic else "deterministic model"
    if actor.actor_type == "mapper":
        return "mapper"
    return "dataset" if actor.data_type == "dataset" else "parameters"


def _actor_outline(graph: Graph, name: str, actor: Actor) -> ActorOutline:
    node = graph.parts.get(name)
    entries = [
        str(entry)
        for member, (entry, _) in graph.wiring.flat.entries.items()
        if is_within(name, member)
    ]
    series = {}
    if node and node.runnable:
        # Of a loop's member, the outputs that are kept are those of all periods.
        for port in graph.nodes.get(name, node).action.model_outputs:
            if port_series := _series_outline(port):
                series[port.name] = port_series
    return ActorOutline(
        name,
        kind_of(actor),
        title=actor.name,
        description=prose(actor.description),
        version=actor.version,
        owner=actor.owner,
        entry=" in ".join(reversed(entries)) or None,
        steps=_mapping_steps(node),
        series=series,
        files={path.name: graph.digests(path) for path in _description_files(actor)},
        packages=_packages(node) if node else [],
        loop=graph.wiring.loops.of_actor.get(name),
    )


def _packages(node: Node) -> list[str]:
    """Return the name and version of each package that a node declares it depends on."""
    return [
        f"{part.removeprefix(key_parts.PACKAGE_PREFIX)} {version}"
        for part, version in node.meaning.items()
        if part.startswith(key_parts.PACKAGE_PREFIX)
    ]


def _description_files(actor: Actor) -> list[Path]:
    """Return an actor's SADL file and its templates."""
    sadl = None if actor.at.from_python else actor.at.path
    templates = [port.format.resolve(port.format.uri) for port in actor.inputs if port.format.uri]
    return [path for path in (sadl, *templates) if path and path.is_file()]


def _mapping_steps(node: Node | None) -> list[str]:
    """Return what a node does in words, if it is a mapper."""
    if node is None:
        return []
    pipelines = node.action.pipelines
    steps = []
    for port, pipeline in pipelines.items():
        prefix = f"{port}: " if len(pipelines) > 1 else ""
        steps += [prefix + step for step in pipeline.steps(sql_by_line=False)]
    return steps


def _parameter_steps(node: Node | None, port: str) -> list[str]:
    """Return how a port's shared parameters are renamed and converted.

    That happens at planning, so it has no mapper node.
    """
    if node is None:
        return []
    steps = []
    for name, binding in node.bindings.get(port, {}).items():
        given, wanted = binding.parameter.field, binding.field
        changes = []
        if given.name != name:
            changes.append(f"from {given.name}")
        if given.unit and wanted.unit and given.unit != wanted.unit:
            changes.append(f"{given.unit} to {wanted.unit} ({binding.convert})")
        if changes:
            steps.append(f"{name}: {'; '.join(changes)}")
    return steps


def _series_outline(layout: Layout) -> SeriesOutline | None:
    time = layout.time
    if time is None:
        return None
    keys = (time.field, *time.by)
    units = {
        attribute.name: attribute.unit
        for attribute in layout.attributes
        if attribute.numeric
        and attribute.name not in keys
        and not isinstance(attribute.name, IndexName)
    }
    return SeriesOutline(time.field, time_unit(layout, time.field), list(time.by), units)


def _response_in_words(response: Response, source: str) -> str:
    """Return a phrase such as "the mean of depth in pond.out, where hour > 6"."""
    if response.function:
        words = f"{response.function}() in {source}"
    else:
        words = f"{response.field or 'the value'} in {source}"
    if response.quantile is not None:
        words = f"the {response.quantile:g} quantile of {words}"
    elif response.reduce:
        words = f"the {response.reduce} of {words}"
    if response.where:
        words += f", where {response.where}"
    return words
