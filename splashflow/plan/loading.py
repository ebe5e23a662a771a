"""Loads a user's files into a plan. Nothing runs until all of it is valid."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from splashflow.errors import InputError, Problem, Problems, invalid
from splashflow.plan.assembly import assemble
from splashflow.plan.experiment import plan_experiment
from splashflow.plan.folder_names import safe_name as safe_name
from splashflow.plan.reuse import Numbering
from splashflow.plan.settings import Overrides
from splashflow.plan.streams import Block, Plan
from splashflow.plan.uncertainty import with_uncertainty
from splashflow.spec.element import Root
from splashflow.spec.eml import Eml
from splashflow.spec.reader import read
from splashflow.spec.workflow import Workflow

Revision = Callable[[Workflow, Eml], Eml]
"""A function by which a study changes the experiment before it is planned."""
R = TypeVar("R", bound=Root)


@dataclass(frozen=True)
class Project:
    """A workflow and its experiment, read, checked and planned."""

    name: str
    """The experiment's name, which is also its folder's."""
    out: Path | None
    """The results folder that the EML names, if any."""
    eml: Eml
    plan: Plan
    blocks: list[Block]
    """The experiment as one round. If it runs in rounds, these serve only to name its streams."""
    warnings: list[Problem]
    stated: Eml
    """The experiment before any study revised it."""

    def folder(self, out: str | os.PathLike[str] | None, study: str | None = None) -> Path:
        """Return the folder for the results of this experiment, or of a study of it."""
        name = f"{self.name}-{study}" if study else self.name
        return Path(out or self.out or "results").resolve() / name


def load(
    source: Path | Workflow,
    experiment: Path | None,
    given: Overrides,
    revise: Revision | None = None,
) -> Project:
    """Read and plan a project, and raise all of its errors together.

    `source` is a workflow, or an EML file that names one. `revise` changes its experiment.
    """
    problems = Problems()
    project = load_partial(source, experiment, given, problems, revise)
    problems.raise_any()
    return project


def load_partial(
    source: Path | Workflow,
    experiment: Path | None,
    given: Overrides,
    problems: Problems,
    revise: Revision | None = None,
) -> Project:
    """Load as much of a project as possible, and add its faults to `problems`.

    If any of them is an error, the project must not run.
    """
    workflow, eml = read_documents(source, experiment, problems)
    name = eml.at.path.stem if eml and eml.at.path else workflow.name
    stated = eml = eml or workflow.eml or Eml(at=workflow.at)
    graph = assemble(workflow, problems)
    out = eml.resolve(eml.directory) if eml.directory else None
    if revise:
        eml = revise(workflow, eml)
    graph = with_uncertainty(graph, eml, given, problems)
    planned = plan_experiment(graph, eml, given, problems)
    plan = Plan(graph, planned)
    blocks = []
    if not problems.errors:
        with problems.catching(eml.at):
            counts = {c: 1 if planned.goal.is_open else c.replications for c in planned.conditions}
            blocks = plan.blocks(Numbering(planned.fractions), counts)
    return Project(safe_name(name), out, eml, plan, blocks, problems.warnings, stated)


def read_documents(
    source: Path | Workflow, experiment: Path | None, problems: Problems
) -> tuple[Workflow, Eml | None]:
    """Read the workflow, and the separate EML file if there is one."""
    root = _read(source, Root, problems) if isinstance(source, Path) else source
    eml = _read(experiment, Eml, problems) if experiment else None
    if isinstance(root, Workflow):
        return root, eml
    if not isinstance(root, Eml):
        raise invalid(
            "this file holds no workflow or experiment", "name a workflow or an EML file", root.at
        )
    if eml:
        raise invalid("two experiments are given", "name the workflow beside --experiment", root.at)
    if not root.archive:
        problems.error(
            root.at, "this experiment names no workflow", "add <archive>workflow.xml</archive>"
        )
        problems.raise_any()
    with problems.catching(root.at):
        return _read(root.resolve(root.archive or ""), Workflow, problems), root
    raise InputError(*problems.errors)


def _read(path: Path, model: type[R], problems: Problems) -> R:
    root = read(path.resolve(), model, problems)
    if root is None:
        raise InputError(*problems.errors)
    return root
