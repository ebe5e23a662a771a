"""A workflow as it is on disk: as much of its plan as can be made, and its problems."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from splashflow.errors import NOWHERE, Problem, Problems, invalid
from splashflow.experiment.redesign import Redesign
from splashflow.options.studies import STUDIES
from splashflow.plan.loading import Project, load_partial, read_documents
from splashflow.plan.nesting import is_within
from splashflow.plan.settings import Overrides
from splashflow.plan.wiring import Endpoint
from splashflow.spec.editing import Tree
from splashflow.spec.eml import Eml
from splashflow.spec.workflow import Member, Workflow
from splashflow.studio.workspace import Workspace


def ignores_design(eml: Eml) -> bool:
    """Whether an experiment's study takes only the factors from it, and makes its own conditions."""
    is_by_hand = any(condition.levels for condition in eml.conditions)
    if eml.study is None or is_by_hand or (eml.design and eml.design.type == "table"):
        return False
    study = STUDIES[eml.study.type]
    always = "factors" in study.options and "resolution" not in study.options
    return always or eml.study.method in study.separate_methods


def _as_its_study_sees_it(workflow: Workflow, eml: Eml) -> Eml:
    """Check the factors on two points if the design is not run. A full one could be far too large."""
    if not ignores_design(eml) or (eml.study and eml.study.factor_table):
        return eml
    return Redesign("latin-hypercube", (), None, 2)(workflow, eml)


class Inspection:
    """A workflow and its experiment, read and planned as far as their problems allow.

    `project` is None if the workflow cannot be read at all. With no `experiment` file, the
    workflow's own experiment is planned.
    """

    def __init__(self, workspace: Workspace, path: Path, experiment: Path | None = None) -> None:
        self.workspace = workspace
        self.path = path
        self.document = workspace.document(path)
        self.tree = Tree.model_validate(self.document["tree"] or {"tag": "workflow"})
        self.project: Project | None = None
        self._problems = Problems()
        with self._problems.catching(NOWHERE):
            workflow, _ = read_documents(path, None, self._problems)
            workflow = self._withhold_outside_actors(workflow)
            self.project = load_partial(
                workflow, experiment, Overrides(), self._problems, _as_its_study_sees_it
            )

    @property
    def is_valid(self) -> bool:
        return not self._problems.errors

    def check_data(self, source: Endpoint) -> None:
        """Raise InputError if a source is a dataset whose file may not be shown."""
        data = source.layout.data
        if data and data.location and not self.workspace.may_describe(data.resolve(data.location)):
            message = f"the data of {source} is outside the project's folder"
            raise invalid(message, "copy it in to see it here")

    def _withhold_outside_actors(self, workflow: Workflow) -> Workflow:
        """Return the workflow with each actor from outside the folder marked, so it is not read."""

        def checked(member: Member) -> Member:
            if member.sadl is None or self.workspace.may_describe(member.resolve(member.sadl)):
                return member
            self._problems.error(
                member.at,
                f"{member.sadl} is outside the project's folder",
                "start the studio in a folder that holds both, or register the actor in a repository",
            )
            return member.model_copy(update={"sadl": None, "withheld": True})

        return workflow.model_copy(update={"members": tuple(map(checked, workflow.members))})

    def problems(self) -> list[dict[str, Any]]:
        """Return the errors and warnings, each with the ids of the elements that it is about."""
        described = []
        for severity, problems in (
            ("error", self._problems.errors),
            ("warning", self._problems.warnings),
        ):
            for problem in problems:
                elements = self._elements(problem)
                described.append(self.workspace.problem(problem, severity) | {"elements": elements})
        return described

    def _elements(self, problem: Problem) -> list[int | None]:
        """Return the ids of the actors, links, loops and responses that a problem is about."""
        if problem.at.path != self.path:
            return [
                actor.id
                for actor in self.tree.all("actor")
                if problem.at.path in set(self._files(actor.attrs.get("name", "")))
            ]
        on_line = [
            child
            for child in self.tree.children
            if any(element.line == problem.at.line for element in child.walk())
        ]
        # Where elements share a line, the message tells which is meant.
        words = set(re.findall(r"[\w.-]+", problem.message))
        words |= {word.split(".")[0] for word in words}
        attribute = "to" if problem.message.startswith("cannot link") else "name"
        named = [child for child in on_line if child.attrs.get(attribute, "") in words]
        return [child.id for child in named or on_line]

    def _files(self, name: str) -> Iterator[Path | None]:
        """Yield the SADL and data files of an actor, or of all the actors in a nested workflow."""
        if self.project is None:
            return
        wiring = self.project.plan.graph.wiring
        for member_name, member in wiring.members.items():
            if not is_within(member_name, name):
                continue
            yield member.at.path
            yield member.resolve(member.sadl) if member.sadl else None
            actor = wiring.actors.get(member_name)
            if actor is None:
                continue
            for port in (*actor.inputs, *actor.outputs):
                yield port.resolve(port.sadl) if port.sadl else None
            if actor.data and actor.data.location:
                yield actor.data.resolve(actor.data.location)
