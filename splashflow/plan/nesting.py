"""Follows a workflow's references to a repository, and flattens the workflows nested in it.

A registered workflow is expanded in place. If it is the actor `site`, its own actor `pond` becomes
`site/pond`.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from splashflow.errors import Problems, invalid, shown, suggest
from splashflow.plan.loops.timeline import as_number
from splashflow.repository.entries import Entry, RepositoryFolder
from splashflow.spec.checks import check_unique
from splashflow.spec.reader import read
from splashflow.spec.rules import Unit
from splashflow.spec.workflow import Link, Loop, Member, Response, Workflow

NAME = r"\w[\w -]{0,99}"
"""The pattern of an actor's or a loop's name."""
NAME_REMEDY = "use up to 100 letters, digits, spaces, - and _"
NO_INITIAL = "none"
"""The `initial` of a link whose target starts without that input."""


@dataclass
class Flat:
    """A workflow in which each nested workflow is replaced by its actors and links."""

    members: dict[str, Member] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    """Every link, with those of inner workflows first."""
    loops: dict[str, Loop] = field(default_factory=dict)
    groups: dict[str, list[Response]] = field(default_factory=dict)
    """The responses of each actor that is itself a workflow."""
    entries: dict[str, tuple[Entry, Path]] = field(default_factory=dict)
    """For each actor that is from a repository, its entry and the folder of its files."""
    units: dict[Path | None, tuple[Unit, ...]] = field(default_factory=dict)
    """The units that each workflow defines, by the workflow's file."""

    def response(self, response: Response) -> Response:
        """Resolve a response that refers to a response of a nested workflow.

        Such a response has the nested workflow as its source, and names the inner response as its
        field. Any other response is returned as it is.
        """
        inner = {candidate.name: candidate for candidate in self.groups.get(response.source, ())}
        if not inner or response.function:
            return response
        name = response.field or response.name
        if name not in inner:
            message = f'{response.source} has no response "{name}"'
            raise invalid(
                message,
                f'{suggest(name, inner)} Or name an output: from="{response.source}.ACTOR.PORT"',
            )
        if inner[name].is_computed:
            message = f'"{name}" is computed from other responses of {response.source}'
            raise invalid(message, "take those, and write its expression or ratio here")
        unit = response.unit or inner[name].unit
        if response.reduce or response.where or (inner[name].function and unit != inner[name].unit):
            message = (
                f'"{name}" is a response of {response.source}, and cannot be changed like this'
            )
            raise invalid(message, f'take it from an output: from="{response.source}.ACTOR.PORT"')
        changes = {"name": response.name, "unit": unit}
        changes["undefined"] = response.undefined or inner[name].undefined
        statistic = response.model_dump(include={"statistic", "level", "above", "below"})
        if any(part is not None for part in statistic.values()):
            changes |= statistic
        elif inner[name].statistic == "probability" and unit != inner[name].unit:
            message = f'the bounds of "{name}" are in its own unit'
            raise invalid(message, "remove the unit, or give the statistic and its bounds here")
        return self.response(inner[name]).model_copy(update=changes)


def top_level_actor(address: str) -> str:
    """Return the top-level actor of an address: `site`, for `site.pond.rain` or `site/pond`."""
    return address.partition(".")[0].partition("/")[0]


def is_within(name: str, actor: str) -> bool:
    """Return whether `name` is the actor itself, or is nested in it."""
    return name == actor or name.startswith(f"{actor}/")


def repository_of(workflow: Workflow) -> RepositoryFolder:
    """Return the repository in which a workflow's references are looked up.

    A registered workflow always uses the repository that holds it.
    """
    at = workflow.at
    stated = workflow.resolve(workflow.repository) if workflow.repository else None
    holder = RepositoryFolder.holding(at.path) if at.path else None
    return holder or RepositoryFolder.near(at.folder, stated)


def flatten(workflow: Workflow, problems: Problems) -> Flat:
    """Expand every nested workflow, and give each registered actor the path of its SADL."""
    flat = Flat()
    _add_workflow(flat, workflow, "", None, problems)
    return flat


def _add_workflow(
    flat: Flat, workflow: Workflow, prefix: str, around: str | None, problems: Problems
) -> None:
    """Add a workflow's actors, links and loops to `flat`, with `prefix` before their names.

    `around` is the loop that the whole workflow is an actor of, if any.
    """
    check_unique(workflow.members, "actor", problems)
    check_unique(workflow.loops, "loop", problems)
    flat.units[workflow.at.path] = workflow.units
    for loop in workflow.loops:
        if around:
            message = f"{prefix[:-1]} has a loop of its own, so it cannot be in the loop {around}"
            problems.error(loop.at, message, "put all their actors in one loop")
        else:
            flat.loops[prefix + loop.name] = _nested_loop(loop, prefix)
    for stated in workflow.members:
        own_loop = None if stated.loop is None else prefix + stated.loop
        member = stated.model_copy(update={"loop": around or own_loop})
        name = prefix + member.name
        if not re.fullmatch(NAME, member.name):
            problems.error(member.at, f'an actor cannot be named "{member.name}"', NAME_REMEDY)
        # If a check fails, the actor stays known by name, but has no SADL to load.
        flat.members[name] = member.model_copy(update={"sadl": None})
        with problems.catching(member.at):
            _check_source(member)
            if member.ref is None:
                flat.members[name] = member
            else:
                _add_registered(flat, name, member, repository_of(workflow), problems)
    flat.links += [_nested_link(link, prefix) for link in workflow.links]


def _nested_loop(loop: Loop, prefix: str) -> Loop:
    if loop.until is None:
        return loop
    until = loop.until.model_copy(update={"source": prefix + loop.until.source})
    return loop.model_copy(update={"until": until})


def _nested_link(link: Link, prefix: str) -> Link:
    names = {"source": prefix + link.source, "target": prefix + link.target}
    if output := initial_output(link):
        names["initial"] = prefix + output
    return link.model_copy(update=names)


def initial_output(link: Link) -> str | None:
    """Return the dataset or output that a link names as its initial value, if it names one."""
    if link.initial is None or link.initial == NO_INITIAL or as_number(link.initial) is not None:
        return None
    return link.initial


def _check_source(member: Member) -> None:
    """Check that an actor comes either from a SADL file or from a repository."""
    if not (member.built or member.withheld) and (member.sadl is None) == (member.ref is None):
        fault = "both sadl and ref" if member.ref else "no sadl"
        message = f'the actor "{member.name}" has {fault}'
        raise invalid(message, 'give it either sadl="FILE", or ref="NAME" version="VERSION"')
    if member.version and member.ref is None:
        raise invalid("only an actor from a repository has a version here", "remove it")


def _add_registered(
    flat: Flat, name: str, member: Member, repository: RepositoryFolder, problems: Problems
) -> None:
    """Add the model, dataset, mapper or whole workflow that a member refers to."""
    entry = repository.entry(member.ref or "", member.version)
    path = repository.file(entry)
    if member.version is None:
        message = f"{name} is the latest {entry.name}, so a new version would change the results"
        problems.warn(member.at, message, f'add version="{entry.version}"')
    is_top_level = "/" not in name
    edited = repository.edited_original(entry) if is_top_level else None
    if edited:
        problems.warn(
            member.at,
            f"{name} is the registered copy {entry}, without the later changes to {shown(edited)}",
            "to use them, register it again and name the new version",
        )
    flat.entries[name] = entry, repository.folder(entry)
    if entry.kind != "workflow":
        flat.members[name] = member.model_copy(update={"sadl": str(path)})
    elif inner := read(path, Workflow, problems):
        del flat.members[name]
        flat.groups[name] = [
            response.model_copy(update={"source": f"{name}/{response.source}"})
            for response in inner.responses
        ]
        if _sets_parameters(inner):
            message = f"the experiment in {entry} is not used, so {name} has its SADL's defaults"
            problems.warn(member.at, message, "set its parameters in this workflow's experiment")
        _add_workflow(flat, inner, f"{name}/", member.loop, problems)


def _sets_parameters(workflow: Workflow) -> bool:
    """Return whether the experiment inside a workflow gives any parameter a value."""
    eml = workflow.eml
    if eml is None:
        return False
    has_levels = any(condition.levels for condition in eml.conditions)
    return bool(eml.factors or eml.submodels or eml.uncertain or has_levels)
