"""From a workflow to its graph, finding every problem on the way."""

from collections import Counter

from splashflow.errors import Location, Problems, invalid, located
from splashflow.mapping.mapper import End, Mapper, plan_mapper
from splashflow.mapping.reduction import plan_reducer
from splashflow.plan.actions import DATA, Convert, Load, Measure
from splashflow.plan.binding import Binder
from splashflow.plan.digests import Digests
from splashflow.plan.functions import find_function
from splashflow.plan.graph import RESERVED_COLUMNS, Edge, Graph, Node, response_node
from splashflow.plan.models import as_table, prepare
from splashflow.plan.parameters import Parameters
from splashflow.plan.wiring import Endpoint, Wiring
from splashflow.spec.checks import check_unique
from splashflow.spec.sadl import Actor, Execution, Layout, Port, Random, Rules, Statistics
from splashflow.spec.workflow import Link, Response, Workflow
from splashflow.tables import files
from splashflow.tables.conditions import check_condition
from splashflow.tables.table import Table


def assemble(workflow: Workflow, problems: Problems) -> Graph:
    wiring = Wiring(workflow, problems)
    assembly = _Assembly(wiring, problems)
    for name in wiring.order:
        with problems.catching(wiring.members[name].at):
            assembly.add_actor(name, wiring.actors[name])
    check_unique(workflow.responses, "response", problems)
    for response in workflow.responses:
        with problems.catching(response.at):
            assembly.add_response(response)
    taken = [*RESERVED_COLUMNS, *(response.name for response in workflow.responses)]
    actors = {
        name: wiring.actors[name].stochastic if name in wiring.actors else None
        for name in wiring.members
    }
    parameters = Parameters(assembly.binder.parameters(), taken)
    shared = {name: list(declared.values()) for name, declared in assembly.binder.shared.items()}
    return Graph(workflow, assembly.nodes, actors, parameters, assembly.digests, shared)


def check_alone(actor: Actor, problems: Problems) -> None:
    """Check an actor that is in no workflow."""
    assembly = _Assembly(Wiring(Workflow(name=actor.name), Problems()), problems)
    with problems.catching(actor.at):
        if actor.actor_type != "data" or (
            actor.data and (actor.data.location or actor.data.command)
        ):
            assembly.add_actor(actor.name, actor)
        elif actor.data_type == "dataset":
            files.check_format(actor, problems, reading=actor.format.type == "text")
        else:
            assembly.binder.declare(actor.name, actor, actor)


class _Assembly:
    def __init__(self, wiring: Wiring, problems: Problems) -> None:
        self.wiring = wiring
        self.problems = problems
        self.digests = Digests()
        self.binder = Binder(wiring, self.digests, problems)
        self.nodes: dict[str, Node] = {}
        self.stored: dict[tuple[str, str], Table] = {}

    def add_actor(self, name: str, actor: Actor) -> None:
        for layout in (actor, *actor.inputs, *actor.outputs):
            for constraint in layout.constraints:
                with self.problems.catching(constraint.at):
                    check_condition(constraint.text, layout)
        if actor.execution:
            self._add_model(name, actor)
        elif actor.actor_type == "mapper" and len(actor.inputs) == 1:
            self._add_mapper(name, actor)
        elif actor.actor_type == "data" and actor.data_type == "dataset":
            self._add_dataset(name, actor)
        elif actor.actor_type == "data":
            self.binder.declare(name, actor, actor)

    def _add_model(self, name: str, actor: Actor) -> None:
        actor = self.binder.with_parameter_ports(name, actor)
        runnable = prepare(actor, self.problems)
        in_memory = bool(actor.execution and actor.execution.python)
        bindings, inputs = {}, {}
        for port in actor.inputs:
            wanted = port
            if port.data_type != "dataset":
                bindings[port.name], wanted = self.binder.bind(name, actor, port)
                if not wanted.attributes:
                    continue
            if edge := self._edge(name, wanted, in_memory or port.data_type != "dataset"):
                inputs[port.name] = edge
        seeds = tuple((p.name, f) for p in actor.inputs for f in p.attributes if f.random_seed)
        if actor.stochastic and not seeds and not in_memory and (actor.random or Random()).seedable:
            self.problems.warn(
                actor.at,
                f"{name} is stochastic and takes no seed, so its results cannot be repeated",
                'mark its seed with random_seed="true", declare <random seedable="false"/>, '
                'or set simulation_type="deterministic"',
            )
        if runnable:
            self.nodes[name] = Node(
                name,
                "actor",
                actor.at,
                runnable.action,
                runnable.meaning,
                runnable.files,
                inputs,
                runnable,
                actor.stochastic,
                bindings,
                seeds,
                (actor.statistics or Statistics()) if actor.actor_type != "data" else None,
                actor.random,
            )

    def _add_dataset(self, name: str, actor: Actor) -> None:
        data = actor.data
        if data and data.command:
            printed = data.model_copy(update={"command": None})
            port = Port(
                at=actor.at, name=DATA, stream="stdout", **actor.parts() | {"data": printed}
            )
            execution = Execution(at=data.at, commands=(data.command,))
            self._add_model(
                name, actor.model_copy(update={"execution": execution, "outputs": (port,)})
            )
            return
        if data is None or not data.location:
            remedy = "add <data><location>...</location></data>, or a <command> that prints it"
            raise invalid(f'the dataset "{name}" does not say where its data is', remedy, actor.at)
        found = len(self.problems.errors)
        files.check_format(actor, self.problems, reading=True)
        path = data.resolve(data.location)
        with located(data.at):
            self.digests(path)
            readable = not files.is_opaque(actor) and len(self.problems.errors) == found
            parsed = files.read_table(path, actor) if readable else None
        if parsed:
            self.stored[name, DATA] = parsed.table
        described = {"its description": Layout(**actor.parts()).meaning()}
        self.nodes[name] = Node(
            name, "dataset", actor.at, Load(path, parsed), described, {"its file": path}
        )

    def _add_mapper(self, name: str, actor: Actor) -> None:
        port = as_table(actor.inputs[0])
        linked = self.wiring.links.get((name, port.name), (None, None))[1]
        source = End(
            f"{name}.{port.name}", port if port.attributes or not linked else linked.layout
        )
        mappers = {}
        for output in actor.outputs:
            # With several outputs, a rule is for those that have its field.
            elsewhere = {n for o in actor.outputs for n in o.fields} - set(output.fields)
            kept = tuple(rule for rule in actor.field_rules if rule.name not in elsewhere)
            rules = actor.model_copy(update={"field_rules": kept})
            target = End(f"{name}.{output.name}", output)
            if mapper := plan_mapper(source, target, rules, self.problems):
                mappers[output.name] = mapper
        edge = self._edge(name, port, in_memory=True)
        if edge and len(mappers) == len(actor.outputs):
            self._add_conversion(name, "actor", actor.at, mappers, edge)

    def _add_conversion(
        self, name: str, kind: str, at: Location, mappers: dict[str, Mapper], edge: Edge
    ) -> None:
        meaning = {"the mapping": {port: mapper.meaning() for port, mapper in mappers.items()}}
        action = Convert(mappers)
        self.nodes[name] = Node(name, kind, at, action, meaning, inputs={DATA: edge})  # type: ignore[arg-type]
        # What is already known is converted now, so that a fault in it stops everything early.
        if (table := self.stored.get((edge.node, edge.port))) is not None:
            for port, mapper in mappers.items():
                with self.problems.catching(at, f"cannot convert the data for {name}"):
                    self.stored[name, port] = mapper(table, Counter())

    def _edge(self, name: str, port: Port, in_memory: bool) -> Edge | None:
        """How an input gets its data, through a new mapper node if it needs one."""
        link, source = self.wiring.links.get((name, port.name), (None, None))
        if link is None or source is None:
            return None
        target = End(f"{name}.{port.name}", port)
        context = f"cannot link {source} to {target.name}"
        given, has_file = self._offered(source)
        if files.is_opaque(given) or (files.is_opaque(port) and not in_memory):
            with self.problems.catching(link.at, context):
                return _opaque_edge(link, source, given, port, has_file)
            return None
        mapper = plan_mapper(End(str(source), given), target, link, self.problems)
        if mapper is None:
            return None
        edge = Edge(source.actor, source.port)
        same = has_file and not in_memory and not mapper.steps() and files.same_form(given, port)
        if not in_memory and not files.is_writable(port):
            if same:
                return Edge(source.actor, source.port, "bytes")
            message = f"{context}\nthe {port.format.type} format cannot be written"
            self.problems.error(link.at, message, "use csv, rows or template for the input")
        if mapper.steps():
            between = f"{source}->{target.name}"
            self._add_conversion(between, "mapper", link.at, {DATA: mapper}, edge)
            return Edge(between, DATA)
        if (table := self.stored.get((edge.node, edge.port))) is not None and port.attributes:
            with self.problems.catching(link.at, context):
                mapper(table, Counter())
        return Edge(source.actor, source.port, "same") if same else edge

    def _offered(self, source: Endpoint) -> tuple[Layout, bool]:
        """A source's description, and whether it leaves a file."""
        actor = self.wiring.actors[source.actor]
        if isinstance(source.layout, Port) and not (actor.execution and actor.execution.commands):
            return as_table(source.layout), False
        return source.layout, True

    def add_response(self, response: Response) -> None:
        if response.name in RESERVED_COLUMNS:
            message = f'"{response.name}" is a column that results.csv already has'
            self.problems.error(response.at, message, "give the response another name")
        source = self.wiring.source(response.source)
        if source is None:
            return
        layout, _ = self._offered(source)
        if layout.data_type != "dataset" or (files.is_opaque(layout) and not response.function):
            raise invalid(f"{source} is not a table", "declare its attributes, or use function=")
        if response.where:
            check_condition(response.where, layout)
        port = Port(name=DATA, attributes=layout.attributes)
        if response.function:
            if response.reduce or response.field:
                raise invalid("a response has a function, or a field and reduce", "keep one way")
            found = find_function(response.function, response.live, response.at.folder)
            action = Measure(found.function, port, response.where, response.unit)
            meaning, code = [found.identity, response.where], found.files
        else:
            reducer = plan_reducer(response, layout)
            action, meaning, code = (
                Measure(reducer, port, None, reducer.unit),
                reducer.meaning(),
                {},
            )
        name = response_node(response.name)
        inputs = {
            DATA: Edge(source.actor, source.port, "bytes" if files.is_opaque(layout) else "table")
        }
        self.nodes[name] = Node(
            name, "response", response.at, action, {"the response": meaning}, code, inputs
        )


def _opaque_edge(link: Link, source: Endpoint, given: Layout, port: Port, has_file: bool) -> Edge:
    if any(getattr(link, part) for part in Rules.model_fields if part != "at"):
        raise invalid("a file with no declared fields cannot be converted", "describe both ends")
    if files.is_opaque(given) and not files.is_opaque(port):
        remedy = "declare the source's format and attributes, so that they can be checked"
        raise invalid(f"{source} is a file with no declared fields", remedy)
    return Edge(source.actor, source.port, "bytes" if has_file else "table")
