"""Checks which actors are in which loop, and what the links of a loop say."""

import re
from collections.abc import Mapping

from splashflow.errors import Problems, invalid, suggest
from splashflow.plan.endpoints import Endpoint
from splashflow.plan.loops.stacking import ITERATIONS, PERIOD, stacked_port
from splashflow.plan.loops.timeline import Timeline
from splashflow.plan.models import model_kind
from splashflow.plan.nesting import NAME, NAME_REMEDY, Flat
from splashflow.plan.runnable import as_table
from splashflow.spec.sadl import Actor, Attribute, Port
from splashflow.spec.workflow import Link, Loop
from splashflow.tables import files

_MOST_SEGMENTS = 100_000


def periods_node(loop: str) -> str:
    """Return the name of the node that has a loop's own outputs. It is hashed into stream keys."""
    return f"{loop}:periods"


class Loops:
    """A workflow's loops, and their members."""

    def __init__(self, flat: Flat, actors: Mapping[str, Actor], problems: Problems) -> None:
        self.stated: dict[str, Loop] = flat.loops
        self.timelines = dict.fromkeys(self.stated, Timeline())
        self.of_actor: dict[str, str] = {}
        """The loop of each actor that is in one."""
        self._actors = actors
        for name, member in flat.members.items():
            if member.loop is not None:
                with problems.catching(member.at):
                    self._add_member(name, member.loop)
        for name, loop in self.stated.items():
            with problems.catching(loop.at):
                self.timelines[name] = Timeline.of(loop)
            with problems.catching(loop.at):
                _check_loop(name, loop, flat)

    def _add_member(self, name: str, loop: str) -> None:
        if loop not in self.stated:
            remedy = suggest(loop, self.stated) if self.stated else f'add <loop name="{loop}"/>'
            raise invalid(f'there is no loop "{loop}"', remedy)
        if name not in self._actors or self._actors[name].actor_type != "data":
            self.of_actor[name] = loop
        elif "/" not in name:  # A nested workflow's data stays outside, and feeds it from there.
            raise invalid(
                f"the data actor {name} is the same in every period, so it is in no loop",
                'remove its loop, and to give each period its rows, add slice="FIELD" to its link',
            )

    def members(self, loop: str) -> list[str]:
        return [actor for actor, name in self.of_actor.items() if name == loop]

    def around(self, name: str) -> str | None:
        """Return the loop of an actor. A loop's own outputs are within it too."""
        return name if name in self.stated else self.of_actor.get(name)

    def output(self, loop: str, port: str, *, is_inside: bool) -> Endpoint:
        """Return one of a loop's own outputs, as it is for a member or else from outside."""
        timeline = self.timelines[loop]
        fields = {PERIOD: Attribute.model_construct(name=PERIOD, datatype="integer")}
        if not is_inside:
            fields[ITERATIONS] = Attribute.model_construct(name=ITERATIONS, datatype="integer")
        elif timeline.is_stated:
            fields |= {name: timeline.field(name) for name in ("start", "end")}
        if port not in fields:
            where = "for its actors" if is_inside else "outside it"
            remedy = f"name one of: {', '.join(f'{loop}.{name}' for name in fields)}"
            if is_inside and port in ("start", "end"):
                remedy = "give the <loop> a start and a step"
            raise invalid(f'the loop {loop} has no output "{port}" {where}', remedy)
        layout = Port.model_construct(
            at=self.stated[loop].at, name=port, attributes=(fields[port],)
        )
        if port == ITERATIONS:
            layout = stacked_port(layout, timeline, self.stated[loop].periods)
        return Endpoint(loop, port, layout, table_from=periods_node(loop), is_stacked=not is_inside)

    def as_given(self, source: Endpoint) -> Port:
        """Return the description of a member's output in one period."""
        assert isinstance(source.layout, Port)
        kind = model_kind(self._actors[source.actor])
        has_files = kind is not None and kind.action.has_run_folder
        return source.layout if has_files else as_table(source.layout)

    def from_outside(self, source: Endpoint) -> Endpoint:
        """Return an output as it is seen from outside any loop that it is in."""
        loop = self.of_actor.get(source.actor)
        if loop is None or files.is_opaque(port := self.as_given(source)):
            return source
        layout = stacked_port(port, self.timelines[loop], self.stated[loop].periods)
        return Endpoint(source.actor, source.port, layout, table_from=source.actor, is_stacked=True)

    def check_link(self, link: Link, source: Endpoint, target: Endpoint) -> None:
        """Refuse a lag, an initial value or a slice that makes no sense between these ends."""
        loop = self.of_actor.get(target.actor)
        if link.lag is not None and (loop is None or self.of_actor.get(source.actor) != loop):
            raise invalid(
                f"a link with a lag joins two actors of one loop, and {source.actor} and "
                f"{target.actor} are not in one",
                'add a <loop name="NAME" periods="N"/>, and give each of them loop="NAME"',
            )
        if link.lag is not None and link.initial is None:
            raise invalid(
                f"{target} needs a value before {source.actor} has run",
                'add initial="...", with a number, a dataset or an output from before the loop',
            )
        if link.lag is None and link.initial is not None:
            raise invalid(
                "only a link with a lag has an initial value", 'add lag="1", or remove it'
            )
        if link.slice is not None and (loop is None or self.around(source.actor) == loop):
            raise invalid("only a link from outside a loop into it is sliced", "remove its slice")
        if link.slice is not None and source.layout.data_type != "dataset":
            raise invalid(f"{source} holds parameters, and has no rows", "remove the slice")


def _check_loop(name: str, loop: Loop, flat: Flat) -> None:
    if not re.fullmatch(NAME, loop.name):
        raise invalid(f'a loop cannot be named "{loop.name}"', NAME_REMEDY)
    if name in flat.members or name in flat.groups:
        raise invalid(f'"{name}" is the name of both a loop and an actor', "rename one")
    if not any(member.loop == name for member in flat.members.values()):
        raise invalid(f"the loop {name} has no actor", f'give its actors loop="{loop.name}"')
    if loop.periods > _MOST_SEGMENTS * loop.checkpoint:
        message = f"the loop {name} would have more than {_MOST_SEGMENTS:,} checkpoints"
        raise invalid(message, "raise its checkpoint, which is the periods from one to the next")
