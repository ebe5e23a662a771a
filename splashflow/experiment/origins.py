"""Finds the earlier stream whose runs a new one can take over, as it only declares further fields.

An output's description is part of its stream's key, so a further field gives a new stream, and so do
all the streams below it. The program would only write the same files again, though. The earlier stream
is the new one's *origin*. Nothing is written here: `carrying.py` moves the runs.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping

from splashflow.plan import key_parts
from splashflow.plan.actions import Program
from splashflow.plan.graph import Node
from splashflow.plan.streams import Plan, Stream, stream_key
from splashflow.spec.digests import digest_of
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest
from splashflow.store.revisions import Revisions

Recipe = Mapping[str, str]


class Origins:
    """Compares a plan's streams with those that had results when this was made."""

    def __init__(self, plan: Plan, ledger: Ledger, revisions: Revisions) -> None:
        self._plan, self._ledger, self._revisions = plan, ledger, revisions
        self.recipes: dict[str, Recipe] = {}
        """The stored streams' recipes by key. It is empty unless an output's description has changed."""
        self._origins: dict[str, str | None] = {}
        self._keys_by_outline: dict[str, list[str]] = defaultdict(list)
        nodes = plan.graph.nodes
        if not any(_had_other_outputs(node, ledger) for node in nodes.values()):
            return
        stored = [(name, recipe) for name in nodes for recipe in ledger.recipes(name)]
        self.recipes = {stream_key(name, recipe): recipe for name, recipe in stored}
        for name, recipe in stored:
            outline = self._outline(name, recipe, is_stored=True)
            self._keys_by_outline[outline].append(stream_key(name, recipe))

    def of(self, stream: Stream) -> str | None:
        """Return the key of a model's stream's origin, or None if it has none."""
        node = self._plan.graph.nodes[stream.node]
        if not self.recipes or node.runnable is None or node.body:
            return None
        if stream.key not in self._origins:
            self._origins[stream.key] = self._find(stream)
        return self._origins[stream.key]

    def _find(self, stream: Stream) -> str | None:
        if key_parts.REVISION in stream.recipe:
            return None  # A file that its runs open has changed since it was first run.
        outline = self._outline(stream.node, stream.recipe, is_stored=False)
        alike = [key for key in self._keys_by_outline.get(outline, ()) if key != stream.key]
        candidates = [key for key in alike if self._may_stand_for(key, stream)]
        return max(candidates, key=lambda key: len(self._ledger.done(key)), default=None)

    def _outline(self, node: str, recipe: Recipe, *, is_stored: bool) -> str:
        """Return a hash of a recipe without its outputs, and with only the sources of its inputs."""
        parts: dict[str, object] = {}
        for part, value in recipe.items():
            if part.startswith(key_parts.DATA_PREFIX):
                parts[part] = sorted(self._sources(feed_of(value)[0], is_stored=is_stored))
            elif not part.startswith(key_parts.OUTPUT_PREFIX) and part != key_parts.REVISION:
                parts[part] = value
        return digest_of([node, sorted(parts.items())])

    def _sources(self, key: str, *, is_stored: bool) -> set[str]:
        """Return the streams behind a stream's mappers. A planned one gives way to its origin."""
        recipe = self.recipes.get(key, {}) if is_stored else self._plan.streams[key].recipe
        if key_parts.MAPPING not in recipe:
            origin = None if is_stored else self.of(self._plan.streams[key])
            return {origin or key}
        sources: set[str] = set()
        for part, value in recipe.items():
            if part.startswith(key_parts.DATA_PREFIX):
                sources |= self._sources(feed_of(value)[0], is_stored=is_stored)
        return sources

    def _may_stand_for(self, key: str, stream: Stream) -> bool:
        """Return whether a stored stream of the same outline ran the same model on the same files."""
        node, earlier = self._plan.graph.nodes[stream.node], self.recipes[key]
        dependencies = self._revisions.records
        if self._revisions.changed_files(stream.node, key):
            return False
        if _output_parts(earlier) != _output_parts(stream.recipe):
            return False
        changed = [part for part in _output_parts(earlier) if earlier[part] != stream.recipe[part]]
        is_fed_anew = any(self.of(source) for source in self._models_feeding(stream))
        if not changed and not is_fed_anew:
            return False  # What differs is a mapping, and the user expects a rerun.
        if stream.key in dependencies and dependencies[stream.key] != dependencies.get(key):
            return False  # One record could not tell of both streams' runs.
        return all(_only_adds_fields(node, part, key, earlier, self._ledger) for part in changed)

    def _models_feeding(self, stream: Stream) -> list[Stream]:
        """Return the streams that feed a stream, directly or through mappers."""
        streams = []
        for feed in stream.feeds.values():
            source = self._plan.streams[feed.stream]
            is_mapper = key_parts.MAPPING in source.recipe
            streams += self._models_feeding(source) if is_mapper else [source]
        return streams


def follow_from_further_fields(
    changes: Collection[str], saved: Manifest, plan: Plan, ledger: Ledger
) -> bool:
    """Return whether the changes since a saved plan are only that outputs have gained fields.

    Each change is worded as by `saved.changes`.
    """
    # A mapper's recipe holds the description of its source.
    others = {change for change in changes if not change.endswith(f": {key_parts.MAPPING}")}
    widened = set()
    for name, feed in saved.blocks[0].feeds.items():
        earlier = saved.streams[feed.stream]
        for part in _output_parts(earlier):
            change = f"{name}: {part}"
            if change not in others or part not in plan.graph.nodes[name].meaning:
                continue
            if _only_adds_fields(plan.graph.nodes[name], part, feed.stream, earlier, ledger):
                widened.add(change)
    return bool(widened) and widened == others


def feed_of(stated: str) -> tuple[str, str, str]:
    """Return the stream's key, the port and the form that a recipe states for an input."""
    key, _, rest = stated.partition(" ")
    port, _, form = rest.rpartition(" ")
    return key, port, form


def _output_parts(recipe: Mapping[str, object]) -> set[str]:
    return {part for part in recipe if part.startswith(key_parts.OUTPUT_PREFIX)}


def _digest(node: Node, part: str) -> str:
    return digest_of(node.meaning[part])


def _had_other_outputs(node: Node, ledger: Ledger) -> bool:
    """Return whether a program has been run with another description of some output."""
    if not isinstance(node.action, Program):
        return False
    digests = {part: _digest(node, part) for part in _output_parts(node.meaning)}
    return any(not digests.items() <= recipe.items() for recipe in ledger.recipes(node.name))


def _only_adds_fields(node: Node, part: str, key: str, earlier: Recipe, ledger: Ledger) -> bool:
    """Return whether an output is described as it was for a stored stream, but for further fields.

    The earlier description is known only by its hash, and by the fields that were read.
    """
    first_run = next(iter(ledger.done(key)), range(0))[:1]
    if not isinstance(node.action, Program) or not first_run:
        return False  # Of a function's result, only the declared fields were kept.
    [record] = ledger.records(key, first_run)
    read = records.fields(record, part.removeprefix(key_parts.OUTPUT_PREFIX))
    narrower = dict(node.meaning[part])
    fields = [field for field in narrower.pop("attributes", ()) if field["name"] in read]
    descriptions = [narrower, narrower | {"attributes": fields}]
    return earlier[part] in map(digest_of, descriptions)
