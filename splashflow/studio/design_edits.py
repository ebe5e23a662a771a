"""Apply the designer's changes of factors and conditions to the tree of an experiment."""

import shlex

from pydantic import BaseModel

from splashflow.errors import invalid
from splashflow.plan.experiment import Condition
from splashflow.plan.graph import Graph
from splashflow.plan.loading import Project
from splashflow.plan.parameters import Parameter, Parameters, unquoted
from splashflow.spec.editing import Tree
from splashflow.spec.reader import split_words
from splashflow.store.manifest import settings as stored_levels
from splashflow.studio import references
from splashflow.studio.factors import (
    Setting,
    design_factors,
    design_of,
    eml_of,
    label_of,
    settings_of,
    uncertain_elements,
)
from splashflow.studio.inspection import Inspection

# The number of points that a design starts with when it is chosen.
_STARTING_POINTS = {"latin-hypercube": 16, "sobol": 16}
_OF_LEVELS = ("full-factorial", "fractional-factorial", "plackett-burman")


class FactorChange(BaseModel):
    """Sets a parameter's levels as the user typed them, its distribution, or whether it is varied.

    A parameter with a distribution is an uncertain input, unless it is varied.
    """

    name: str
    others: list[str] = []
    """Further parameters that get the same levels."""
    levels: str | None = None
    distribution: str | None = None
    varied: bool | None = None


class Cell(BaseModel):
    """Sets one condition's replications, or its value of a factor."""

    no: int
    factor: str | None = None
    value: str


class Change(BaseModel):
    """One edit in the designer. The page sets just one of these fields."""

    factor: FactorChange | None = None
    design: dict[str, str] | None = None
    """Attributes to set on <design>."""
    cell: Cell | None = None
    copy_of: int | None = None
    """The number of a condition to copy."""
    remove: int | None = None
    """The number of a condition to remove."""
    drop_unknown: bool = False
    """Remove the factors and actors that the workflow no longer has."""


def apply_change(inspection: Inspection, root: Tree, change: Change) -> Tree:
    """Make a change in the tree of an EML file or a workflow, and return that tree."""
    project = inspection.project
    if project is None:
        raise invalid("the experiment cannot be read", "correct it under Files")
    eml = eml_of(root)
    if change.drop_unknown:
        references.drop_unknown(eml, project.plan.graph)
    elif change.factor and _is_about_draws(project, eml, change.factor):
        _set_uncertain(project, eml, change.factor.name, change.factor.distribution)
    elif change.factor or change.design is not None:
        _change_design(project, eml, change)
    else:
        _change_conditions(project, eml, change)
    return root


def _is_about_draws(project: Project, eml: Tree, change: FactorChange) -> bool:
    """Whether a change only sets the distribution of a parameter that has no levels."""
    setting = settings_of(project, eml).get(change.name)
    return change.distribution is not None and setting == Setting([], False)


def _set_uncertain(project: Project, eml: Tree, label: str, distribution: str | None) -> None:
    """Make a parameter an uncertain input. With no distribution, it ceases to be one."""
    parameters = project.plan.graph.parameters
    element = uncertain_elements(parameters, eml).get(label)
    if distribution and element:
        element.set(distribution=distribution)
    elif distribution:
        eml.children.append(
            Tree(tag="uncertain", attrs={"name": label, "distribution": distribution})
        )
    elif element:
        eml.children.remove(element)
        for correlation in eml.all("correlation"):
            between = split_words(correlation.attrs.get("between", ""))
            if label in [label_of(parameters, name) for name in between]:
                eml.children.remove(correlation)


def _change_design(project: Project, eml: Tree, change: Change) -> None:
    """Change a factor or the design. Listed conditions, or a table of them, give way to a design."""
    parameters = project.plan.graph.parameters
    settings = settings_of(project, eml)
    if factor := change.factor:
        for name in (factor.name, *factor.others):
            parameter = parameters.find(name)
            label = parameters.labels[parameter]
            settings[label] = _changed_setting(settings[label], factor, parameter)
            # A parameter is either drawn or given levels.
            is_drawn = factor.distribution and not settings[label].varied
            _set_uncertain(project, eml, label, factor.distribution if is_drawn else None)
    _declare_levels(project.plan.graph, eml, settings)
    # The factors that the design already names keep their order.
    labels = dict.fromkeys([*design_factors(project), *settings])
    varied = [label for label in labels if label in settings and settings[label].varied]
    old_design = design_of(project.stated)
    design = old_design | (change.design or {})
    design_type = design["type"].replace("table", "full-factorial")
    has_distribution = any(setting.distribution for setting in settings.values())
    if has_distribution and change.factor and design_type in _OF_LEVELS:
        design_type = "latin-hypercube"
    if design_type != old_design["type"]:
        design = {
            "replications": design["replications"],
            "points": _STARTING_POINTS.get(design_type),
        }
    eml.drop("experiments")
    element = eml.child("design")
    element.set(
        type=design_type,
        factors=shlex.join(varied),
        resolution=design.get("resolution"),
        points=design.get("points"),
        replications=design.get("replications"),
    )
    element.set(uri=None, decimal=None, encoding=None, sheet=None)  # only a table has these
    if not varied:
        references.vary_nothing(eml)


def _changed_setting(old: Setting, change: FactorChange, parameter: Parameter) -> Setting:
    if change.distribution is not None:
        return Setting([], old.varied, change.distribution if old.varied else None)
    if change.levels is not None:
        # A comma only counts before a space: 2,500 must not become two levels.
        levels = [word.removesuffix(",") for word in split_words(change.levels) if word != ","]
        return Setting(levels, len(levels) > 1 or (old.varied and not levels))
    if change.varied:
        return Setting(list(parameter.field.experiment_default_values), True)
    return Setting([], False)


def _declare_levels(graph: Graph, eml: Tree, settings: dict[str, Setting]) -> None:
    """Make <experiment-factors> hold just these levels.

    A factor that is there keeps its place. A pattern gives way to the factors that it stands for.
    """
    to_declare = {
        label: each for label, each in settings.items() if each.levels or each.distribution
    }
    for names, factor, parent in list(references.declared(eml)):
        label = label_of(graph.parameters, *names)
        if label in to_declare:
            _set_values(factor, to_declare.pop(label))
        elif references.labels_named(graph, *names):
            parent.children.remove(factor)
    declarations = eml.child("experiment-factors")
    for label, setting in to_declare.items():
        factor = Tree(tag="factor", attrs={"name": label})
        _set_values(factor, setting)
        declarations.children.append(factor)
    if not declarations.children:
        eml.drop("experiment-factors")


def _set_values(factor: Tree, setting: Setting) -> None:
    """Give a <factor> its distribution or levels, keeping the elements of those that it has."""
    old = {unquoted(value.text): value for value in factor.all("value")}
    values = [old.pop(text, Tree(tag="value", text=_quoted(text))) for text in setting.levels]
    factor.children = values
    factor.set(distribution=setting.distribution)


def _quoted(text: str) -> str:
    """Add a pair of quotes to a text that has its own, since the reader drops one pair."""
    return f'"{text}"' if unquoted(text) != text else text


def _change_conditions(project: Project, eml: Tree, change: Change) -> None:
    """Change, copy or remove one condition. A design's conditions are first written out."""
    if not project.stated.conditions:
        _list_conditions(project, eml)
    listed = eml.child("experiments")
    conditions = {
        _number(condition, position): condition
        for position, condition in enumerate(listed.all("condition"), 1)
    }
    no = change.cell.no if change.cell else change.copy_of or change.remove
    if no is None or no not in conditions:
        raise invalid(f"there is no condition {no}")
    if change.remove and len(conditions) == 1:
        raise invalid("an experiment keeps one condition at least")
    chosen = conditions[no]
    if change.cell:
        if change.cell.factor:
            _set_level(project.plan.graph.parameters, chosen, change.cell.factor, change.cell.value)
        else:
            chosen.set(replication=change.cell.value)
        return
    # A condition with no number is numbered by its position, which is about to change.
    for number, condition in conditions.items():
        condition.set(no=number)
    if change.remove:
        listed.children.remove(chosen)
    else:
        copy = chosen.model_copy(deep=True, update={"id": None})
        copy.set(no=max(conditions) + 1)
        listed.children.append(copy)


def _set_level(parameters: Parameters, condition: Tree, label: str, value: str) -> None:
    """Set a factor's level in a <condition>. An empty value removes the factor from it."""
    for factor in condition.all("factor"):
        if label_of(parameters, factor.attrs.get("name", "")) == label:
            break
    else:
        factor = Tree(tag="factor", attrs={"name": label})
        condition.children.append(factor)
    factor.set(value=_quoted(value), path=None)
    condition.children = [child for child in condition.children if "value" in child.attrs]


def _number(condition: Tree, position: int) -> int:
    try:
        return int(condition.attrs.get("no", position))
    except ValueError:
        message = f'a condition cannot be numbered "{condition.attrs["no"]}"'
        raise invalid(message, "give it a whole number, under Files") from None


def _list_conditions(project: Project, eml: Tree) -> None:
    """Replace the design with a list of the conditions that it makes."""
    if not project.blocks:
        raise invalid(
            "the conditions cannot be listed while there are problems", "correct them first"
        )
    eml.drop("design")
    conditions = project.plan.experiment.conditions
    eml.child("experiments").children = [_element(project, condition) for condition in conditions]


def _element(project: Project, condition: Condition) -> Tree:
    element = Tree(tag="condition")
    element.set(no=condition.no, replication=condition.replications)
    for name, value, path in stored_levels(project.plan, condition, project.stated.at.folder):
        attributes = {"name": name, "value": value}
        if path:
            attributes["path"] = path
        element.children.append(Tree(tag="factor", attrs=attributes))
    return element
