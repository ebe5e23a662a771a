"""A workflow's actors and links, with every name resolved and no cycle."""

import graphlib
from dataclasses import dataclass

from splashflow.errors import Problems, invalid, suggest
from splashflow.plan.actions import DATA
from splashflow.plan.nesting import flatten, is_within
from splashflow.spec.actors import complete, load_actor
from splashflow.spec.element import Element
from splashflow.spec.rules import Unit
from splashflow.spec.sadl import Actor, Layout
from splashflow.spec.workflow import Link, Member, Workflow


@dataclass(frozen=True)
class Endpoint:
    actor: str
    port: str
    layout: Layout

    def __str__(self) -> str:
        return self.actor if isinstance(self.layout, Actor) else f"{self.actor}.{self.port}"


def mapper_node(source: Endpoint, target: str) -> str:
    return f"{source}->{target}"


class Wiring:
    """An actor that cannot be read is left out, and nothing more is said of its links."""

    def __init__(self, workflow: Workflow, problems: Problems, open_inputs: bool = False) -> None:
        self._workflow = workflow
        if not workflow.members:
            problems.error(workflow.at, "this workflow has no actor", "add an <actor name sadl>")
        self.flat = flatten(workflow, problems)
        self.members = self.flat.members
        self.actors: dict[str, Actor] = {}
        self.links: dict[tuple[str, str], tuple[Link, Endpoint | None]] = {}
        for name, member in self.members.items():
            with problems.catching(member.at):
                if actor := _load(member, problems):
                    self.actors[name] = actor
        for link in self.flat.links:
            self._connect(link, problems)
        if not open_inputs:
            self._check_linked(problems)
        self.order = self._order(problems)

    def units(self, element: Element | None, *actors: str) -> list[Unit]:
        """Those of the workflows that hold the element and the actors. No others reach them."""
        own = [*filter(None, [element]), *(self.members[a] for a in actors if a in self.members)]
        return [u for e in own for u in self.flat.units.get(e.at.path, self._workflow.units)]

    def source(self, text: str) -> Endpoint | None:
        return self._endpoint(text, "output")

    def target(self, text: str) -> Endpoint | None:
        return self._endpoint(text, "input")

    def ports(self, name: str, side: str) -> dict[str, Endpoint]:
        """A workflow has its actors' outputs, and those inputs that it does not link itself.

        With no name, that is this workflow.
        """
        if actor := self.actors.get(name):
            if actor.actor_type == "data":
                return {"": Endpoint(name, DATA, actor)} if side == "output" else {}
            own = actor.inputs if side == "input" else actor.outputs
            return {port.name: Endpoint(name, port.name, port) for port in own}
        prefix = name and f"{name}/"
        taken = {key for key, (link, _) in self.links.items() if link.source.startswith(prefix)}
        return {
            f"{inner.removeprefix(prefix)}.{port}".rstrip("."): end
            for inner in self.actors
            if inner.startswith(prefix)
            for port, end in self.ports(inner, side).items()
            if side == "output" or (inner, port) not in taken
        }

    def _endpoint(self, text: str, side: str) -> Endpoint | None:
        name, _, port = text.partition(".")
        inside = [name] if name in self.members else [m for m in self.members if is_within(m, name)]
        if not inside:
            known = (member.name for member in self._workflow.members)
            raise invalid(f'there is no actor "{name}"', suggest(name, known))
        if any(own not in self.actors for own in inside):
            return None
        if name in self.actors and self.actors[name].actor_type == "data":
            if side == "input":
                raise invalid(f'the data actor "{name}" takes no input', "link to a model's port")
            if port:
                raise invalid("a data actor is named without a port", f'write "{name}"')
        ports = self.ports(name, side)
        datasets = [own for own, end in ports.items() if end.layout.data_type == "dataset"]
        alike = (
            [own for own, end in ports.items() if end.port == port] if port else datasets or ports
        )
        if port not in ports and len(alike) == 1:
            [port] = alike
        if port not in ports:
            message = f'{name} has no {side} "{port}"' if port else f"say which {side} of {name}"
            raise invalid(message, suggest(port, ports))
        return ports[port]

    def _connect(self, link: Link, problems: Problems) -> None:
        source = target = None
        with problems.catching(link.at):
            source = self.source(link.source)
        with problems.catching(link.at):
            target = self.target(link.target)
        if target is None:
            return
        if (target.actor, target.port) in self.links:
            remedy = "keep one, or combine the sources with a mapper actor"
            problems.error(link.at, f"{target} has two links", remedy)
        else:
            self.links[target.actor, target.port] = (link, source)

    def _check_linked(self, problems: Problems) -> None:
        for member in self._workflow.members:
            for port, end in self.ports(member.name, "input").items():
                if end.layout.data_type == "dataset" and (end.actor, end.port) not in self.links:
                    problems.error(
                        member.at,
                        f"the input {member.name}.{port} is not linked",
                        f'add <link from="..." to="{member.name}.{port}"/>',
                    )

    def _order(self, problems: Problems) -> list[str]:
        """Sources first. A link that closes a cycle is reported and cut."""
        while True:
            needs: dict[str, list[str]] = {name: [] for name in self.actors}
            for (target, _), (_, source) in self.links.items():
                needs[target] += [source.actor] if source else []
            try:
                return list(graphlib.TopologicalSorter(needs).static_order())
            except graphlib.CycleError as error:
                cycle = error.args[1]
            for key, (link, source) in self.links.items():
                if source and [source.actor, key[0]] == cycle[-2:]:
                    message = f"the links form a cycle: {' -> '.join(cycle)}"
                    problems.error(link.at, message, "remove one: data must flow one way")
                    self.links[key] = (link, None)


def _load(member: Member, problems: Problems) -> Actor | None:
    if member.built:
        return complete(member.built, problems)
    return None if member.sadl is None else load_actor(member.resolve(member.sadl), problems)
