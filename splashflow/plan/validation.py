"""Check files without running anything."""

from dataclasses import dataclass, field
from pathlib import Path

from splashflow.errors import NOWHERE, Problem, Problems
from splashflow.plan.assembly import check_alone
from splashflow.plan.loading import load
from splashflow.plan.settings import Overrides
from splashflow.spec.actors import load_actor
from splashflow.spec.element import Root
from splashflow.spec.reader import read
from splashflow.spec.rules import Taml
from splashflow.spec.sadl import Actor


@dataclass
class Verdict:
    """The result of checking a file."""

    errors: list[Problem]
    warnings: list[Problem]
    mappers: dict[str, list[str]] = field(default_factory=dict)
    """The steps that each mapper will take, by its name."""


def validate(path: Path) -> Verdict:
    """Check a SADL, workflow or EML file, and everything that it names."""
    problems = Problems()
    verdict = Verdict(problems.errors, problems.warnings)
    path = path.resolve()
    with problems.catching(NOWHERE):
        root = read(path, Root, problems)
        if isinstance(root, Taml):
            return verdict
        if isinstance(root, Actor):
            if actor := load_actor(path, problems):
                verdict.mappers = check_alone(actor, problems)
            return verdict
        project = load(path, None, Overrides())
        verdict.warnings += project.warnings
        for name, node in project.plan.graph.parts.items():
            if node.action.pipelines:
                mappers = node.action.pipelines.values()
                verdict.mappers[name] = [step for mapper in mappers for step in mapper.steps()]
    return verdict
