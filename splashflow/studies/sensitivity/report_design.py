"""What `splashflow design` shows: the parameters, the conditions, and a two-level design's aliases."""

from pathlib import Path
from typing import Any

from splashflow.plan.distributions import written
from splashflow.plan.loading import Project
from splashflow.plan.parameters import Parameter
from splashflow.report.layout import plural, table
from splashflow.report.study import Report
from splashflow.stats import factorial
from splashflow.store import manifest
from splashflow.studies.sensitivity import report_effects
from splashflow.studies.sensitivity.effects import TwoLevel, two_level
from splashflow.tables.cells import format_value

_IS_FACTOR = {True: "yes", False: "no", None: "may be"}


def report(project: Project) -> Report:
    """Describe the project's design. Nothing needs to have run."""
    conditions = project.plan.experiment.conditions
    levels = manifest.describe(project, project.blocks).conditions
    parameters = [describe_parameter(project, p) for p in project.plan.graph.parameters.all]
    data = {
        "parameters": parameters,
        "conditions": [
            {"no": c.no, "factors": levels[c.no], "replications": c.replications}
            for c in conditions
        ],
    }
    header = ("condition", *levels[conditions[0].no], "replications")
    rows = [(c.no, *levels[c.no].values(), c.replications) for c in conditions]
    total = sum(condition.replications for condition in conditions)
    answer = Report(
        f"{plural(len(conditions), 'condition')}, {plural(total, 'replication')}",
        f"{_parameter_table(parameters)}\n\n{table(header, rows)}",
        data,
    )
    if design := two_level(project.plan.experiment):
        labels = project.plan.graph.parameters.labels
        _add_aliases(answer, design, [labels[factor] for factor in design.factors])
    return answer


def describe_parameter(project: Project, parameter: Parameter) -> dict[str, Any]:
    """Return a parameter's entry in the JSON output."""
    field = parameter.field
    designed = project.plan.experiment.designed.get(parameter, ())
    levels = [format_value(manifest.level(value)) for value in designed]
    graph = project.plan.graph
    spread = {domain.parameter: domain.distribution for domain in project.plan.experiment.domains}
    distribution = graph.uncertain.drawn.get(parameter) or spread.get(parameter)
    return {
        "name": project.plan.graph.parameters.labels[parameter],
        "actor": parameter.owner,
        "default": parameter.default,
        "levels": list(field.experiment_default_values) or levels,
        "factor": True if parameter in spread else field.experiment_factor,
        "distribution": written(distribution, Path.cwd()) if distribution else None,
        "uncertain": parameter in graph.uncertain.drawn,
        **field.model_dump(include={"datatype", "unit", "min", "max", "description"}),
    }


def _parameter_table(parameters: list[dict[str, Any]]) -> str:
    header = ("parameter", "actor", "type", "unit", "default", "levels", "factor")
    rows = [
        (
            parameter["name"],
            parameter["actor"],
            parameter["datatype"],
            parameter["unit"] or "",
            parameter["default"] or "",
            parameter["distribution"] or " ".join(parameter["levels"]),
            "drawn" if parameter["uncertain"] else _IS_FACTOR[parameter["factor"]],
        )
        for parameter in parameters
    ]
    return table(header, rows, header)


def _add_aliases(answer: Report, design: TwoLevel, names: list[str]) -> None:
    """Add the resolution, and what main effects and two-factor interactions are aliased with."""
    contrasts = [c for c in factorial.contrasts(design.signs) if len(c.term) <= 2]
    aliases = {
        report_effects.term_name(contrast.term, names): report_effects.aliases(contrast, names)
        for contrast in contrasts
    }
    answer.data |= {"resolution": factorial.resolution(design.signs), "aliases": aliases}
    answer.conclusion += f", resolution {report_effects.roman(design.signs)}"
    lines = [" = ".join([term, *others]) for term, others in aliases.items() if others]
    if any(0 < abs(weight) < 1 for contrast in contrasts for weight, _ in contrast.aliases):
        caveat = "Main effects are also partly aliased with interactions of other factors."
        lines.append(caveat)
        answer.notes.append(caveat)
    if lines:
        answer.details += "\n\n" + "\n  ".join(["Aliases, up to two factors:", *lines])
