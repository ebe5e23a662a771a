"""A workflow's actors and links, with every name resolved and no cycle."""

import graphlib
import re
from dataclasses import dataclass

from splashflow.errors import Problems, invalid, suggest
from splashflow.plan.actions import DATA
from splashflow.spec.actors import complete, load_actor
from splashflow.spec.checks import check_unique
from splashflow.spec.sadl import Actor, Layout
from splashflow.spec.workflow import Link, Member, Workflow


@dataclass(frozen=True)
class Endpoint:
    actor: str
    port: str
    layout: Layout

    def __str__(self) -> str:
        return self.actor if isinstance(self.layout, Actor) else f"{self.actor}.{self.port}"


class Wiring:
    """An actor that cannot be read is left out, and nothing more is said of its links."""

    def __init__(self, workflow: Workflow, problems: Problems) -> None:
        self.members = {member.name: member for member in workflow.members}
        self.units = workflow.units
        self.actors: dict[str, Actor] = {}
        self.links: dict[tuple[str, str], tuple[Link, Endpoint | None]] = {}
        if not workflow.members:
            problems.error(workflow.at, "this workflow has no actor", "add an <actor name sadl>")
        check_unique(workflow.members, "actor", problems)
        for member in self.members.values():
            with problems.catching(member.at):
                if actor := _load(member, problems):
                    self.actors[member.name] = actor
        for link in workflow.links:
            self._connect(link, problems)
        self._check_linked(problems)
        self.order = self._order(problems)

    def source(self, text: str) -> Endpoint | None:
        return self._endpoint(text, "output")

    def _endpoint(self, text: str, side: str) -> Endpoint | None:
        name, _, port = text.partition(".")
        if name not in self.members:
            raise invalid(f'there is no actor "{name}"', suggest(name, self.members))
        actor = self.actors.get(name)
        if actor is None:
            return None
        if actor.actor_type == "data":
            if side == "input":
                raise invalid(f'the data actor "{name}" takes no input', "link to a model's port")
            if port:
                raise invalid("a data actor is named without a port", f'write "{name}"')
            return Endpoint(name, DATA, actor)
        ports = {p.name: p for p in (actor.inputs if side == "input" else actor.outputs)}
        datasets = [p.name for p in ports.values() if p.data_type == "dataset"]
        if not port and len(datasets or ports) == 1:
            [port] = datasets or ports
        if port not in ports:
            message = f'{name} has no {side} "{port}"' if port else f"say which {side} of {name}"
            raise invalid(message, suggest(port, ports))
        return Endpoint(name, port, ports[port])

    def _connect(self, link: Link, problems: Problems) -> None:
        source = target = None
        with problems.catching(link.at):
            source = self.source(link.source)
        with problems.catching(link.at):
            target = self._endpoint(link.target, "input")
        if target is None:
            return
        if (target.actor, target.port) in self.links:
            remedy = "keep one, or combine the sources with a mapper actor"
            problems.error(link.at, f"{target} has two links", remedy)
        else:
            self.links[target.actor, target.port] = (link, source)

    def _check_linked(self, problems: Problems) -> None:
        for name, actor in self.actors.items():
            for port in actor.inputs:
                if port.data_type == "dataset" and (name, port.name) not in self.links:
                    problems.error(
                        self.members[name].at,
                        f"the input {name}.{port.name} is not linked",
                        f'add <link from="..." to="{name}.{port.name}"/>',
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
    if not re.fullmatch(r"\w[\w -]{0,99}", member.name):
        remedy = "use up to 100 letters, digits, spaces, - and _"
        problems.error(member.at, f'an actor cannot be named "{member.name}"', remedy)
    if member.built:
        return complete(member.built, problems)
    return load_actor(member.resolve(member.sadl), problems)
