"""Build a workflow's graph, and report every problem on the way."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from splashflow.errors import Location, Problems, invalid, located
from splashflow.mapping import corrections
from splashflow.mapping.mapper import End
from splashflow.mapping.pipeline import Pipeline, plan_pipeline, rules_for
from splashflow.mapping.reduction import plan_reducer
from splashflow.plan import key_parts
from splashflow.plan.actions import DATA, Convert, Load, Measure
from splashflow.plan.binding import Binder
from splashflow.plan.functions import find_function, generator_parts
from splashflow.plan.graph import RESERVED_COLUMNS, Edge, Graph, Kind, Node, response_node
from splashflow.plan.loops.assembly import LoopAssembly
from splashflow.plan.loops.stacking import reduced_as
from splashflow.plan.models import model_kind, prepare
from splashflow.plan.parameters import Parameters
from splashflow.plan.responses import Definition, define_responses
from splashflow.plan.runnable import as_table
from splashflow.plan.series import SeriesDefinition, define_series
from splashflow.plan.wiring import Endpoint, Wiring, mapper_node
from splashflow.spec.checks import check_unique
from splashflow.spec.digests import Digests
from splashflow.spec.rules import Unit
from splashflow.spec.sadl import Actor, Data, Execution, Layout, Port, Random, Statistics
from splashflow.spec.workflow import Link, Response, Workflow
from splashflow.tables import files, sql
from splashflow.tables.pieces import LargeTable
from splashflow.tables.predicates import check_constraint, check_predicate
from splashflow.tables.table import Table
from splashflow.tables.units import UnitSystem


def assemble(workflow: Workflow, problems: Problems, open_inputs: bool = False) -> Graph:
    """Return the workflow's graph, less the nodes that have problems.

    With `open_inputs`, an input needs no link, as in a workflow that is to be used as an actor.
    """
    wiring = Wiring(workflow, problems, open_inputs)
    assembly = _Assembly(wiring, problems)
    for name in wiring.order:
        with problems.catching(wiring.members[name].at):
            assembly.add_actor(name, wiring.actors[name])
        assembly.loops.after_actor(name)
    responses = assembly.add_responses(workflow)
    series = assembly.define_series(workflow)
    column_names = [*RESERVED_COLUMNS, *(response.name for response in workflow.responses)]
    actors = {
        name: wiring.actors[name].stochastic if name in wiring.actors else None
        for name in wiring.members
    }
    for loop in wiring.loops.stated:
        actors[loop] = any(actors[member] for member in wiring.loops.members(loop))
    parameters = Parameters(assembly.binder.parameters(), column_names)
    shared = {name: list(declared.values()) for name, declared in assembly.binder.shared.items()}
    return Graph(
        workflow,
        assembly.nodes,
        actors,
        parameters,
        assembly.digests,
        shared,
        wiring,
        responses,
        series,
    )


def check_alone(actor: Actor, problems: Problems) -> dict[str, list[str]]:
    """Check an actor that is in no workflow. For a mapper, return the steps of each output."""
    assembly = _Assembly(Wiring(Workflow(name=actor.name), Problems()), problems)
    has_source = actor.data is not None and bool(actor.data.location or actor.data.command)
    with problems.catching(actor.at):
        if actor.actor_type != "data" or has_source:
            assembly.add_actor(actor.name, actor)
        elif actor.data_type == "dataset":
            files.check_format(actor, problems, reading=actor.format.type == "text")
        else:
            assembly.binder.declare(actor.name, actor, actor)
    return assembly.steps


class _Assembly:
    """A graph under construction. Actors are added sources first, and responses last."""

    def __init__(self, wiring: Wiring, problems: Problems) -> None:
        self.wiring = wiring
        self.problems = problems
        self._response_units: list[Iterable[Unit]] = []
        """The units that users define for the outputs that responses are taken from."""
        self.digests = Digests()
        self.binder = Binder(wiring, self.digests, problems)
        self.nodes: dict[str, Node] = {}
        self.steps: dict[str, list[str]] = {}
        """What each output of a mapper actor does, in words."""
        self.known_tables: dict[tuple[str, str], Table] = {}
        """The tables that are known without running a model, by node and port."""
        self.loops = LoopAssembly(self)

    def add_actor(self, name: str, actor: Actor) -> None:
        for layout in (actor, *actor.inputs, *actor.outputs):
            for constraint in layout.constraints:
                with self.problems.catching(constraint.at):
                    check_constraint(constraint.text, layout)
        if actor.execution:
            self._add_model(name, actor)
        elif actor.actor_type == "mapper":
            self._add_mapper(name, actor)
        elif actor.actor_type == "data" and actor.data_type == "dataset":
            self._add_dataset(name, actor)
        elif actor.actor_type == "data":
            self.binder.declare(name, actor, actor)

    def _add_model(self, name: str, actor: Actor) -> None:
        actor = self.binder.with_parameter_ports(name, actor)
        runnable = prepare(actor, self.problems)
        kind = model_kind(actor)
        in_memory = kind is not None and not kind.action.has_run_folder
        bindings, inputs = {}, {}
        for port in actor.inputs:
            linked_part = port
            if port.data_type != "dataset":
                bindings[port.name], linked_part = self.binder.bind(name, actor, port)
                if not linked_part.attributes:
                    continue
            if edge := self._edge(name, linked_part, in_memory or port.data_type != "dataset"):
                inputs[port.name] = edge
        seeds = tuple(
            (port.name, field)
            for port in actor.inputs
            for field in port.attributes
            if field.random_seed
        )
        is_seeded = bool(seeds) or (kind is not None and kind.action.takes_global_seed)
        if actor.stochastic and not is_seeded and (actor.random or Random()).seedable:
            self.problems.warn(
                actor.at,
                f"{name} is stochastic and takes no seed, so its results cannot be repeated",
                'mark its seed with random_seed="true", declare <random seedable="false"/>, '
                'or set simulation_type="deterministic"',
            )
        if runnable is None:
            return
        ports = (*actor.inputs, *actor.outputs)
        corrected = corrections.of_missing_codes(ports)
        if not in_memory:
            corrected += corrections.of_reading(actor.outputs) + corrections.of_files(ports)
        statistics = None
        if actor.actor_type != "data":
            statistics = actor.statistics or Statistics()
        self.nodes[name] = Node(
            name,
            "actor",
            actor.at,
            runnable.action,
            {**runnable.meaning, **corrections.as_parts(corrected)},
            runnable.files,
            inputs,
            runnable=runnable,
            stochastic=actor.stochastic,
            bindings=bindings,
            seeds=seeds,
            statistics=statistics,
            random=actor.random,
        )

    def _add_dataset(self, name: str, actor: Actor) -> None:
        data = actor.data
        if data and data.command:
            self._add_model(name, _printing_model(actor, data))
            return
        if data is None or not data.location:
            remedy = "add <data><location>...</location></data>, or a <command> that prints it"
            raise invalid(f'the dataset "{name}" does not say where its data is', remedy, actor.at)
        errors_before = len(self.problems.errors)
        files.check_format(actor, self.problems, reading=True)
        path = data.resolve(data.location)
        with located(data.at):
            self.digests(path)
            readable = not files.is_opaque(actor) and len(self.problems.errors) == errors_before
            parsed = files.read_table(path, actor, may_be_large=True) if readable else None
        if parsed:
            self.known_tables[name, DATA] = parsed.table
            for note in parsed.notes:
                self.problems.warn(Location(path), note)
        meaning: dict[str, Any] = {key_parts.DATASET_DESCRIPTION: Layout(**actor.parts()).meaning()}
        meaning |= corrections.as_parts(corrections.of_dataset(actor, parsed))
        action = Load(path, parsed)
        if parsed and isinstance(parsed.table, LargeTable):
            action = Load(path, None, Layout(**actor.parts()))
        self.nodes[name] = Node(
            name, "dataset", actor.at, action, meaning, {key_parts.DATASET_FILE: path}
        )

    def _add_mapper(self, name: str, actor: Actor) -> None:
        sources, edges = {}, {}
        for port in map(as_table, actor.inputs):
            _, linked = self.wiring.links.get((name, port.name), (None, None))
            layout = port if port.attributes or not linked else linked.layout
            sources[port.name] = End(f"{name}.{port.name}", layout)
            # The mapper's own rules may fill gaps and merge repeats, so the link lets them through.
            if edge := self._edge(name, _allowing_gaps(port), in_memory=True):
                edges[port.name] = edge
        pipelines = {}
        for output in actor.outputs:
            target, rules = End(f"{name}.{output.name}", output), rules_for(actor, output)
            units = self.wiring.units(None, name)
            if pipeline := plan_pipeline(sources, target, rules, self.problems, units):
                pipelines[output.name] = pipeline
                self.steps[target.name] = pipeline.steps()
        if len(edges) == len(sources) and len(pipelines) == len(actor.outputs):
            self._add_conversion(name, "actor", actor.at, pipelines, edges)

    def _add_conversion(
        self,
        name: str,
        kind: Kind,
        at: Location,
        pipelines: dict[str, Pipeline],
        edges: dict[str, Edge],
    ) -> None:
        """Add the node of a mapper actor, or of a mapper that a link needs."""
        mappings = {port: pipeline.meaning() for port, pipeline in pipelines.items()}
        meaning: dict[str, Any] = {key_parts.MAPPING: mappings}
        meaning |= _time_zone_part(str(mappings))
        tables = None
        if all((edge.node, edge.port) in self.known_tables for edge in edges.values()):
            tables = {port: self.known_tables[edge.node, edge.port] for port, edge in edges.items()}
        for pipeline in pipelines.values():
            meaning |= corrections.as_parts(pipeline.corrections(tables))
        self.nodes[name] = Node(name, kind, at, Convert(pipelines), meaning, inputs=edges)
        # What is already known is converted now, so that a fault in it stops everything early.
        if tables is not None:
            for port, pipeline in pipelines.items():
                with self.problems.catching(at, f"cannot convert the data for {name}"):
                    self.known_tables[name, port] = pipeline(tables, Counter())

    def _edge(self, name: str, port: Port, in_memory: bool) -> Edge | None:
        """Return the edge that feeds an input, and add a mapper node if the link needs one.

        `in_memory` says that the input takes a table, not a file. None means that it has no link, or
        that the link has a problem.
        """
        link, source = self.wiring.links.get((name, port.name), (None, None))
        if link is None or source is None:
            return None
        with self.problems.catching(link.at):
            return self.loops.edge(link, source, name, port, in_memory)
        return None

    def link_edge(
        self, link: Link, source: Endpoint, name: str, port: Port, in_memory: bool
    ) -> Edge | None:
        """Return the edge from a source to an input, and add a mapper node if it needs one."""
        target = End(f"{name}.{port.name}", port)
        context = f"cannot link {source} to {target.name}"
        given, has_file = self.source_data(source)
        if files.is_opaque(given) or (files.is_opaque(port) and not in_memory):
            with self.problems.catching(link.at, context):
                return _opaque_edge(link, source, given, port, has_file)
            return None
        units = self.wiring.units(link, source.actor, name)
        mapper = plan_pipeline({DATA: End(str(source), given)}, target, link, self.problems, units)
        if mapper is None:
            return None
        edge = Edge(source.node, source.port)
        can_pass_file = (
            has_file and not in_memory and not mapper.steps() and files.same_form(given, port)
        )
        if not in_memory and not files.is_writable(port):
            if can_pass_file:
                return Edge(source.node, source.port, "bytes")
            message = f"{context}\nthe {port.format.type} format cannot be written"
            self.problems.error(link.at, message, "use csv, rows or template for the input")
        if mapper.steps():
            mapper_name = mapper_node(source, target.name)
            self._add_conversion(mapper_name, "mapper", link.at, {DATA: mapper}, {DATA: edge})
            return Edge(mapper_name, DATA)
        table = self.known_tables.get((edge.node, edge.port))
        if table is not None and port.attributes:
            with self.problems.catching(link.at, context):
                mapper({DATA: table}, Counter())
        return Edge(source.node, source.port, "same") if can_pass_file else edge

    def source_data(self, source: Endpoint) -> tuple[Layout, bool]:
        """Return the description of a source's data, and whether the source leaves it in a file."""
        if source.table_from:
            return source.layout, False
        kind = model_kind(self.wiring.actors[source.actor])
        has_run_folder = kind is not None and kind.action.has_run_folder
        if isinstance(source.layout, Port) and not has_run_folder:
            return as_table(source.layout), False
        return source.layout, True

    def add_responses(self, workflow: Workflow) -> dict[str, Definition]:
        """Add a node for each response that is taken from an output, and define them all."""
        check_unique(workflow.responses, "response", self.problems)
        resolved, units = [], {}
        for stated in workflow.responses:
            if stated.name in RESERVED_COLUMNS:
                message = f'"{stated.name}" is a column that results.csv already has'
                self.problems.error(stated.at, message, "give the response another name")
            with self.problems.catching(stated.at):
                response = self.wiring.flat.response(stated)
                resolved.append(response)
                if not response.is_computed:
                    self._add_response(response)
                if (node := self.nodes.get(response_node(response.name))) and node.measure:
                    units[response.name] = node.measure.unit
        system = UnitSystem()
        if any(response.is_computed for response in resolved):
            with self.problems.catching(workflow.at):
                system = UnitSystem.of(workflow.units, *self._response_units)
        return define_responses(resolved, units, system, self.problems)

    def define_series(self, workflow: Workflow) -> tuple[SeriesDefinition, ...]:
        check_unique(workflow.series, "series", self.problems)
        defined = []
        for series in workflow.series:
            with self.problems.catching(series.at):
                if source := self.wiring.source(series.source):
                    layout, _ = self.source_data(source)
                    units = UnitSystem.of(self.wiring.units(series, source.actor), layout.units)
                    defined.append(define_series(series, source, layout, units, self.problems))
        return tuple(defined)

    def _add_response(self, response: Response) -> None:
        if not response.source:
            remedy = 'add from="actor.output", an expression or a ratio'
            raise invalid(
                f'the response "{response.name}" does not say where it comes from', remedy
            )
        source = self.wiring.source(response.source)
        if source is None:
            return
        layout, _ = self.source_data(source)
        if layout.data_type != "dataset" or (files.is_opaque(layout) and not response.function):
            raise invalid(f"{source} is not a table", "declare its attributes, or use function=")
        if response.where:
            check_predicate(response.where, layout)
        port = Port(name=DATA, attributes=layout.attributes)
        corrected = corrections.of_sql(response.where, layout.fields)
        self._response_units += [self.wiring.units(response, source.actor), layout.units]
        if response.function:
            if response.reduce or response.field:
                raise invalid("a response has a function, or a field and reduce", "keep one way")
            code = find_function(response.function, response.live, response.at.folder)
            measure = Measure(code.function, port, response.where, response.unit, layout)
            meaning = [code.identity, response.where]
            code_files = code.files
        else:
            units = UnitSystem.of(self.wiring.units(response, source.actor), layout.units)
            reduced = reduced_as(layout, response.reduce) if source.is_stacked else layout
            reducer = plan_reducer(response, reduced, units, self.problems)
            measure = Measure(reducer, port, None, reducer.unit, layout)
            meaning = reducer.meaning()
            corrected += reducer.corrections()
            code_files = {}
        if response.undefined:
            measure = replace(measure, may_be_undefined=True)
            meaning = [*meaning, response.undefined]
        name = response_node(response.name)
        parts = generator_parts(response.live, is_seeded=False) | _time_zone_part(response.where)
        edge = Edge(source.node, source.port, "bytes" if files.is_opaque(layout) else "table")
        self.nodes[name] = Node(
            name,
            "response",
            response.at,
            measure,
            {key_parts.RESPONSE: meaning, **parts, **corrections.as_parts(corrected)},
            code_files,
            {DATA: edge},
            measure=measure,
        )


def _printing_model(dataset: Actor, data: Data) -> Actor:
    """Return a dataset that a command prints as a model, whose one output is standard output."""
    assert data.command is not None
    printed = data.model_copy(update={"command": None})
    port = Port(at=dataset.at, name=DATA, stream="stdout", **dataset.parts() | {"data": printed})
    execution = Execution(at=data.at, commands=(data.command,))
    return dataset.model_copy(update={"execution": execution, "outputs": (port,)})


def _allowing_gaps(port: Port) -> Port:
    """Return the port with a time axis that accepts gaps and repeated stamps."""
    time = port.time
    if time:
        time = time.model_copy(update={"gaps": "missing", "duplicates": "first"})
    return port.model_copy(update={"time": time})


def _opaque_edge(link: Link, source: Endpoint, given: Layout, port: Port, has_file: bool) -> Edge:
    """Return the edge for a link with an end that declares no fields, and so converts nothing."""
    if link.stated():
        raise invalid("a file with no declared fields cannot be converted", "describe both ends")
    if files.is_opaque(given) and not files.is_opaque(port):
        remedy = "declare the source's format and attributes, so that they can be checked"
        raise invalid(f"{source} is a file with no declared fields", remedy)
    return Edge(source.node, source.port, "bytes" if has_file else "table")


def _time_zone_part(query: str | None) -> dict[str, str]:
    """Return the part of a recipe that sets apart what was stored when SQL used the local zone."""
    return {key_parts.TIME_ZONE: "UTC"} if query and sql.uses_time_zone(query) else {}
