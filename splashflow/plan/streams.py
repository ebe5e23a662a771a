"""Streams, and which of their executions each replication needs.

An execution is a stream and an instance number. A stream is identified by content, so resuming,
reusing deterministic work, sharing between conditions and result caching are one mechanism.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from splashflow.errors import Problems, invalid, located
from splashflow.plan import key_parts
from splashflow.plan.actions import Values
from splashflow.plan.draw_checks import DrawChecker, trial_draws
from splashflow.plan.experiment import Condition, Experiment
from splashflow.plan.feeds import Feed as Feed
from splashflow.plan.feeds import Stream as Stream
from splashflow.plan.graph import Graph, Node, within_loop
from splashflow.plan.loops.segments import fed_by_all, later_segments
from splashflow.plan.named_seeds import seed_bounds, seed_places
from splashflow.plan.parameters import full_name, value_identity
from splashflow.plan.ranges import Ranges
from splashflow.plan.reuse import Numbering, Reuse
from splashflow.plan.runnable import file_values, parameter_row
from splashflow.plan.sampler import Draw, Draws, Sampler
from splashflow.plan.seeds import GLOBAL_SEED, SeedPlace, Seeds
from splashflow.plan.uncertain_inputs import Stated
from splashflow.spec.digests import digest_of


@dataclass(frozen=True)
class Block:
    """Consecutive replications of one condition, and the executions that they use."""

    condition: int
    start: int
    """The number before that of its first replication."""
    count: int
    fractions: Mapping[str, Fraction]
    """The executions of each stochastic actor for each replication, smallest first."""
    feeds: Mapping[str, Feed]
    """The stream of each node, and which of its instances each replication uses."""
    origins: Mapping[str, int] = dataclasses.field(default_factory=dict)
    """As in `Numbering`. It is empty unless the block adds to earlier clusters."""

    @property
    def replications(self) -> range:
        return range(self.start + 1, self.start + self.count + 1)

    @property
    def numbering(self) -> Numbering:
        return Numbering(self.fractions, self.start, self.origins)


def demand(blocks: Iterable[Block]) -> dict[str, Ranges]:
    """Return the instances that are needed of each stream, sources first."""
    needed: dict[str, Ranges] = {}
    for block in blocks:
        for feed in block.feeds.values():
            instances = feed.reuse.image(block.replications)
            for key in feed.streams:
                needed.setdefault(key, Ranges()).add(instances)
    return needed


def stream_key(node: str, recipe: Mapping[str, str]) -> str:
    return digest_of([node, recipe])


RevisionParts = Callable[[str, Mapping[str, str]], Mapping[str, str]]
"""Gives the parts to add to a node's recipe, if its stored results no longer hold."""


class Plan:
    """Works out which execution feeds which, for an experiment on a graph."""

    def __init__(self, graph: Graph, experiment: Experiment) -> None:
        self.graph = graph
        self.experiment = experiment
        self.streams: dict[str, Stream] = {}
        """The streams of all blocks so far, by key."""
        self._stream_cache: dict[object, Stream] = {}
        self._earlier_segments: dict[str, tuple[str, ...]] = {}
        """The keys of the segments before each loop's last, by the key of that."""
        self._revision_parts: RevisionParts = lambda node, recipe: {}
        self.salts = _salts(experiment)
        inputs = graph.uncertain
        self.sampler = Sampler(experiment.seed, inputs.is_sobol, inputs.variates, inputs.weights)
        self._draw_checker = DrawChecker(graph, self.sampler)
        self._meaning_digests = {
            name: {part: digest_of(value) for part, value in node.meaning.items()}
            for name, node in graph.nodes.items()
        }

    def blocks(self, numbering: Numbering, counts: Mapping[Condition, int]) -> list[Block]:
        """Return a block for each condition, with that many replications.

        The problems of all conditions are raised together.
        """
        problems = Problems()
        owners = self._instance_owners(numbering)
        reuses = self._reuses(numbering, owners)
        blocks = []
        for condition, count in counts.items():
            feeds: dict[str, Feed] = {}
            with problems.catching(condition.at):
                self._check_shared_parameters(condition)
                if self.graph.uncertain.drawn:
                    values, salt = self.experiment.values(condition), self.salts[condition]
                    self._draw_checker.check(values, numbering, count, salt)
            for name, node in self.graph.nodes.items():
                if any(edge.node not in feeds for edge in node.inputs.values()):
                    continue  # a node upstream has a problem
                inputs = {
                    port: Feed(feeds[edge.node].stream, reuses[owners[edge.node], owners[name]])
                    for port, edge in node.inputs.items()
                }
                with problems.catching(condition.at if condition.at.path else node.at):
                    draws = self._draws(node, condition, numbering, owners[name])
                    stream = self._stream(node, condition, inputs, draws)
                    earlier = self._earlier_segments.get(stream.key, ())
                    feeds[name] = Feed(stream.key, reuses[owners[name], None], earlier)
                    _check_seed_count(stream, node, feeds[name].reuse(numbering.start + count))
            blocks.append(
                Block(
                    condition.no,
                    numbering.start,
                    count,
                    numbering.fractions,
                    feeds,
                    numbering.origins,
                )
            )
        problems.raise_any()
        return blocks

    def named_seeds(self, key: str) -> dict[str, Seeds]:
        """Return the sequence of each seed that reaches a stream's runs, by its name."""
        stream = self.streams[key]
        places = seed_places(self.graph.nodes[stream.node])
        return {name: stream.seeds[place] for name, place in places.items()}

    def stated_uncertainty(self, folder: Path) -> Stated:
        """Return the uncertain inputs as a file in `folder` would state them."""
        graph, points = self.graph, self.experiment.scramble_points
        return Stated.of(graph.uncertain, graph.parameters.labels, points, folder)

    def _draws(
        self, node: Node, condition: Condition, numbering: Numbering, owner: str | None
    ) -> Draws | None:
        """Return how a node's uncertain parameters are drawn, for instances that are `owner`'s."""
        drawn, labels = self.graph.uncertain.drawn, self.graph.parameters.labels
        if not drawn:
            return None
        by_place = {
            (port, name): Draw(labels[binding.parameter], drawn[binding.parameter], binding)
            for port, bindings in node.bindings.items()
            for name, binding in bindings.items()
            if binding.parameter in drawn
        }
        if not by_place:
            return None
        return Draws(by_place, self.sampler, numbering, owner, self.salts[condition])

    def use_revisions(self, parts: RevisionParts) -> bool:
        """Add these parts to recipes from now on. Return whether the blocks so far are outdated."""
        self._revision_parts = parts
        is_outdated = any(parts(stream.node, stream.recipe) for stream in self.streams.values())
        if is_outdated:
            self.streams.clear()
            self._stream_cache.clear()
        return is_outdated

    def _instance_owners(self, numbering: Numbering) -> dict[str, str | None]:
        """Return the stochastic actor whose instance numbers each node takes.

        That is the node itself, or else its last stochastic ancestor. With none, it runs just once.
        """
        position = {actor: index for index, actor in enumerate(numbering.fractions)}
        owners: dict[str, str | None] = {}
        for name, node in self.graph.nodes.items():
            if node.stochastic:
                owners[name] = name
            else:
                ancestors = self.graph.ancestors[name]
                owners[name] = max(ancestors, key=position.__getitem__, default=None)
        return owners

    def _reuses(
        self, numbering: Numbering, owners: Mapping[str, str | None]
    ) -> dict[tuple[str | None, str | None], Reuse]:
        """Return the reuse for each upstream and downstream owner that the graph joins.

        A downstream owner of None stands for the replications.
        """
        pairs: set[tuple[str | None, str | None]] = set()
        for name, node in self.graph.nodes.items():
            pairs.add((owners[name], None))
            pairs.update((owners[edge.node], owners[name]) for edge in node.inputs.values())
        return {pair: numbering.reuse(*pair) for pair in pairs}

    def _check_shared_parameters(self, condition: Condition) -> None:
        """Check a condition against the constraints of the data actors that hold parameters."""
        for actor, parameters in self.graph.shared.items():
            if not parameters or not parameters[0].layout.constraints:
                continue
            layout = parameters[0].layout
            values = self.experiment.values(condition)
            drawn = [p for p in parameters if p in self.graph.uncertain.drawn]
            if drawn:
                # One draw will do for the constraints that do not involve them.
                numbering, salt = Numbering(self.experiment.fractions), self.salts[condition]
                columns = self._draw_checker.draws(drawn, numbering, range(1, 2), salt)
                values |= {parameter: value for parameter, [value] in columns.items()}
            # A seed is no parameter and has no value yet, so it keeps this stand-in.
            row: dict[str, Any] = dict.fromkeys(layout.fields, 1)
            for parameter in parameters:
                row[parameter.field.name] = values.get(parameter, parameter.default)
            with located(condition.at, f"in {actor}:"):
                parameter_row(row, layout)

    def _stream(
        self, node: Node, condition: Condition, feeds: dict[str, Feed], draws: Draws | None
    ) -> Stream:
        """Return a node's stream in a condition. Conditions that agree on it get the same one."""
        defaults, levels = self.experiment.defaults, condition.levels
        values = {
            port: {
                name: binding.value(levels.get(binding.parameter, defaults.get(binding.parameter)))
                for name, binding in bindings.items()
                if binding.parameter not in self.graph.uncertain.drawn
            }
            for port, bindings in node.bindings.items()
        }
        recipe = {
            key_parts.parameter(name, port): value_identity(value)
            for port, parameters in values.items()
            for name, value in parameters.items()
        }
        if draws:
            recipe |= draws.recipe()
        # The form of these texts is hashed into the key too, so changing it reruns stored results.
        for port, feed in feeds.items():
            edge = node.inputs[port]
            recipe[key_parts.DATA_PREFIX + port] = f"{feed.stream} {edge.port} {edge.form}"
            if feed.reuse.ratios:
                ratios = " ".join(map(str, feed.reuse.ratios))
                recipe[key_parts.REUSE_PREFIX + port] = f"{ratios} from {feed.reuse.start}"
            if feed.reuse.shift:
                part = key_parts.REUSE_PREFIX + port
                unshifted = recipe.get(part, f"1 from {feed.reuse.start}")
                recipe[part] = f"{unshifted} to {feed.reuse.start + feed.reuse.shift}"
        salt = self.salts[condition] if node.has_own_noise else ""
        cache_key = (node.name, salt, *recipe.items())
        if cache_key not in self._stream_cache:
            stream = self._new_stream(node, recipe, values, self._seeds(node, salt), feeds, draws)
            if node.segments:
                stream = self._add_segments(node, stream)
            elif node.action.takes_all_segments:
                [last] = feeds.values()
                stream = fed_by_all(node, stream, self._earlier_segments[last.stream])
            self._stream_cache[cache_key] = self.streams.setdefault(stream.key, stream)
        return self._stream_cache[cache_key]

    def _add_segments(self, loop: Node, stream: Stream) -> Stream:
        """Add the streams of a loop's segments, of which `stream` is the first. Return the last."""

        def keyed(recipe: dict[str, str]) -> tuple[str, dict[str, str]]:
            recipe |= self._revision_parts(loop.name, recipe)
            return stream_key(loop.name, recipe), recipe

        first = replace(stream, periods=loop.segments[0])
        to_first = Feed(first.key, Reuse())
        *earlier, last = first, *later_segments(loop, first, to_first, keyed)
        for segment in earlier:
            self.streams.setdefault(segment.key, segment)
        self._earlier_segments[last.key] = tuple(segment.key for segment in earlier)
        return last

    def _new_stream(
        self,
        node: Node,
        recipe: dict[str, str],
        values: Values,
        seeds: dict[SeedPlace, Seeds],
        feeds: dict[str, Feed],
        draws: Draws | None,
    ) -> Stream:
        """Check the values, complete the recipe with the model and its seeds, and hash it."""
        trial_values = _with_largest_seeds(values, seeds)
        files = node.files
        if draws:
            trial_values, files = trial_draws(node, draws, trial_values)
        elif node.runnable:
            files = node.runnable.files_for(trial_values)
        file_digests = {
            key_parts.FILE_PREFIX + label: self.graph.digests(path) for label, path in files.items()
        }
        model = self._meaning_digests[node.name] | file_digests
        recipe = recipe | model
        if seeds:
            sequences = [(source.keys, source.low, source.high) for source in seeds.values()]
            recipe[key_parts.SEED] = digest_of(sequences)
        if node.runnable:
            node.runnable.check_values(trial_values, fed_ports=feeds)
        files_read = (*files.values(), *(value.path for value in file_values(values)))
        if draws:
            files_read += tuple(draws.chosen_files)
        revision = self._revision_parts(node.name, recipe)
        recipe |= revision
        model |= revision
        key = stream_key(node.name, recipe)
        return Stream(
            key, node.name, recipe, values, seeds, feeds, files_read, digest_of(model), draws
        )

    def _seeds(self, node: Node, salt: str) -> dict[SeedPlace, Seeds]:
        """Return the sequence of each seed that a node takes."""
        if node.body:
            return {
                (within_loop(member.name, port), name): seeds
                for member in node.parts
                for (port, name), seeds in self._seeds(member, salt).items()
            }
        base = [self.experiment.seed, node.name, salt]
        seeds = {}
        if node.has_own_noise and (node.action.takes_global_seed or not node.seeds):
            seeds[GLOBAL_SEED] = Seeds.keyed([*base, -1])
        for index, (port, attribute) in enumerate(node.seeds):
            seeds[port, attribute.name] = Seeds.keyed([*base, index], *seed_bounds(attribute))
        for name, place in seed_places(node).items():
            seeds[place] = self.experiment.given_seeds.get(name, seeds[place])
        return seeds


def _salts(experiment: Experiment) -> dict[Condition, str]:
    """Return the text that sets each condition's seeds apart, if they are to be independent."""
    if not experiment.independent:
        return dict.fromkeys(experiment.conditions, "")
    times_seen: Counter[str] = Counter()
    return {c: independent_salt(c, times_seen) for c in experiment.conditions}


def independent_salt(condition: Condition, times_seen: Counter[str]) -> str:
    """Return a condition's salt, and count its levels in `times_seen`, so that a repeat differs."""
    levels = digest_of(
        {
            full_name(parameter): value_identity(level)
            for parameter, level in condition.levels.items()
        }
    )
    salt = f"{levels} {times_seen[levels]}"
    times_seen[levels] += 1
    return salt


def _with_largest_seeds(values: Values, seeds: Mapping[SeedPlace, Seeds]) -> Values:
    """Return values to try a model's formats on. The largest seed is the widest to write."""
    trial_values = {port: dict(parameters) for port, parameters in values.items()}
    for (port, name), source in seeds.items():
        trial_values.setdefault(port, {})[name] = source.high
    return trial_values


def _check_seed_count(stream: Stream, node: Node, instances: int) -> None:
    places = {(port, field.name): field.at for port, field in node.seeds}
    periods = node.segments[-1][-1] if node.segments else 1
    needed, fewer = max((instances, "replications"), (periods, "periods"))
    for place, seeds in stream.seeds.items():
        if (count := seeds.count) < needed:
            actor = place[0].partition(".")[0] if node.body else node.name
            raise invalid(
                f"{actor} needs {needed} different seeds, and its range holds {max(count, 0)}",
                f"widen the seed's min and max, or run fewer {fewer}",
                places.get(place, node.at),
            )
