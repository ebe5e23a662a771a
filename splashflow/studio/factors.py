"""The designer's factors and conditions, as they are read from an experiment."""

import math
from dataclasses import dataclass
from typing import Any

from splashflow.plan.experiment import Condition
from splashflow.plan.loading import Project
from splashflow.plan.many_factors import is_pattern
from splashflow.plan.parameters import Parameters, unquoted
from splashflow.spec.editing import Tree
from splashflow.spec.eml import Eml
from splashflow.store.manifest import level
from splashflow.studio import references
from splashflow.studio.inspection import ignores_design
from splashflow.tables.cells import format_value

# Listed conditions count as a grid if a full one would have at most this many times as many.
_GRID_SLACK = 2


@dataclass(frozen=True)
class Setting:
    """How an experiment treats one parameter. With no levels and not varied, it has its default."""

    levels: list[str]
    varied: bool
    distribution: str | None = None
    """For a factor that is varied, the distribution that it has in place of levels."""


def is_listed(eml: Eml) -> bool:
    """Whether the experiment lists its conditions one by one.

    A lone condition that sets nothing does not count, as it only holds the number of replications.
    """
    return len(eml.conditions) > 1 or any(condition.levels for condition in eml.conditions)


def design_of(eml: Eml) -> dict[str, Any]:
    """Return the design's attributes. An experiment with no design has a full factorial's."""
    if eml.design:
        return eml.design.model_dump(
            include={"type", "resolution", "points", "replications", "uri"}
        )
    count = max((condition.replication or 0 for condition in eml.conditions), default=0)
    return {"type": "full-factorial", "replications": count or None}


def row_of(project: Project, condition: Condition) -> dict[str, Any]:
    """Return a condition as a row of the designer's table, with a level for each varied factor."""
    planned = project.plan.experiment
    values = planned.values(condition)
    levels = [_text(values[factor]) if factor in values else "" for factor in planned.varied]
    return {"no": condition.no, "levels": levels, "replications": condition.replications}


def _text(value: Any) -> str:
    text = format_value(level(value))
    return text.removesuffix(".0") if isinstance(value, float) else text


def eml_of(root: Tree) -> Tree:
    """Return the <eml> element of an EML file or a workflow, adding one if a workflow has none."""
    return root if root.tag == "eml" else root.child("eml")


def label_of(parameters: Parameters, *names: str) -> str | None:
    """Return the label of the parameter that a factor names, or None if there is no such."""
    parameter = references.find_parameter(parameters, *names)
    return parameters.labels[parameter] if parameter else None


def uncertain_elements(parameters: Parameters, eml: Tree) -> dict[str | None, Tree]:
    """Return each <uncertain> by the label of its parameter."""
    elements = eml.all("uncertain")
    return {label_of(parameters, element.attrs.get("name", "")): element for element in elements}


def design_factors(project: Project) -> list[str]:
    """Return the labels of the factors that <design> names."""
    names = project.stated.design.factors if project.stated.design else ()
    return [label for name in names for label in references.labels_named(project.plan.graph, name)]


def _declarations(project: Project, eml: Tree) -> dict[str, Tree]:
    """Return the <factor> of each parameter that has one. A name wins over a pattern."""
    graph, elements = project.plan.graph, {}
    for names, factor, _ in references.declared(eml):
        for label in references.labels_named(graph, *names):
            if label not in elements or not is_pattern(names[0], graph):
                elements[label] = factor
    return elements


def settings_of(project: Project, eml: Tree) -> dict[str, Setting]:
    """Return every parameter's setting by its label, following the rules that planning follows."""
    parameters = project.plan.graph.parameters
    design = project.stated.design
    if is_listed(project.stated) or (design and design.type == "table"):
        defaults = dict.fromkeys(parameters.labels.values(), Setting([], False))
        return defaults | _settings_from_conditions(project)
    elements = _declarations(project, eml)
    declared = {
        label: [unquoted(value.text) for value in factor.all("value")]
        for label, factor in elements.items()
    }
    distributions = {label: factor.attrs.get("distribution") for label, factor in elements.items()}
    # The factors are those that the design names, or else those that the experiment declares, or
    # else, if there is a design or a study makes one, those that SADL marks.
    named = design_factors(project)
    factors = named or list(declared)
    if (design or ignores_design(project.stated)) and not factors:
        factors = [
            label
            for parameter, label in parameters.labels.items()
            if parameter.field.experiment_factor
        ]
    settings = {}
    for parameter, label in parameters.labels.items():
        levels = declared.get(label, [])
        if distributions.get(label) and label in factors:
            settings[label] = Setting([], True, distributions[label])
        elif label in named or (label in factors and len(levels) != 1):
            suggested = list(parameter.field.experiment_default_values)
            settings[label] = Setting(levels or suggested, True)
        elif len(levels) == 1:
            settings[label] = Setting(levels, False)
        else:
            settings[label] = Setting([], False)
    return settings


def _settings_from_conditions(project: Project) -> dict[str, Setting]:
    """Return the levels that listed conditions use, from which a design can be started.

    If the conditions are far from a grid, only the range of each numeric factor is kept.
    """
    planned = project.plan.experiment
    labels = project.plan.graph.parameters.labels
    rows = [row_of(project, condition)["levels"] for condition in planned.conditions]
    distinct = [list(dict.fromkeys(filter(None, column))) for column in zip(*rows, strict=True)]
    is_grid = math.prod(map(len, distinct)) <= _GRID_SLACK * len(rows)
    settings = {}
    for parameter, levels in zip(planned.varied, distinct, strict=True):
        if not is_grid and parameter.field.numeric and len(levels) > 2:
            levels = [min(levels, key=float), max(levels, key=float)]
        settings[labels[parameter]] = Setting(levels, len(levels) > 1)
    return settings
