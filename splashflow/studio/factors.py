"""The designer's factors and conditions, read from EML and written to it."""

import math
import shlex
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from splashflow.errors import invalid
from splashflow.plan.experiment import Condition, unquoted
from splashflow.plan.loading import Project
from splashflow.plan.parameters import Parameter, Parameters
from splashflow.spec.editing import Tree
from splashflow.spec.eml import Eml
from splashflow.spec.reader import split_words
from splashflow.store.manifest import level, settings
from splashflow.studio import references
from splashflow.studio.inspection import Inspection
from splashflow.tables.cells import format_value

_POINTS = {"latin-hypercube": 16, "sobol": 16}


@dataclass(frozen=True)
class Setting:
    """How one parameter is treated. With no levels and not varied, it has its default."""

    levels: list[str]
    varied: bool


class FactorChange(BaseModel):
    name: str
    levels: str | None = None
    varied: bool | None = None


class Cell(BaseModel):
    """Sets one condition's replications, or its value of a factor."""

    no: int
    factor: str | None = None
    value: str


class Change(BaseModel):
    factor: FactorChange | None = None
    design: dict[str, str] | None = None
    cell: Cell | None = None
    copy_of: int | None = None
    remove: int | None = None
    drop_unknown: bool = False


def is_listed(eml: Eml) -> bool:
    """A lone condition that sets nothing only holds the number of replications."""
    return len(eml.conditions) > 1 or any(one.levels for one in eml.conditions)


def design_of(eml: Eml) -> dict[str, Any]:
    if eml.design:
        return eml.design.model_dump(
            include={"type", "resolution", "points", "replications", "uri"}
        )
    count = max((one.replication or 0 for one in eml.conditions), default=0)
    return {"type": "full-factorial", "replications": count or None}


def row_of(project: Project, condition: Condition) -> dict[str, Any]:
    planned = project.plan.experiment
    values = planned.values(condition)
    levels = [_text(values[one]) if one in values else "" for one in planned.varied]
    return {"no": condition.no, "levels": levels, "replications": condition.replications}


def _text(value: Any) -> str:
    text = format_value(level(value))
    return text.removesuffix(".0") if isinstance(value, float) else text


def eml_of(root: Tree) -> Tree:
    return root if root.tag == "eml" else root.child("eml")


def _label(parameters: Parameters, *names: str) -> str | None:
    parameter = references.found(parameters, *names)
    return parameters.labels[parameter] if parameter else None


def settings_of(project: Project, eml: Tree) -> dict[str, Setting]:
    """As the engine reads them."""
    parameters, design = project.plan.graph.parameters, project.stated.design
    if is_listed(project.stated) or (design and design.type == "table"):
        return dict.fromkeys(parameters.labels.values(), Setting([], False)) | _from_conditions(
            project
        )
    declared = {
        _label(parameters, *names): [unquoted(value.text) for value in factor.all("value")]
        for names, factor, _ in references.declared(eml)
    }
    marked = [label for one, label in parameters.labels.items() if one.field.experiment_factor]
    named = [_label(parameters, name) for name in design.factors] if design else []
    chosen = named or [*declared] or (marked if design else [])
    found = {}
    for one, label in parameters.labels.items():
        levels = declared.get(label, [])
        varied = label in chosen and (label in named or len(levels) != 1)
        if varied:
            levels = levels or list(one.field.experiment_default_values)
        found[label] = Setting(levels * (varied or len(levels) == 1), varied)
    return found


def changed(seen: Inspection, root: Tree, change: Change) -> Tree:
    if (project := seen.project) is None:
        raise invalid("the experiment cannot be read", "mend it under Files")
    eml = eml_of(root)
    if change.drop_unknown:
        references.drop_unknown(eml, project.plan.graph)
    elif change.factor or change.design is not None:
        _redesign(project, eml, change)
    else:
        _relist(project, eml, change)
    return root


def _redesign(project: Project, eml: Tree, change: Change) -> None:
    parameters, stated = project.plan.graph.parameters, project.stated
    own = settings_of(project, eml)
    if change.factor:
        parameter = parameters.find(change.factor.name)
        label = parameters.labels[parameter]
        own[label] = _adjusted(own[label], change.factor, parameter)
    _declare(parameters, eml, own)
    was = [_label(parameters, name) for name in stated.design.factors] if stated.design else []
    varied = [name for name in dict.fromkeys([*was, *own]) if name in own and own[name].varied]
    design = design_of(stated) | (change.design or {})
    kind = design["type"].replace("table", "full-factorial")
    if kind != design_of(stated)["type"]:
        design = {"replications": design["replications"], "points": _POINTS.get(kind)}
    eml.drop("experiments")
    sizes = {part: design.get(part) for part in ("resolution", "points", "replications")}
    table = dict.fromkeys(("uri", "decimal", "encoding", "sheet"))
    eml.child("design").set(type=kind, factors=shlex.join(varied), **sizes, **table)
    if not varied:
        references.vary_nothing(eml)


def _adjusted(old: Setting, change: FactorChange, parameter: Parameter) -> Setting:
    if change.levels is not None:
        # A comma only counts before a space: 2,500 must not become two levels.
        levels = [word.removesuffix(",") for word in split_words(change.levels) if word != ","]
        return Setting(levels, len(levels) > 1 or (old.varied and not levels))
    suggested = list(parameter.field.experiment_default_values)
    return Setting(suggested, True) if change.varied else Setting([], False)


def _declare(parameters: Parameters, eml: Tree, settings: dict[str, Setting]) -> None:
    """<experiment-factors> is made to hold just these levels, each where it already stands."""
    waiting = {name: one.levels for name, one in settings.items() if one.levels}
    for names, factor, parent in list(references.declared(eml)):
        if (label := _label(parameters, *names)) in waiting:
            _set_values(factor, waiting.pop(label))
        elif label is not None:
            parent.children.remove(factor)
    for name, levels in waiting.items():
        _set_values(_new_factor(eml, name), levels)
    if not eml.child("experiment-factors").children:
        eml.drop("experiment-factors")


def _from_conditions(project: Project) -> dict[str, Setting]:
    planned, labels = project.plan.experiment, project.plan.graph.parameters.labels
    rows = [row_of(project, one)["levels"] for one in planned.conditions]
    levels = [list(dict.fromkeys(filter(None, column))) for column in zip(*rows, strict=True)]
    if math.prod(map(len, levels)) > 2 * len(
        rows
    ):  # they are far from a grid, so only their ranges are kept
        levels = [
            [min(own, key=float), max(own, key=float)]
            if one.field.numeric and len(own) > 2
            else own
            for one, own in zip(planned.varied, levels, strict=True)
        ]
    return {
        labels[one]: Setting(own, len(own) > 1)
        for one, own in zip(planned.varied, levels, strict=True)
    }


def _new_factor(eml: Tree, name: str) -> Tree:
    eml.child("experiment-factors").children.append(
        factor := Tree(tag="factor", attrs={"name": name})
    )
    return factor


def _set_values(factor: Tree, levels: list[str]) -> None:
    old = {unquoted(value.text): value for value in factor.all("value")}
    factor.children = [old.pop(text, Tree(tag="value", text=_quoted(text))) for text in levels]


def _quoted(text: str) -> str:
    """The reader drops one pair of quotes."""
    return f'"{text}"' if unquoted(text) != text else text


def _relist(project: Project, eml: Tree, change: Change) -> None:
    """The conditions of a design are first written out."""
    planned, parameters = project.plan.experiment, project.plan.graph.parameters
    if not project.stated.conditions:
        if not project.blocks:
            raise invalid(
                "the conditions cannot be listed while there are problems", "mend them first"
            )
        eml.drop("design")
        eml.child("experiments").children = [_written(project, one) for one in planned.conditions]
    listed = eml.child("experiments")
    by_no = {_number(one, place): one for place, one in enumerate(listed.all("condition"), 1)}
    no = change.cell.no if change.cell else change.copy_of or change.remove
    if no is None or no not in by_no:
        raise invalid(f"there is no condition {no}")
    if change.remove and len(by_no) == 1:
        raise invalid("an experiment keeps one condition at least")
    if (cell := change.cell) and cell.factor:
        levels = by_no[no].all("factor")
        own = next(
            (f for f in levels if _label(parameters, f.attrs.get("name", "")) == cell.factor), None
        )
        if own is None:
            by_no[no].children.append(own := Tree(tag="factor", attrs={"name": cell.factor}))
        own.set(value=_quoted(cell.value), path=None)
        by_no[no].children = [child for child in by_no[no].children if "value" in child.attrs]
    elif cell:
        by_no[no].set(replication=cell.value)
    else:
        for number, condition in by_no.items():
            condition.set(no=number)
        if change.remove:
            listed.children.remove(by_no[no])
        else:
            listed.children.append(twin := by_no[no].model_copy(deep=True, update={"id": None}))
            twin.set(no=max(by_no) + 1)


def _number(condition: Tree, place: int) -> int:
    try:
        return int(condition.attrs.get("no", place))
    except ValueError:
        message = f'a condition cannot be numbered "{condition.attrs["no"]}"'
        raise invalid(message, "give it a whole number, under Files") from None


def _written(project: Project, condition: Condition) -> Tree:
    tree = Tree(tag="condition")
    tree.set(no=condition.no, replication=condition.replications)
    for name, value, path in settings(project.plan, condition, project.stated.at.folder):
        tree.children.append(factor := Tree(tag="factor", attrs={"name": name, "value": value}))
        factor.attrs |= {"path": path} if path else {}
    return tree
