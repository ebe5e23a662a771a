"""plan.json: what an experiment is made of. With the ledger, it gives all the results."""

import os
import platform
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, model_validator

from splashflow._version import __version__
from splashflow.plan.actions import FileValue, Measure
from splashflow.plan.experiment import Condition
from splashflow.plan.goal import Goal
from splashflow.plan.graph import Kind
from splashflow.plan.loading import Project
from splashflow.plan.streams import Block, Plan
from splashflow.spec.versioned import read_versioned
from splashflow.tables.cells import format_value

VERSION = 1

Level = bool | int | float | str


class RoundNote(BaseModel):
    """Why a round is as it is. Its fractions and counts are in its blocks."""

    model_config = ConfigDict(defer_build=True)

    start: int
    purpose: str
    costs: dict[str, float] | None = None
    shares: dict[str, float] | None = None
    gain: float | None = None
    seconds: float | None = None
    """None until it has finished."""


class Planning(BaseModel):
    """The course of an experiment that runs in rounds."""

    model_config = ConfigDict(defer_build=True)

    response: str | None
    auto: bool
    pinned: Mapping[str, Fraction]
    goal: Goal
    prior: dict[str, float] | None = None
    basis: str | None = None
    """Where the prior came from."""
    rounds: list[RoundNote] = []
    verdicts: dict[int, str] = {}
    """Why each condition stopped."""
    needs: dict[int, int] = {}
    """The plain replications that each condition's precision would take."""
    achieved: float | None = None


class Manifest(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    format_version: int = VERSION
    versions: dict[str, str]
    experiment: str
    seed: int
    independent: bool
    confidence: float
    nodes: dict[str, Kind]
    responses: dict[str, str | None]
    """The unit of each."""
    units: dict[str, str | None] = {}
    """Of the factors."""
    conditions: dict[int, dict[str, Level]]
    settings: dict[int, list[tuple[str, str, str | None]]]
    """What each condition sets, as EML would: name, value and path from the workflow's folder."""
    planning: Planning | None
    blocks: list[Block]
    streams: dict[str, dict[str, str]]
    """The recipe of each, which holds the content hashes."""

    def replications(self) -> Counter[int]:
        counts: Counter[int] = Counter()
        for block in self.blocks:
            counts[block.condition] += block.count
        return counts

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        named = {feed.stream for block in self.blocks for feed in block.feeds.values()}
        counted = (+self.replications()).keys()
        if (
            not (counted and counted == self.conditions.keys() == self.settings.keys())
            or named - self.streams.keys()
        ):
            raise ValueError("parts of the plan are missing")
        return self

    def stream_nodes(self) -> dict[str, str]:
        return {feed.stream: name for block in self.blocks for name, feed in block.feeds.items()}

    def main_block(self) -> Block:
        """From the round that speaks for the experiment: the costliest after probe and pilot."""
        notes = self.planning.rounds if self.planning else []
        trials = {note.start: note.purpose for note in notes if note.purpose in ("probe", "pilot")}
        seconds = {note.start: note.seconds or 0 for note in notes}
        return max(
            self.blocks,
            key=lambda b: (
                b.start not in trials,
                trials.get(b.start) == "pilot",
                seconds.get(b.start, 0),
                b.start,
            ),
        )

    def to_json(self) -> str:
        return self.model_dump_json(indent=1) + "\n"


def describe(project: Project, blocks: list[Block], planning: Planning | None = None) -> Manifest:
    plan = project.plan
    graph, experiment = plan.graph, plan.experiment
    labels = graph.parameters.labels
    return Manifest(
        versions={"splashflow": __version__, "python": platform.python_version()},
        experiment=project.name,
        seed=experiment.seed,
        independent=experiment.independent,
        confidence=experiment.confidence,
        nodes={name: node.kind for name, node in graph.nodes.items()},
        responses={
            name.partition(":")[2]: node.action.unit
            for name, node in graph.nodes.items()
            if isinstance(node.action, Measure)
        },
        units={labels[parameter]: parameter.field.unit for parameter in experiment.varied},
        conditions={
            condition.no: {labels[p]: level(v) for p, v in experiment.factors(condition).items()}
            for condition in experiment.conditions
        },
        settings={c.no: settings(plan, c, graph.workflow.at.folder) for c in experiment.conditions},
        planning=planning,
        blocks=blocks,
        streams={
            feed.stream: dict(plan.streams[feed.stream].recipe)
            for block in blocks
            for feed in block.feeds.values()
        },
    )


def settings(plan: Plan, condition: Condition, folder: Path) -> list[tuple[str, str, str | None]]:
    """A condition's factors, as an EML file in `folder` would give them."""
    found = []
    for parameter, value in condition.levels.items():
        text = format_value(level(value))
        quoted = f'"{text}"' if text.startswith(("'", '"')) else text  # the reader drops one pair
        path = os.path.relpath(value.path, folder) if isinstance(value, FileValue) else None
        found.append((plan.graph.parameters.labels[parameter], quoted, path))
    return found


def level(value: Any) -> Level:
    """A parameter's value as JSON can hold it."""
    if isinstance(value, FileValue):
        return value.text
    if isinstance(value, float) and abs(value) == float("inf"):
        return str(value)
    return value if isinstance(value, Level) else format_value(value)


def read_manifest(path: Path) -> Manifest:
    return read_versioned(
        path, Manifest, VERSION, "plan", "run the experiment again, which writes it anew"
    )
