"""A stream and its feeds: the part of a plan that a worker is sent.

They are kept apart from the planner, so that a worker need not import that. Stored failures hold
them, so they keep their names and field names. The first of those name them as members of
`streams`, `graph` and `sampler`, which must therefore go on importing them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from splashflow.plan.actions import FileValue, Values, mirrored
from splashflow.plan.parameters import value_identity
from splashflow.plan.reuse import Reuse
from splashflow.plan.seeds import SeedPlace, Seeds

if TYPE_CHECKING:
    from splashflow.plan.sampler import Draws


@dataclass(frozen=True)
class Edge:
    """The output that an input takes its data from. Its repr is hashed into `Outline.basis`."""

    node: str
    port: str
    form: Literal["table", "same", "bytes"] = "table"
    """What the target gets: the parsed table, the file if it is plain, or the file as it is."""


@dataclass(frozen=True)
class Drawn:
    """The values of a stream's uncertain parameters, for the instances from `first` on."""

    first: int
    columns: Mapping[tuple[str, str], list[Any]]
    """By port and attribute."""

    def moved(self, mirror: Path) -> "Drawn":
        """Return the same values, for a machine that has copies of the files in `mirror`."""
        columns = dict(self.columns)
        for place, column in self.columns.items():
            if isinstance(column[0], FileValue):
                columns[place] = [replace(v, path=mirrored(v.path, mirror)) for v in column]
        return Drawn(self.first, columns)


@dataclass(frozen=True)
class Feed:
    """A stream, and which of its instances each user takes: a replication, or a later instance."""

    stream: str
    """The stream's key."""
    reuse: Reuse
    earlier: tuple[str, ...] = ()
    """If `stream` is a loop's last segment, the keys of those before it, in order."""

    @property
    def streams(self) -> tuple[str, ...]:
        """The keys of all the streams that these instances are needed of."""
        return (*self.earlier, self.stream)

    @property
    def fraction(self) -> float:
        """The number of executions for each user."""
        return float(math.prod(self.reuse.ratios))


@dataclass(frozen=True)
class Stream:
    """A node with fixed code, parameters, inputs and seed sequence.

    Instance i is its i-th run. It is not a stream of random numbers.
    """

    key: str
    """The hash of its node's name and its recipe."""
    node: str
    recipe: Mapping[str, str]
    """What the key is made of, by names that can tell a user what has changed (see `key_parts`)."""
    values: Values
    """Its parameters, without seeds."""
    seeds: Mapping[SeedPlace, Seeds]
    feeds: Mapping[str, Feed]
    """Where each linked input gets its data."""
    files: tuple[Path, ...]
    """The files that it reads: its code, and those that its parameters name."""
    model: str
    """The hash of the model alone, without its parameters, inputs and seeds."""
    draws: "Draws | None" = None
    """How its uncertain parameters are drawn. They are not among `values`."""
    drawn: Drawn | None = None
    """In a worker, which needs no distributions, their values for one batch."""
    periods: range | None = None
    """If it is a segment of a loop, the periods that it runs."""
    edges: Mapping[str, Edge] | None = None
    """The outputs that those of its feeds take which are no inputs of its node: a loop's segments'."""

    @property
    def factors(self) -> dict[str, float | str]:
        """Its parameters by port#name, each as a number or as a text that identifies its value."""
        return {
            f"{port}#{name}": value if isinstance(value, int | float) else value_identity(value)
            for port, parameters in self.values.items()
            for name, value in parameters.items()
        }

    def values_for(self, instance: int) -> dict[str, dict[str, Any]]:
        """Return its parameters together with the seeds of one instance."""
        values = {port: dict(parameters) for port, parameters in self.values.items()}
        for (port, name), seeds in self.seeds.items():
            values.setdefault(port, {})[name] = seeds(instance)
        if self.drawn:
            for (port, name), column in self.drawn.columns.items():
                values[port][name] = column[instance - self.drawn.first]
        return values

    def columns_for(self, instances: range) -> dict[tuple[str, str], Sequence[Any]]:
        """Return what `values_for` gives for each of these instances, by port and attribute.

        Many seeds are far cheaper made together.
        """
        columns: dict[tuple[str, str], Sequence[Any]] = {}
        for port, parameters in self.values_for(instances.start).items():
            for name, value in parameters.items():
                if len(instances) == 1:
                    columns[port, name] = [value]
                elif self.drawn and (port, name) in self.drawn.columns:
                    start = instances.start - self.drawn.first
                    drawn = self.drawn.columns[port, name]
                    columns[port, name] = drawn[start : start + len(instances)]
                elif (port, name) in self.seeds:
                    columns[port, name] = self.seeds[port, name].of_all(instances)
                else:
                    columns[port, name] = [value] * len(instances)
        return columns

    def drawn_for(self, instances: Sequence[int]) -> dict[str, list[Any]]:
        """Return its uncertain parameters by name, with a value for each of these instances."""
        if self.drawn is None:
            return {}
        return {
            name: [column[instance - self.drawn.first] for instance in instances]
            for (_, name), column in self.drawn.columns.items()
        }

    def for_worker(self, instances: range) -> "Stream":
        """Return what a worker needs to run these instances: no recipe, and the draws made."""
        drawn = Drawn(instances.start, self.draws.values(instances)) if self.draws else None
        return replace(self, recipe={}, draws=None, drawn=drawn)

    def moved(self, mirror: Path) -> "Stream":
        """Return the same stream, for a machine that has copies of its files in `mirror`."""
        values = {port: dict(parameters) for port, parameters in self.values.items()}
        for parameters in values.values():
            for name, value in parameters.items():
                if isinstance(value, FileValue):
                    parameters[name] = replace(value, path=mirrored(value.path, mirror))
        files = tuple(mirrored(path, mirror) for path in self.files)
        drawn = self.drawn.moved(mirror) if self.drawn else None
        return replace(self, values=values, files=files, drawn=drawn)
