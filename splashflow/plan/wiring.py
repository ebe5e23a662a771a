"""Loads a workflow's actors, resolves the names in its links, and puts the actors in order."""

from dataclasses import replace

from splashflow.errors import Problems, invalid, suggest
from splashflow.plan.actions import DATA
from splashflow.plan.endpoints import Endpoint as Endpoint
from splashflow.plan.endpoints import with_source_field
from splashflow.plan.loops.membership import Loops
from splashflow.plan.nesting import NO_INITIAL, flatten, initial_output, is_within
from splashflow.plan.ordering import Initials, Links, order_actors
from splashflow.spec.actors import complete, load_actor
from splashflow.spec.element import Element
from splashflow.spec.rules import Unit
from splashflow.spec.sadl import Actor
from splashflow.spec.workflow import Link, Member, Workflow


def mapper_node(source: Endpoint, target: str) -> str:
    """Return the name of the mapper node that is inserted on a link.

    A node's name is hashed into its stream keys, so changing this reruns stored results.
    """
    return f"{source}->{target}"


class Wiring:
    """A workflow's actors, and the links between their ports.

    An actor that cannot be read is left out, and no further problem is reported for its links. With
    `open_inputs`, an input may be left unlinked, as in a workflow that others will nest.
    """

    def __init__(self, workflow: Workflow, problems: Problems, open_inputs: bool = False) -> None:
        self._workflow = workflow
        if not workflow.members:
            problems.error(workflow.at, "this workflow has no actor", "add an <actor name sadl>")
        self.flat = flatten(workflow, problems)
        self.members = self.flat.members
        self.actors: dict[str, Actor] = {}
        self.links: Links = {}
        """The link into each (actor, port), and its source unless that is faulty."""
        self.initials: Initials = {}
        """The number or the output that each (actor, port) with a lagged link takes at first."""
        self.fed_parameter: dict[tuple[str, str], str] = {}
        """The one parameter that is fed, for each (actor, port) whose link names one."""
        for name, member in self.members.items():
            with problems.catching(member.at):
                if actor := _load(member, problems):
                    self.actors[name] = actor
        self.loops = Loops(self.flat, self.actors, problems)
        for link in self.flat.links:
            self._connect(link, problems)
        for name, actor in list(self.actors.items()):
            if actor.execution and actor.execution.fmu:
                with problems.catching(actor.at):
                    self._fit_fmu(name, problems)
        if not open_inputs:
            self._check_linked(problems)
        self.order = order_actors(self.actors, self.links, self.initials, self.loops, problems)

    def units(self, element: Element | None, *actors: str) -> list[Unit]:
        """Return the units defined by the workflows that hold the element and the actors.

        Units from any other workflow, outer or nested, do not apply to them.
        """
        elements: list[Element] = [element] if element else []
        elements += [self.members[actor] for actor in actors if actor in self.members]
        units: list[Unit] = []
        for part in elements:
            units += self.flat.units.get(part.at.path, self._workflow.units)
        return units

    def source(self, text: str, within: str | None = None) -> Endpoint | None:
        """Return the output that `actor.port` names, or None if its actor could not be read.

        It is as seen from the loop `within`. From outside its own loop, it holds all periods.
        """
        name, _, port = text.partition(".")
        if name in self.loops.stated and name not in self.members:
            return self.loops.output(name, port, is_inside=name == within)
        source = self._endpoint(text, "output")
        if source is None or self.loops.of_actor.get(source.actor) == within:
            return source
        return self.loops.from_outside(source)

    def target(self, text: str) -> Endpoint | None:
        """Return the input that `actor.port` names, or None if its actor could not be read."""
        return self._endpoint(text, "input")

    def ports(self, name: str, side: str) -> dict[str, Endpoint]:
        """Return an actor's ports on one side, which is "input" or "output".

        A nested workflow has all its actors' outputs, and those inputs that it does not link
        itself. An empty name stands for this workflow as a whole.
        """
        if actor := self.actors.get(name):
            if actor.actor_type == "data":
                return {"": Endpoint(name, DATA, actor)} if side == "output" else {}
            ports_of_side = actor.inputs if side == "input" else actor.outputs
            return {port.name: Endpoint(name, port.name, port) for port in ports_of_side}
        prefix = f"{name}/" if name else ""
        linked_inside = {
            key for key, (link, _) in self.links.items() if link.source.startswith(prefix)
        }
        return {
            f"{inner.removeprefix(prefix)}.{port}".rstrip("."): end
            for inner in self.actors
            if inner.startswith(prefix)
            for port, end in self.ports(inner, side).items()
            if side == "output" or (inner, port) not in linked_inside
        }

    def _endpoint(self, text: str, side: str) -> Endpoint | None:
        name, _, port = text.partition(".")
        inside = [name] if name in self.members else [m for m in self.members if is_within(m, name)]
        if not inside:
            known = (member.name for member in self._workflow.members)
            raise invalid(f'there is no actor "{name}"', suggest(name, known))
        if any(member_name not in self.actors for member_name in inside):
            return None
        if name in self.actors and self.actors[name].actor_type == "data":
            if side == "input":
                raise invalid(f'the data actor "{name}" takes no input', "link to a model's port")
            if port:
                raise invalid("a data actor is named without a port", f'write "{name}"')
        ports = self.ports(name, side)
        if port in ports:
            return ports[port]
        candidates = _abbreviated(port, ports)
        if side == "input" and not candidates:
            candidates = _parameters_named(port, ports)
        if len(candidates) != 1:
            message = f'{name} has no {side} "{port}"' if port else f"say which {side} of {name}"
            raise invalid(message, suggest(port, ports))
        return candidates[0]

    def _connect(self, link: Link, problems: Problems) -> None:
        """Resolve both ends of a link, and record it under its target."""
        source = target = None
        with problems.catching(link.at):
            target = self.target(link.target)
        with problems.catching(link.at):
            # With a faulty target, the loop of the source is the likeliest place for it.
            near = target.actor if target else link.source.partition(".")[0]
            named = self.source(link.source, within=self.loops.around(near))
            if named and target:
                self.loops.check_link(link, named, target)
            source = named
        if target is None:
            return
        if target.parameter:
            link = with_source_field(link, source, target.parameter)
            if self.fed_parameter.get((target.actor, target.port)) not in (None, target.parameter):
                target = self._in_separate_port(target)
            self.fed_parameter.setdefault((target.actor, target.port), target.parameter or "")
        if (target.actor, target.port) in self.links:
            remedy = "keep one, or combine the sources with a mapper actor"
            problems.error(link.at, f"{target} has two links", remedy)
            return
        self.links[target.actor, target.port] = (link, None)
        with problems.catching(link.at):
            if source and link.initial not in (None, NO_INITIAL):
                initial = self._initial(link, target)
                if initial is None:
                    return
                self.initials[target.actor, target.port] = initial
            self.links[target.actor, target.port] = (link, source)

    def _fit_fmu(self, name: str, problems: Problems) -> None:
        """Fit an FMU's ports to its links, and in a loop link it to itself to carry its state."""
        from splashflow.plan.fmus import fitting

        actor, linked = self.actors[name], {}
        for port in actor.inputs:
            link, source = self.links.get((name, port.name), (None, None))
            if link and source and (name, port.name) not in self.fed_parameter:
                link = fitting.with_only_field(link, source.layout, port)
                self.links[name, port.name] = linked[port.name] = (link, source)
        loop = self.loops.of_actor.get(name)
        timeline = self.loops.timelines[loop] if loop else None
        self.actors[name] = fitting.fitted(actor, linked, timeline)
        if link := fitting.state_link(name, self.actors[name]):
            self._connect(link, problems)

    def _initial(self, link: Link, target: Endpoint) -> Endpoint | float | None:
        """Return what a link with a lag carries at first, or None if its actor could not be read."""
        named = initial_output(link)
        if named is None:
            return float(link.initial or "")
        initial = self.source(named)
        loop = self.loops.of_actor[target.actor]
        if initial and self.loops.around(initial.actor) == loop:
            message = f"{initial} is part of the loop {loop}, so it has no value before it"
            raise invalid(message, "name a dataset, or an actor that runs before the loop")
        if initial and initial.layout.data_type != "dataset":
            remedy = "name a dataset, or a model that turns the parameters into an output"
            raise invalid(f"{initial} holds parameters, and an initial value is data", remedy)
        return initial

    def _in_separate_port(self, target: Endpoint) -> Endpoint:
        """Move a function's or an FMU's parameter to a new port, since its present one has a link already.

        A program's port is one file or one command line, and constraints bind a port's parameters
        together, so those stay as they are.
        """
        actor, port, name = self.actors[target.actor], target.layout, target.parameter or ""
        if not actor.execution or actor.execution.commands or port.constraints:
            return target
        others = tuple(field for field in port.attributes if field.name != name)
        rest = port.model_copy(update={"attributes": others})
        separate = port.model_copy(update={"name": name, "attributes": (port.fields[name],)})
        inputs = [rest if old.name == target.port else old for old in actor.inputs]
        self.actors[target.actor] = actor.model_copy(update={"inputs": (*inputs, separate)})
        return Endpoint(target.actor, name, separate, name)

    def _check_linked(self, problems: Problems) -> None:
        """Report each dataset input that has no link."""
        for member in self._workflow.members:
            for port, end in self.ports(member.name, "input").items():
                if end.layout.data_type == "dataset" and (end.actor, end.port) not in self.links:
                    problems.error(
                        member.at,
                        f"the input {member.name}.{port} is not linked",
                        f'add <link from="..." to="{member.name}.{port}"/>',
                    )


def _abbreviated(port: str, ports: dict[str, Endpoint]) -> list[Endpoint]:
    """Return the ports that a shortened name could mean.

    A nested workflow's port may be named without its actor. An empty name means a dataset port,
    or any port if there is no dataset.
    """
    if port:
        return [end for end in ports.values() if end.port == port]
    datasets = [end for end in ports.values() if end.layout.data_type == "dataset"]
    return datasets or list(ports.values())


def _parameters_named(name: str, ports: dict[str, Endpoint]) -> list[Endpoint]:
    """Return an endpoint for each parameter of this name. A seed is not a parameter."""
    return [
        replace(end, parameter=name)
        for end in ports.values()
        if end.layout.data_type != "dataset"
        for field in end.layout.attributes
        if field.name == name and not field.random_seed
    ]


def _load(member: Member, problems: Problems) -> Actor | None:
    if member.built:
        return complete(member.built, problems)
    return None if member.sadl is None else load_actor(member.resolve(member.sadl), problems)
