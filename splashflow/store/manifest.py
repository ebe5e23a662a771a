"""plan.json: what an experiment is made of. With the ledger, it gives all the results."""

import json
import platform
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from splashflow._version import __version__
from splashflow.errors import Location, invalid
from splashflow.plan.actions import FileValue, Measure
from splashflow.plan.graph import Kind
from splashflow.plan.loading import Project
from splashflow.plan.streams import Block
from splashflow.spec.decoding import read_bytes
from splashflow.tables.cells import format_value

VERSION = 1

Level = bool | int | float | str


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
    conditions: dict[int, dict[str, Level]]
    blocks: list[Block]
    streams: dict[str, dict[str, str]]
    """The recipe of each, which holds the content hashes."""

    def to_json(self) -> str:
        return self.model_dump_json(indent=1) + "\n"


def describe(project: Project, blocks: list[Block]) -> Manifest:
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
        conditions={
            condition.no: {labels[p]: level(v) for p, v in experiment.factors(condition).items()}
            for condition in experiment.conditions
        },
        blocks=blocks,
        streams={
            feed.stream: dict(plan.streams[feed.stream].recipe)
            for block in blocks
            for feed in block.feeds.values()
        },
    )


def level(value: Any) -> Level:
    """A parameter's value as JSON can hold it."""
    if isinstance(value, FileValue):
        return value.text
    if isinstance(value, float) and abs(value) == float("inf"):
        return str(value)
    return value if isinstance(value, Level) else format_value(value)


def read_manifest(path: Path) -> Manifest:
    raw = read_bytes(path)
    try:
        version = json.loads(raw)["format_version"]
        if version <= VERSION:
            return Manifest.model_validate_json(raw)
    except (ValueError, KeyError, TypeError):
        remedy = "run the experiment again, which writes it anew"
        raise invalid("this is not a plan that splashflow wrote", remedy, Location(path)) from None
    message = f"this plan has version {version}, and this splashflow reads up to {VERSION}"
    raise invalid(message, "upgrade splashflow", Location(path))
