"""A workflow's references to a repository, followed.

A registered workflow is laid out in place: as the actor `site`, its own `pond` becomes `site/pond`.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from splashflow.errors import Problems, invalid, shown, suggest
from splashflow.repository.entries import Entry, Shelves
from splashflow.spec.checks import check_unique
from splashflow.spec.reader import read
from splashflow.spec.rules import Unit
from splashflow.spec.workflow import Link, Member, Response, Workflow


@dataclass
class Flat:
    members: dict[str, Member] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    """Inner ones first."""
    groups: dict[str, list[Response]] = field(default_factory=dict)
    """Each workflow that is an actor, with its responses."""
    entries: dict[str, tuple[Entry, Path]] = field(default_factory=dict)
    """Of each actor that is from a repository, with the folder of its files."""
    units: dict[Path | None, tuple[Unit, ...]] = field(default_factory=dict)
    """By the file of the workflow that defines them."""

    def response(self, response: Response) -> Response:
        """One from a workflow as a whole, whose field names its response, stands for that."""
        inner = {one.name: one for one in self.groups.get(response.source, ())}
        if not inner or response.function:
            return response
        name = response.field or response.name
        if name not in inner:
            message = f'{response.source} has no response "{name}"'
            raise invalid(
                message,
                f'{suggest(name, inner)} Or name an output: from="{response.source}.ACTOR.PORT"',
            )
        unit = response.unit or inner[name].unit
        if response.reduce or response.where or (inner[name].function and unit != inner[name].unit):
            message = (
                f'"{name}" is a response of {response.source}, and cannot be changed like this'
            )
            raise invalid(message, f'take it from an output: from="{response.source}.ACTOR.PORT"')
        return self.response(inner[name]).model_copy(update={"name": response.name, "unit": unit})


def owner(address: str) -> str:
    """The workflow's own actor that `site.pond.rain` or `site/pond` is part of."""
    return address.partition(".")[0].partition("/")[0]


def is_within(name: str, actor: str) -> bool:
    return name == actor or name.startswith(f"{actor}/")


def shelves_of(workflow: Workflow) -> Shelves:
    at = workflow.at
    stated = workflow.resolve(workflow.repository) if workflow.repository else None
    return (at.path and Shelves.holding(at.path)) or Shelves.near(at.folder, stated)


def flatten(workflow: Workflow, problems: Problems) -> Flat:
    flat = Flat()
    _add(flat, workflow, "", problems)
    return flat


def _add(flat: Flat, workflow: Workflow, prefix: str, problems: Problems) -> None:
    check_unique(workflow.members, "actor", problems)
    flat.units[workflow.at.path] = workflow.units
    for member in workflow.members:
        name = prefix + member.name
        if not re.fullmatch(r"\w[\w -]{0,99}", member.name):
            remedy = "use up to 100 letters, digits, spaces, - and _"
            problems.error(member.at, f'an actor cannot be named "{member.name}"', remedy)
        flat.members[name] = member.model_copy(update={"sadl": None})
        with problems.catching(member.at):
            _check(member)
            if member.ref is None:
                flat.members[name] = member
            else:
                _follow(flat, name, member, shelves_of(workflow), problems)
    flat.links += [
        link.model_copy(update={"source": prefix + link.source, "target": prefix + link.target})
        for link in workflow.links
    ]


def _check(member: Member) -> None:
    if not (member.built or member.withheld) and (member.sadl is None) == (member.ref is None):
        message = (
            f'the actor "{member.name}" has {"both sadl and ref" if member.ref else "no sadl"}'
        )
        raise invalid(message, 'give it either sadl="FILE", or ref="NAME" version="VERSION"')
    if member.version and member.ref is None:
        raise invalid("only an actor from a repository has a version here", "remove it")


def _follow(flat: Flat, name: str, member: Member, shelves: Shelves, problems: Problems) -> None:
    entry = shelves.entry(member.ref or "", member.version)
    path = shelves.file(entry)
    if member.version is None:
        message = f"{name} is the latest {entry.name}, so a new version would change the results"
        problems.warn(member.at, message, f'add version="{entry.version}"')
    if "/" not in name and (edited := shelves.edited_original(entry)):
        problems.warn(
            member.at,
            f"{name} is the registered copy {entry}, without the later changes to {shown(edited)}",
            "to use them, register it again and name the new version",
        )
    flat.entries[name] = entry, shelves.folder(entry)
    if entry.kind != "workflow":
        flat.members[name] = member.model_copy(update={"sadl": str(path)})
    elif inner := read(path, Workflow, problems):
        del flat.members[name]
        flat.groups[name] = [
            one.model_copy(update={"source": f"{name}/{one.source}"}) for one in inner.responses
        ]
        if (own := inner.eml) and (
            own.factors or own.submodels or any(one.levels for one in own.conditions)
        ):
            message = f"the experiment in {entry} is not used, so {name} has its SADL's defaults"
            problems.warn(member.at, message, "set its parameters in this workflow's experiment")
        _add(flat, inner, f"{name}/", problems)
