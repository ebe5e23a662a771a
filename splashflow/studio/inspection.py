"""A workflow as it is on disk: as much of its plan as can be made, and whose each problem is."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from splashflow.errors import NOWHERE, Problem, Problems
from splashflow.plan.loading import Project, documents, survey
from splashflow.plan.nesting import is_within
from splashflow.plan.settings import Overrides
from splashflow.spec.editing import Tree
from splashflow.spec.workflow import Member, Workflow
from splashflow.studio.workspace import Workspace


class Inspection:
    def __init__(self, workspace: Workspace, path: Path, experiment: Path | None = None) -> None:
        self.workspace, self.path = workspace, path
        self.document = workspace.document(path)
        self.tree = Tree.model_validate(self.document["tree"] or {"tag": "workflow"})
        self.project: Project | None = None
        self._problems = problems = Problems()
        with problems.catching(NOWHERE):
            workflow, _ = documents(path, None, problems)
            self.project = survey(self._within(workflow), experiment, Overrides(), problems)

    @property
    def is_valid(self) -> bool:
        return not self._problems.errors

    def _within(self, workflow: Workflow) -> Workflow:
        """An actor from outside the folder is not read at all."""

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
        """Each with the ids of the workflow's elements that it is about."""
        found = (("error", self._problems.errors), ("warning", self._problems.warnings))
        return [
            self.workspace.problem(one, severity) | {"elements": self._elements(one)}
            for severity, own in found
            for one in own
        ]

    def _elements(self, problem: Problem) -> list[int | None]:
        if problem.at.path != self.path:
            return [
                actor.id
                for actor in self.tree.all("actor")
                if problem.at.path in set(self._files(actor.attrs.get("name", "")))
            ]
        on_line = [
            child
            for child in self.tree.children
            if any(below.line == problem.at.line for below in child.walk())
        ]
        # Where elements share a line, the message tells which is meant.
        words = set(re.findall(r"[\w.-]+", problem.message))
        is_link = problem.message.startswith("cannot link")
        named = [
            child
            for child in on_line
            if child.attrs.get("to" if is_link else "name", "")
            in {*words, *(w.split(".")[0] for w in words)}
        ]
        return [child.id for child in named or on_line]

    def _files(self, name: str) -> Iterator[Path | None]:
        if self.project is None:
            return
        wiring = self.project.plan.graph.wiring
        for own, member in wiring.members.items():
            if is_within(own, name):
                yield from (member.at.path, member.resolve(member.sadl) if member.sadl else None)
                actor = wiring.actors.get(own)
                for port in (*actor.inputs, *actor.outputs) if actor else ():
                    yield port.resolve(port.sadl) if port.sadl else None
                if actor and actor.data and actor.data.location:
                    yield actor.data.resolve(actor.data.location)
