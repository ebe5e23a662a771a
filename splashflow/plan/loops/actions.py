"""The actions of a loop, and of the nodes that serve it.

Stored failures hold pickled actions, so these classes keep their module, names and field names.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from splashflow.plan.actions import DATA, Action, Model
from splashflow.plan.graph import Edge, within_loop
from splashflow.plan.loops.stacking import ITERATIONS, PERIOD, one_period
from splashflow.plan.loops.timeline import Timeline
from splashflow.spec.sadl import Port
from splashflow.spec.workflow import Converge
from splashflow.tables.table import Table

HAS_ENDED = "has ended"
"""The port on which a segment tells the next whether the loop has ended early."""
NOTES_PREFIX = "the notes of "
"""With a step's name, the port on which a segment keeps what that step filled in or left out."""

Derivation = Callable[[int, Mapping[str, Table]], dict[str, Table]]
"""Makes one period's tables by port, from the period's number and the input tables."""


@dataclass(frozen=True)
class Lag:
    """A link that carries what its source gave some periods ago. 0 marks a fixed point."""

    edge: Edge
    periods: int
    fields: tuple[str, ...]
    """The fields that its target declares. A fixed point compares only these."""

    @property
    def memory(self) -> int:
        """How many periods' values are kept. A fixed point starts from the last period's."""
        return max(self.periods, 1)


@dataclass(frozen=True)
class Step:
    """One node of a loop's body."""

    name: str
    action: Action
    inputs: Mapping[str, Edge]
    """Where each input gets its data in the first period. One with no initial value is absent."""
    lags: Mapping[str, Lag]
    """The inputs that later get it from a link with a lag."""
    stacked: tuple[str, ...]
    """The outputs that can be used outside the loop."""

    def carried_ports(self, port: str) -> list[str]:
        """Return the ports that pass a lagged input's values to the next segment, oldest first."""
        ages = range(self.lags[port].memory, 0, -1)
        return [f"age {age} of {within_loop(self.name, port)}" for age in ages]

    def action_without(self, ports: Collection[str]) -> Action:
        """Return its action for a period in which these inputs have no value yet."""
        if not ports:
            return self.action
        assert isinstance(self.action, Model)
        inputs = tuple(port for port in self.action.inputs if port.name not in ports)
        return replace(self.action, inputs=inputs)


@dataclass(frozen=True)
class Ending:
    """Ends a loop after the first period in which a row of an output meets a predicate."""

    edge: Edge
    where: str


@dataclass(frozen=True)
class Segment(Model):
    """A loop's body, which each execution runs for the periods of its stream."""

    runner = "segment"

    steps: tuple[Step, ...]
    """Sources first."""
    iterated: range
    """The positions of the steps that are repeated until they reach a fixed point."""
    converge: Converge
    ending: Ending | None

    @property
    def pickled_code(self) -> bytes:
        return b"".join(step.action.pickled_code for step in self.steps)

    def moved(self, mirror: Path) -> Self:
        steps = tuple(replace(step, action=step.action.moved(mirror)) for step in self.steps)
        return replace(super().moved(mirror), steps=steps)


@dataclass(frozen=True)
class Stack(Action):
    """Joins what a member gave in all of a loop's segments. Of a file, it takes the last."""

    runner = "stack"
    takes_all_segments = True

    outputs: tuple[Port, ...]
    """As they are seen from outside the loop."""
    sources: Mapping[str, str]
    """For each output, the port of a segment that holds it."""
    timeline: Timeline

    @property
    def model_outputs(self) -> tuple[Port, ...]:
        return self.outputs


class Derive(Action):
    """Makes tables in memory, for the period whose number is the instance."""

    runner = "derive"

    def derivation(self, periods: range) -> Derivation:
        """Return the function that makes the tables of each of these periods."""
        raise NotImplementedError


@dataclass(frozen=True)
class Tell(Derive):
    """Tells a loop's members the number of the period, and when it starts and ends."""

    timeline: Timeline

    def derivation(self, periods: range) -> Derivation:
        edges = self.timeline.stamps(periods)
        columns = {PERIOD: np.array(periods), "start": edges[:-1], "end": edges[1:]}

        def tell(period: int, inputs: Mapping[str, Table]) -> dict[str, Table]:
            row = slice(period - periods.start, period - periods.start + 1)
            return {name: {name: column[row]} for name, column in columns.items()}

        return tell


@dataclass(frozen=True)
class Constant(Derive):
    """Gives the number that a link states as its initial value."""

    port: str
    table: Table

    def derivation(self, periods: range) -> Derivation:
        return lambda period, inputs: {self.port: self.table}


@dataclass(frozen=True)
class LastPeriod(Derive):
    """Takes the last period of a stacked output, as its model gave it.

    The loop's `ITERATIONS` say which period that is, since the output may have no rows in it.
    """

    port: str

    def derivation(self, periods: range) -> Derivation:
        def take(period: int, inputs: Mapping[str, Table]) -> dict[str, Table]:
            return {self.port: one_period(inputs[DATA], inputs[ITERATIONS][PERIOD][-1])}

        return take
