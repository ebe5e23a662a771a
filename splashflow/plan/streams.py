"""Streams, and which of their executions each replication needs.

An execution is a stream and an instance number. A stream is identified by content, so resuming,
reusing deterministic work, sharing between conditions and result caching are one mechanism.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from splashflow.errors import Problems, invalid, located
from splashflow.plan import seeds as seeding
from splashflow.plan.actions import Call, FileValue, Model, Program, Values
from splashflow.plan.experiment import Condition, Experiment, identity
from splashflow.plan.graph import Graph, Node
from splashflow.plan.parameters import full_name
from splashflow.plan.ranges import Ranges
from splashflow.plan.reuse import Reuse, Round
from splashflow.plan.seeds import Seeds
from splashflow.spec.checks import file_of
from splashflow.spec.digests import digest_of
from splashflow.spec.sadl import Layout
from splashflow.tables.files import render_table
from splashflow.tables.predicates import check_table
from splashflow.tables.table import Table, conform

GLOBAL_SEED = ("", "")
"""The seed for Python's own generators. It also sets apart a model's unseeded runs."""


@dataclass(frozen=True)
class Feed:
    stream: str
    reuse: Reuse

    @property
    def fraction(self) -> float:
        return float(math.prod(self.reuse.ratios))


@dataclass(frozen=True)
class Stream:
    key: str
    node: str
    recipe: Mapping[str, str]
    """What the key is made of, by names that can tell a user what has changed."""
    values: Values
    seeds: Mapping[tuple[str, str], Seeds]
    feeds: Mapping[str, Feed]
    files: tuple[Path, ...]
    model: str
    """The hash of the model alone, without its parameters, inputs and seeds."""

    @property
    def factors(self) -> dict[str, float | str]:
        return {
            f"{port}#{name}": value if isinstance(value, int | float) else identity(value)
            for port, named in self.values.items()
            for name, value in named.items()
        }

    def values_for(self, instance: int) -> dict[str, dict[str, Any]]:
        values = {port: dict(named) for port, named in self.values.items()}
        for (port, name), seeds in self.seeds.items():
            values.setdefault(port, {})[name] = seeds(instance)
        return values


@dataclass(frozen=True)
class Block:
    """One condition's replications in one round, and the executions that they use."""

    condition: int
    start: int
    count: int
    fractions: Mapping[str, Fraction]
    feeds: Mapping[str, Feed]

    @property
    def replications(self) -> range:
        return range(self.start + 1, self.start + self.count + 1)

    @property
    def clusters(self) -> Reuse:
        return Round(self.fractions, self.start).reuse(next(iter(self.fractions), None))


def demand(blocks: Iterable[Block]) -> dict[str, Ranges]:
    """The instances that are needed of each stream, sources first."""
    needed: dict[str, Ranges] = {}
    for block in blocks:
        for feed in block.feeds.values():
            needed.setdefault(feed.stream, Ranges()).add(feed.reuse.image(block.replications))
    return needed


class Plan:
    def __init__(self, graph: Graph, experiment: Experiment) -> None:
        self.graph = graph
        self.experiment = experiment
        self.streams: dict[str, Stream] = {}
        self._made: dict[object, Stream] = {}
        self._salts = _salts(experiment)
        self._meanings = {
            name: {part: digest_of(value) for part, value in node.meaning.items()}
            for name, node in graph.nodes.items()
        }

    def blocks(self, round_: Round, counts: Mapping[Condition, int]) -> list[Block]:
        """The plan for these many replications of these conditions. Raises all its problems."""
        problems = Problems()
        paces = self._paces(round_)
        reuses: dict[tuple[str | None, str | None], Reuse] = {}
        for name, node in self.graph.nodes.items():
            ends = [
                (paces[name], None),
                *((paces[e.node], paces[name]) for e in node.inputs.values()),
            ]
            reuses |= {pair: round_.reuse(*pair) for pair in ends if pair not in reuses}
        blocks = []
        for condition, count in counts.items():
            feeds: dict[str, Feed] = {}
            with problems.catching(condition.at):
                self._check_shared(condition)
            for name, node in self.graph.nodes.items():
                if any(edge.node not in feeds for edge in node.inputs.values()):
                    continue
                inputs = {
                    port: Feed(feeds[edge.node].stream, reuses[paces[edge.node], paces[name]])
                    for port, edge in node.inputs.items()
                }
                with problems.catching(condition.at if condition.at.path else node.at):
                    stream = self._stream(node, condition, inputs)
                    feeds[name] = Feed(stream.key, reuses[paces[name], None])
                    _check_seed_count(stream, node, feeds[name].reuse(round_.start + count))
            blocks.append(Block(condition.no, round_.start, count, round_.fractions, feeds))
        problems.raise_any()
        return blocks

    def _check_shared(self, condition: Condition) -> None:
        """The constraints of data actors that hold parameters."""
        for owner, declared in self.graph.shared.items():
            if declared and (layout := declared[0].layout).constraints:
                values = self.experiment.values(condition)
                named: dict[str, Any] = dict.fromkeys(
                    layout.fields, 1
                )  # which stays only for a seed
                for parameter in declared:
                    named[parameter.field.name] = values.get(parameter, parameter.default)
                with located(condition.at, f"in {owner}:"):
                    parameter_row(named, layout)

    def _paces(self, round_: Round) -> dict[str, str | None]:
        """Whose instance numbers each node takes: its own, or its last stochastic ancestor's."""
        place = {actor: index for index, actor in enumerate(round_.fractions)}
        return {
            name: name
            if node.stochastic
            else max(self.graph.ancestors[name], key=place.__getitem__, default=None)
            for name, node in self.graph.nodes.items()
        }

    def _stream(self, node: Node, condition: Condition, feeds: dict[str, Feed]) -> Stream:
        defaults, levels = self.experiment.defaults, condition.levels
        values = {
            port: {
                name: binding.value(levels.get(binding.parameter, defaults.get(binding.parameter)))
                for name, binding in bindings.items()
            }
            for port, bindings in node.bindings.items()
        }
        recipe = {
            f"parameter {name} of {port}": identity(value)
            for port, named in values.items()
            for name, value in named.items()
        }
        for port, feed in feeds.items():
            edge = node.inputs[port]
            recipe[f"the data for {port}"] = f"{feed.stream} {edge.port} {edge.form}"
            if feed.reuse.ratios:
                ratios = " ".join(map(str, feed.reuse.ratios))
                recipe[f"the reuse of {port}"] = f"{ratios} from {feed.reuse.start}"
        salt = self._salts[condition] if node.stochastic else ""
        known = (node.name, salt, *recipe.items())
        if known not in self._made:
            stream = self._new_stream(node, recipe, values, self._seeds(node, salt), feeds)
            self._made[known] = self.streams.setdefault(stream.key, stream)
        return self._made[known]

    def _new_stream(
        self,
        node: Node,
        recipe: dict[str, str],
        values: Values,
        seeds: dict[tuple[str, str], Seeds],
        feeds: dict[str, Feed],
    ) -> Stream:
        sample = _sample(values, seeds)
        files = node.runnable.files_for(sample) if node.runnable else node.files
        digests = {f"file {label}": self.graph.digests(path) for label, path in files.items()}
        model = self._meanings[node.name] | digests
        recipe = recipe | model
        if seeds:
            recipe["the seed"] = digest_of([(s.keys, s.low, s.high) for s in seeds.values()])
        staged = [
            v for named in values.values() for v in named.values() if isinstance(v, FileValue)
        ]
        for port in node.action.inputs if isinstance(node.action, Model) else ():
            if port.constraints and port.data_type != "dataset" and port.name not in feeds:
                parameter_row(sample[port.name], port)
        if isinstance(node.action, Program):
            _rehearse(node.action, sample, staged, fed=set(feeds))
        watched = (*files.values(), *(value.path for value in staged))
        key = digest_of([node.name, recipe])
        return Stream(key, node.name, recipe, values, seeds, feeds, watched, digest_of(model))

    def _seeds(self, node: Node, salt: str) -> dict[tuple[str, str], Seeds]:
        base = [self.experiment.seed, node.name, salt]
        seeds = {}
        if node.stochastic and (isinstance(node.action, Call) or not node.seeds):
            seeds[GLOBAL_SEED] = Seeds.keyed([*base, -1])
        for index, (port, field) in enumerate(node.seeds):
            low = seeding.DEFAULT_LOW if field.min is None else math.ceil(field.min)
            high = seeding.DEFAULT_HIGH if field.max is None else math.floor(field.max)
            # A bound such as 2**63 - 1 was rounded up when it was read as a double.
            high = min(high - (high > 2**53), low + 2**64 - 1)
            seeds[port, field.name] = Seeds.keyed([*base, index], low, high)
        return seeds


def _salts(experiment: Experiment) -> dict[Condition, str]:
    """What sets each condition's random numbers apart: nothing, unless they are independent."""
    salts = dict.fromkeys(experiment.conditions, "")
    twins: Counter[str] = Counter()
    for condition in experiment.conditions if experiment.independent else ():
        levels = digest_of({full_name(p): identity(v) for p, v in condition.levels.items()})
        salts[condition] = f"{levels} {twins[levels]}"
        twins[levels] += 1
    return salts


def _sample(values: Values, seeds: Mapping[tuple[str, str], Seeds]) -> Values:
    """Values to try the formats on, with the widest seed."""
    sample = {port: dict(named) for port, named in values.items()}
    for (port, name), source in seeds.items():
        sample.setdefault(port, {})[name] = source.high
    return sample


def _rehearse(program: Program, values: Values, staged: list[FileValue], fed: set[str]) -> None:
    """Write the command lines and parameter files now, so that a bad value shows early."""
    places = {file_of(port): "" for port in (*program.inputs, *program.outputs)}
    for value in staged:
        if places.setdefault(str(value), value.digest) != value.digest:
            raise invalid(f'two files would be named "{value}" in one run', "rename one")
    ports = [port for port in program.inputs if port.data_type != "dataset"]
    for port in ports:
        if port.data_type == "parameters" and port.name not in fed:
            render_table(parameter_row(values.get(port.name, {}), port), port)
    if not any(port.name in fed for port in ports):
        program.command_lines(values)


def parameter_row(named: Mapping[str, Any], port: Layout) -> Table:
    row = conform({k: str(v) if isinstance(v, FileValue) else v for k, v in named.items()}, port)
    check_table(row, port)
    return row


def _check_seed_count(stream: Stream, node: Node, last: int) -> None:
    for port, field in node.seeds:
        if (count := stream.seeds[port, field.name].count) < last:
            raise invalid(
                f"{node.name} needs {last} different seeds, and its range holds {max(count, 0)}",
                "widen the seed's min and max, or run fewer replications",
                field.at,
            )
