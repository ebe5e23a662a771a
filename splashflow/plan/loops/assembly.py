"""Builds a loop's part of the graph: its body, its one node, and the nodes that stack its outputs."""

from dataclasses import replace
from typing import Any, Protocol

from splashflow.errors import Problems, invalid, located
from splashflow.plan import key_parts
from splashflow.plan.actions import DATA
from splashflow.plan.endpoints import Endpoint, with_source_field
from splashflow.plan.graph import Edge, Node, within_loop
from splashflow.plan.loops import body
from splashflow.plan.loops.actions import (
    Constant,
    Derive,
    Ending,
    Lag,
    LastPeriod,
    Stack,
    Tell,
)
from splashflow.plan.loops.membership import periods_node
from splashflow.plan.loops.slicing import Slice
from splashflow.plan.loops.stacking import ITERATIONS, PERIOD, RENAMED
from splashflow.plan.nesting import NO_INITIAL
from splashflow.plan.wiring import Wiring
from splashflow.spec.sadl import Layout, Port
from splashflow.spec.workflow import Link, Until
from splashflow.tables import files
from splashflow.tables.predicates import check_predicate
from splashflow.tables.table import Table, conform


class Assembly(Protocol):
    """What loops need of the graph that is under construction."""

    wiring: Wiring
    problems: Problems
    nodes: dict[str, Node]
    known_tables: dict[tuple[str, str], Table]

    def link_edge(
        self, link: Link, source: Endpoint, name: str, port: Port, in_memory: bool
    ) -> Edge | None:
        """Return the edge from a source to an input, and add a mapper node if it needs one."""

    def source_data(self, source: Endpoint) -> tuple[Layout, bool]:
        """Return the description of a source's data, and whether it is left in a file."""


class LoopAssembly:
    """Plans the links that touch a loop, and replaces its members by its nodes once all are added."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._wiring = assembly.wiring
        self._loops = assembly.wiring.loops
        self._inserted: list[str] = []
        """The nodes that the present loop's links have added to its body."""
        self._lags: dict[str, dict[str, Lag]] = {}

    def edge(
        self, link: Link, source: Endpoint, name: str, port: Port, in_memory: bool
    ) -> Edge | None:
        """Return the edge of any link. For one with a lag, that is the edge of its initial value."""
        loop = self._loops.of_actor.get(name)
        with located(link.at):
            if loop and link.slice:
                source = self._sliced(link, source, loop, within_loop(name, port.name), port)
            elif source.is_stacked and self._has_one_period(source):
                source = self._last_period(source, port, in_memory)
            elif source.actor == loop:
                self._add_step(link, periods_node(source.actor), Tell(self._loops.timelines[loop]))
        edge = self._assembly.link_edge(link, source, name, port, in_memory)
        if edge is None or loop is None:
            return edge
        if link.slice or self._loops.around(source.actor) == loop:
            self._inserted.append(edge.node)
        if link.lag is None:
            return edge
        with located(link.at):
            if link.lag == 0 and edge.form == "bytes":
                message = f"a fixed point compares numbers, and {source} is passed on as a file"
                raise invalid(message, "declare its fields at both ends")
            # Only a file that no table can stand for is carried from one period to the next.
            carried = edge if edge.form == "bytes" else replace(edge, form="table")
            self._lags.setdefault(name, {})[port.name] = Lag(carried, link.lag, tuple(port.fields))
            return self._initial_edge(link, source, name, port, in_memory)

    def _add_step(
        self, link: Link, name: str, action: Derive, *meaning: Any, **inputs: Edge
    ) -> None:
        """Add a node that makes tables to the body."""
        parts = {key_parts.DERIVATION: meaning or repr(action)}
        self._assembly.nodes[name] = Node(name, "loop", link.at, action, parts, inputs=inputs)
        self._inserted.append(name)

    def _sliced(self, link: Link, source: Endpoint, loop: str, target: str, port: Port) -> Endpoint:
        """Add the node that takes each period's rows of a source, and return it as the source."""
        assert link.slice is not None
        layout, _ = self._assembly.source_data(source)
        if files.is_opaque(layout):
            raise invalid(
                f"{source} is a file with no declared fields", "declare them, to slice it"
            )
        timeline = self._loops.timelines[loop]
        may_be_empty = layout.format.may_be_empty or port.format.may_be_empty
        action = Slice(source.port, str(source), layout, link.slice, timeline, may_be_empty)
        action.check()
        if action.assumes_unit:
            message = (
                f'"{link.slice}" of {source} has no unit, so it is taken to count {timeline.unit}s'
            )
            self._assembly.problems.warn(link.at, message, "declare its unit")
        table = self._assembly.known_tables.get((source.node, source.port))
        if table is not None:
            periods = range(1, self._loops.stated[loop].periods + 1)
            take = action.derivation(periods)
            # A loop that may end early need not have data for all of its periods.
            for period in periods[:1] if self._loops.stated[loop].until else periods:
                take(period, {DATA: table})
        name = f"the slice of {source} for {target}"
        meaning = (link.slice, repr(timeline), may_be_empty)
        self._add_step(link, name, action, *meaning, **{DATA: Edge(source.node, source.port)})
        return Endpoint(source.actor, source.port, layout, table_from=name)

    def _has_one_period(self, source: Endpoint) -> bool:
        loop = self._loops.of_actor.get(source.actor)
        return loop is not None and self._loops.stated[loop].periods == 1

    def _last_period(self, source: Endpoint, port: Port, in_memory: bool) -> Endpoint:
        """Add the node that takes the last period of a stack, and return it as the source."""
        given = self._wiring.ports(source.actor, "output")[source.port]
        _, is_file = self._assembly.source_data(given)
        if is_file and files.is_opaque(port) and not in_memory:
            raise invalid(
                f"a loop keeps the table of {source} and not its file, which this input would take as it is",
                "declare the input's format and attributes, or remove those of the output",
            )
        name = f"the last period of {source}"
        inputs = {
            DATA: Edge(source.node, source.port),
            ITERATIONS: Edge(periods_node(self._loops.of_actor[source.actor]), ITERATIONS),
        }
        at = self._wiring.members[source.actor].at
        node = Node(name, "loop", at, LastPeriod(source.port), {}, inputs=inputs)
        self._assembly.nodes.setdefault(name, node)
        return Endpoint(source.actor, source.port, self._loops.as_given(given), table_from=name)

    def _initial_edge(
        self, link: Link, source: Endpoint, name: str, port: Port, in_memory: bool
    ) -> Edge | None:
        """Return the edge that feeds an input until the source of its lagged link has run."""
        initial = self._wiring.initials.get((name, port.name))
        if initial is None:
            is_optional = self._wiring.actors[name].execution and port.data_type == "dataset"
            if link.initial == NO_INITIAL and not (is_optional and link.lag):
                message = f"{within_loop(name, port.name)} cannot start with no value"
                raise invalid(message, "give a number, a dataset or an output as initial")
            return None
        if not isinstance(initial, Endpoint):
            return self._constant(link, initial, source, name, port, in_memory)
        if initial.is_stacked and initial.actor in self._loops.of_actor:
            initial = self._last_period(initial, port, in_memory)
        if not port.attributes and source.layout.attributes and initial.layout.attributes:
            # An input that declares no fields takes the source's, so its first value must have those.
            port = port.model_copy(update=source.layout.parts())
        if initial.layout.fields.keys() != source.layout.fields.keys():
            # The link's rules are for its source's fields, and would not fit these.
            link = Link(at=link.at, source=str(initial), target=link.target, units=link.units)
            if len(port.attributes) == 1:
                link = with_source_field(link, initial, port.attributes[0].name)
        edge = self._assembly.link_edge(link, initial, name, port, in_memory)
        if edge and edge.form == "bytes" and self._lags[name][port.name].periods == 0:
            message = f"a fixed point compares numbers, and {initial} is passed on as a file"
            raise invalid(message, "declare its fields")
        return edge

    def _constant(
        self, link: Link, value: float, source: Endpoint, name: str, port: Port, in_memory: bool
    ) -> Edge:
        """Add the node that gives a number as an input's initial value, in the input's unit."""
        target = within_loop(name, port.name)
        fields = list(port.fields or source.layout.fields) or [source.port]
        if len(fields) > 1 or (files.is_opaque(port) and not in_memory):
            remedy = 'name a dataset or an output as initial, or to start without it write "none"'
            raise invalid(f"{target} takes more than one number", remedy)
        table = conform({fields[0]: value}, port)
        step = f"the initial value of {target}"
        self._add_step(link, step, Constant(source.port, table), fields[0], value)
        return Edge(step, source.port)

    def after_actor(self, name: str) -> None:
        """Finish an actor's loop, if it is the last of its members to be added."""
        loop = self._loops.of_actor.get(name)
        last_first = reversed(self._wiring.order)
        if loop and name == next(a for a in last_first if self._loops.of_actor.get(a) == loop):
            with self._assembly.problems.catching(self._loops.stated[loop].at):
                self._finish(loop)

    def _finish(self, name: str) -> None:
        """Replace the members of a loop, which have all been added, by the loop and their stacks."""
        loop, nodes = self._loops.stated[name], self._assembly.nodes
        members = self._loops.members(name)
        names = dict.fromkeys([*members, *self._inserted])
        steps = {step: nodes.pop(step) for step in names if step in nodes}
        lags, self._lags, self._inserted = self._lags, {}, []
        for known in [key for key in self._assembly.known_tables if key[0] in names]:
            del self._assembly.known_tables[known]  # It was only the first period's.
        ending = None
        if loop.until:
            with located(loop.until.at):
                ending = self._ending(name, loop.until)
        if len(steps) < len(names):
            return  # A member has a problem, which is reported.
        outputs = {member: self._wiring.ports(member, "output") for member in members}
        stacked = {member: tuple(ports) for member, ports in outputs.items()}
        problems = self._assembly.problems
        nodes[name] = body.loop_node(name, loop, steps, lags, stacked, ending, problems)
        own_outputs = [self._loops.output(name, p, is_inside=False) for p in (PERIOD, ITERATIONS)]
        sources = dict.fromkeys((PERIOD, ITERATIONS), ITERATIONS)
        self._add_stack(periods_node(name), name, own_outputs, sources)
        for member, ports in outputs.items():
            self._warn_of_renamed_fields(list(ports.values()))
            stacks = [self._loops.from_outside(source) for source in ports.values()]
            self._add_stack(member, name, stacks, {p: within_loop(member, p) for p in ports})

    def _ending(self, loop: str, until: Until) -> Ending | None:
        source = self._wiring.source(until.source, within=loop)
        if source is None:
            return None
        if self._loops.of_actor.get(source.actor) != loop:
            raise invalid(f"{source.actor} is no actor of {loop}", "name an output of one that is")
        layout = self._loops.as_given(source)
        if files.is_opaque(layout):
            raise invalid(f"{source} is not a table", "declare its attributes")
        check_predicate(until.where, layout)
        return Ending(Edge(source.actor, source.port), until.where)

    def _add_stack(
        self, name: str, loop: str, outputs: list[Endpoint], sources: dict[str, str]
    ) -> None:
        stated, timeline = self._loops.stated[loop], self._loops.timelines[loop]
        ports = tuple(output.layout for output in outputs if isinstance(output.layout, Port))
        meaning = {key_parts.PERIODS: [stated.periods, repr(timeline)]}
        inputs = {DATA: Edge(loop, ITERATIONS)}
        self._assembly.nodes[name] = Node(
            name, "loop", stated.at, Stack(ports, sources, timeline), meaning, inputs=inputs
        )

    def _warn_of_renamed_fields(self, outputs: list[Endpoint]) -> None:
        for output in outputs:
            for name in sorted(RENAMED.keys() & output.layout.fields.keys()):
                self._assembly.problems.warn(
                    output.layout.at,
                    f'outside its loop, the field "{name}" of {output} is named "{RENAMED[name]}"',
                    f'there "{name}" is the loop\'s own',
                )
