"""Describes what an experiment is made of, as plan.json. With the ledger, that gives all results.

The field names of these models are part of the stored format.
"""

import os
import platform
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from splashflow._version import __version__
from splashflow.plan import key_parts
from splashflow.plan.actions import FileValue
from splashflow.plan.experiment import Condition
from splashflow.plan.goal import Goal
from splashflow.plan.graph import Kind
from splashflow.plan.loading import Project
from splashflow.plan.responses import Definition
from splashflow.plan.seeds import Seeds
from splashflow.plan.streams import Block, Plan
from splashflow.spec.versioned import read_versioned
from splashflow.store.draws import SavedDraws, saved_draws
from splashflow.tables.cells import format_value

VERSION = 2
"""Version 2 may have loops, deepened clusters, `definitions` and `draws`. Any other plan is version 1."""

_LATER_FIELDS: dict[str, Any] = {
    "interval": True,
    "rarest": True,
    "definitions": True,
    "seeds": True,
    "blocks": {
        "__all__": {"origins": True, "feeds": {"__all__": {"reuse": {"shift"}, "earlier": True}}}
    },
    "planning": {
        "responses": True,
        "unmet": True,
        "goal": {"rarest"},
        "rounds": {"__all__": {"blocks", "fractions", "response", "target_gain"}},
    },
}
"""What the first plans lacked. Repeating one of those leaves them out, to give the same bytes."""

Level = bool | int | float | str


class RoundNote(BaseModel):
    """The reasons for one round's plan. Its replications are in its blocks."""

    model_config = ConfigDict(defer_build=True)

    start: int
    """That of its first block."""
    purpose: str
    """Why the round was run, such as "probe", "pilot" or "planned"."""
    costs: dict[str, float] | None = None
    """The estimated cost of one execution of each node."""
    shares: dict[str, float] | None = None
    """Each stochastic actor's estimated share of the response's variance."""
    gain: float | None = None
    """The predicted gain in efficiency over plain replications."""
    seconds: float | None = None
    """How long the round took, or None until it has finished."""
    target_gain: float | None = None
    """The predicted gain of the shape that the clusters were still growing towards, if they were."""
    blocks: int | None = None
    """How many blocks it has. In the first plans it is None, and they are those with its start."""
    fractions: dict[str, float] | None = None
    """Each node's executions for a replication, in the clusters that the round made or deepened."""
    response: str | None = None
    """The response that needed the most, which `shares` and `gain` are for."""


class Planning(BaseModel):
    """The settings and the history of an experiment that runs in rounds."""

    model_config = ConfigDict(defer_build=True)

    response: str | None
    """The first of `responses`."""
    responses: list[str] = []
    """Those that the goal is for."""
    auto: bool
    """Whether fractions are planned automatically."""
    pinned: Mapping[str, Fraction]
    """The fractions that the user gave."""
    goal: Goal
    prior: dict[str, float] | None = None
    """Each stochastic actor's share of the variance, as believed before it was measured here."""
    basis: str | None = None
    """Where the prior came from."""
    rounds: list[RoundNote] = []
    verdicts: dict[int, str] = {}
    """Why each condition stopped."""
    unmet: dict[int, list[str]] = {}
    """The responses that missed the precision, in each condition that did."""
    needs: dict[int, int] = {}
    """The plain replications that each condition's precision would take."""
    achieved: float | None = None
    """The estimated gain in efficiency over plain replications, over all rounds."""


class Manifest(BaseModel):
    """The content of plan.json: an experiment's conditions, blocks and streams."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    format_version: int = 1
    versions: dict[str, str]
    """The versions of splashflow and Python that wrote it."""
    experiment: str
    seed: int
    independent: bool
    confidence: float
    interval: Literal["skew", "t"] | None = None
    """The kind of interval in its tables. The first plans name none, and had t intervals."""
    rarest: float | None = None
    """The probability of the rarest event that the user asked to see."""
    nodes: dict[str, Kind]
    responses: dict[str, str | None]
    """The unit of each response's estimate."""
    definitions: dict[str, Definition] = {}
    """Those of the responses that are more than the mean of an output."""
    units: dict[str, str | None] = {}
    """The unit of each factor."""
    conditions: dict[int, dict[str, Level]]
    """The value of each factor, by condition number."""
    settings: dict[int, list[tuple[str, str, str | None]]]
    """What each condition sets, as EML would: name, value and path from the workflow's folder."""
    draws: SavedDraws | None = None
    """The uncertain inputs, if there are any."""
    planning: Planning | None
    blocks: list[Block]
    streams: dict[str, dict[str, str]]
    """The recipe of each stream, by its key. A recipe holds the content hashes."""
    seeds: dict[str, dict[str, Seeds]] | None = None
    """The seed sequences by their names, for each `_seeding`. The first plans have none."""

    def seeds_of(self, node: str, key: str) -> dict[str, Seeds]:
        """Return the sequence of each seed that reaches one stream of a node, by its name."""
        return (self.seeds or {}).get(_seeding(node, self.streams[key]), {})

    def first_seeds(self) -> dict[str, int]:
        """Return the seeds whose first value the user gave, by their names."""
        named = [item for sequences in (self.seeds or {}).values() for item in sequences.items()]
        return {name: seeds.low for name, seeds in named if not seeds.keys}

    def definition(self, response: str) -> Definition:
        return self.definitions.get(response) or Definition(self.responses[response])

    @property
    def scramble_points(self) -> int | None:
        """The replications in each scramble, if uncertain inputs are sampled by Sobol points."""
        return self.draws.stated.scramble_points if self.draws else None

    def replications(self) -> Counter[int]:
        """Return each condition's number of replications, over all rounds."""
        counts: Counter[int] = Counter()
        for block in self.blocks:
            counts[block.condition] += block.count
        return counts

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        """Refuse a plan whose blocks, conditions and streams do not match."""
        replicated = {no for no, count in self.replications().items() if count > 0}
        conditions_match = replicated == set(self.conditions) == set(self.settings)
        has_streams = all(key in self.streams for key in self.stream_nodes())
        if not (replicated and conditions_match and has_streams):
            raise ValueError("parts of the plan are missing")
        return self

    def stream_nodes(self) -> dict[str, str]:
        """Return the node of each stream that the blocks use, by the stream's key."""
        feeds = (item for block in self.blocks for item in block.feeds.items())
        return {key: name for name, feed in feeds for key in feed.streams}

    def segments(self, node: str) -> int:
        """Return how many executions make one whole run of a node. Only a loop has several."""
        return len(self.blocks[0].feeds[node].streams)

    def rounds(self) -> list[tuple[RoundNote, list[Block]]]:
        """Return each planned round with its blocks."""
        if self.planning is None:
            return []
        rounds, position = [], 0
        for note in self.planning.rounds:
            count = note.blocks or sum(block.start == note.start for block in self.blocks)
            rounds.append((note, self.blocks[position : position + count]))
            position += count
        # A study saves its pilot's plan before it has any blocks of the round that follows.
        return [(note, blocks) for note, blocks in rounds if blocks]

    def main_round(self) -> tuple[RoundNote, list[Block]] | None:
        """Return the round that best represents a planned experiment.

        That is the last one, since earlier clusters are grown to its shape. In the first plans,
        whose rounds stood apart, it is the longest. A pilot is chosen only if there is no ordinary
        round, and a probe only if there is no pilot either.
        """

        def preference(planned: tuple[RoundNote, list[Block]]) -> tuple[bool, bool, bool, float]:
            note, _ = planned
            is_ordinary = note.purpose not in ("probe", "pilot")
            length = 0 if note.blocks else note.seconds or 0
            return is_ordinary, note.purpose != "probe", note.blocks is not None, length

        return max(reversed(self.rounds()), key=preference, default=None)

    def node_fractions(
        self, planned: tuple[RoundNote, list[Block]] | None = None
    ) -> dict[str, float]:
        """Return each node's executions for a replication, in a round or else in the main one."""
        planned = planned or self.main_round()
        if planned and planned[0].fractions:
            return planned[0].fractions
        block = planned[1][0] if planned else self.blocks[-1]
        return {name: feed.fraction for name, feed in block.feeds.items()}

    def to_json(self) -> str:
        left_out = _LATER_FIELDS if self.interval is None and not self.definitions else None
        if left_out is None and "loop" not in self.nodes.values():
            left_out = {"blocks": {"__all__": {"feeds": {"__all__": {"earlier"}}}}}
        if self.draws is None:
            left_out = {**(left_out or {}), "draws": True}
        return self.model_dump_json(indent=1, exclude=left_out) + "\n"


def describe(project: Project, blocks: list[Block], planning: Planning | None = None) -> Manifest:
    """Return the manifest of a project that is run as these blocks."""
    plan = project.plan
    graph, experiment = plan.graph, plan.experiment
    labels = graph.parameters.labels
    definitions = {name: d for name, d in graph.responses.items() if not d.is_plain}
    needs_version_2 = definitions or graph.uncertain.drawn or any(block.origins for block in blocks)
    return Manifest(
        format_version=VERSION if needs_version_2 or graph.wiring.loops.stated else 1,
        versions={"splashflow": __version__, "python": platform.python_version()},
        experiment=project.name,
        seed=experiment.seed,
        independent=experiment.independent,
        confidence=experiment.confidence,
        interval=experiment.interval,
        rarest=experiment.goal.rarest,
        nodes={name: node.kind for name, node in graph.nodes.items()},
        responses={name: definition.estimate_unit for name, definition in graph.responses.items()},
        definitions=definitions,
        units={labels[parameter]: parameter.field.unit for parameter in experiment.varied},
        conditions={
            condition.no: {labels[p]: level(v) for p, v in experiment.factors(condition).items()}
            for condition in experiment.conditions
        },
        settings={c.no: settings(plan, c, graph.workflow.at.folder) for c in experiment.conditions},
        draws=saved_draws(plan),
        planning=planning,
        blocks=blocks,
        streams={
            key: dict(plan.streams[key].recipe)
            for block in blocks
            for feed in block.feeds.values()
            for key in feed.streams
        },
        seeds=_seeds(plan, blocks),
    )


def _seeding(node: str, recipe: Mapping[str, str]) -> str:
    """Return a text that is the same for the streams that have the same seeds."""
    return f"{node} {recipe.get(key_parts.SEED)}"


def _seeds(plan: Plan, blocks: list[Block]) -> dict[str, dict[str, Seeds]]:
    keys = {
        _seeding(actor, plan.streams[block.feeds[actor].stream].recipe): block.feeds[actor].stream
        for block in blocks
        for actor in block.fractions
    }
    return {seeding: plan.named_seeds(key) for seeding, key in keys.items()}


def settings(plan: Plan, condition: Condition, folder: Path) -> list[tuple[str, str, str | None]]:
    """Return each factor's name, value and path, as an EML file in `folder` would give them."""
    factors = []
    for parameter, value in condition.levels.items():
        text = format_value(level(value))
        quoted = f'"{text}"' if text.startswith(("'", '"')) else text  # the reader drops one pair
        path = os.path.relpath(value.path, folder) if isinstance(value, FileValue) else None
        factors.append((plan.graph.parameters.labels[parameter], quoted, path))
    return factors


def level(value: Any) -> Level:
    """Return a parameter's value in a form that JSON can hold."""
    if isinstance(value, FileValue):
        return value.text
    if isinstance(value, float) and abs(value) == float("inf"):
        return str(value)
    return value if isinstance(value, Level) else format_value(value)


def read_manifest(path: Path) -> Manifest:
    return read_versioned(
        path, Manifest, VERSION, "plan", "run the experiment again, which writes it anew"
    )
