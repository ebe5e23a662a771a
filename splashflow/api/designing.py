"""Make a design, and look at it, without running anything."""

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence, Sized
from pathlib import Path
from typing import Any, Unpack

from splashflow.api.builder import PathLike, Workflow, as_text, make
from splashflow.api.request import Options, Request
from splashflow.api.study import Study
from splashflow.errors import invalid, shown
from splashflow.plan.loading import Project, Revision
from splashflow.plan.parameters import Parameter
from splashflow.report.layout import plural, table
from splashflow.report.study import Report
from splashflow.spec import eml
from splashflow.spec import workflow as spec
from splashflow.spec.element import loose
from splashflow.stats import factorial
from splashflow.store import manifest, provenance
from splashflow.store.new_files import write_new
from splashflow.studies.sensitivity import report_effects
from splashflow.studies.sensitivity.effects import two_level
from splashflow.tables.cells import format_value

Factors = Sequence[str] | Mapping[str, Sequence[Any]]


def design(
    workflow: PathLike | Workflow,
    type: str | None = None,
    factors: Factors = (),
    *,
    resolution: int | str | None = None,
    points: int | None = None,
    write: PathLike | None = None,
    **options: Unpack[Options],
) -> Study:
    """List every parameter and the conditions, as `splashflow design` does. `write` saves them as EML.

    `factors` are names, or names with their levels. With no `type` and none of them, the
    conditions are those of the workflow's own experiment.
    """
    asked = type or factors or resolution or points
    project = Request(workflow, options).load(
        redesign(type, factors, resolution, points) if asked else None
    )
    conditions = project.plan.experiment.conditions
    levels = manifest.describe(project, project.blocks).conditions
    parameters = [listed_parameter(project, one) for one in project.plan.graph.parameters.all]
    data: dict[str, Any] = {
        "parameters": parameters,
        "conditions": [
            {"no": c.no, "factors": levels[c.no], "replications": c.replications}
            for c in conditions
        ],
    }
    header = ("parameter", "actor", "type", "unit", "default", "levels", "factor")
    marks = {True: "yes", False: "no", None: "may be"}
    rows = [
        (
            p["name"],
            p["actor"],
            p["datatype"],
            p["unit"] or "",
            p["default"] or "",
            " ".join(p["levels"]),
            marks[p["factor"]],
        )
        for p in parameters
    ]
    listing = [(c.no, *levels[c.no].values(), c.replications) for c in conditions]
    details = [
        table(header, rows, header),
        table(("condition", *levels[conditions[0].no], "replications"), listing),
    ]
    total = sum(condition.replications for condition in conditions)
    conclusion = f"{plural(len(conditions), 'condition')}, {plural(total, 'replication')}"
    if two := two_level(project.plan.experiment):
        names = [project.plan.graph.parameters.labels[factor] for factor in two.factors]
        low_order = [one for one in factorial.contrasts(two.signs) if len(one.term) <= 2]
        found = {
            report_effects.term_name(one.term, names): report_effects.aliases(one, names)
            for one in low_order
        }
        data |= {"resolution": factorial.resolution(two.signs), "aliases": found}
        conclusion += f", resolution {report_effects.roman(two.signs)}"
        chains = [" = ".join([term, *others]) for term, others in found.items() if others]
        if any(0 < abs(weight) < 1 for one in low_order for weight, _ in one.aliases):
            chains.append(
                "Main effects are also partly aliased with interactions of other factors."
            )
        details += ["\n  ".join(["Aliases, up to two factors:", *chains])] * bool(chains)
    if write:
        path = Path(write).resolve()
        write_new({path: provenance.experiment_eml(project.plan, path.parent)})
        details.append(f"Wrote {shown(path)}")
    return Study(Report(conclusion, "\n\n".join(details), data), None)


def listed_parameter(project: Project, parameter: Parameter) -> dict[str, Any]:
    field, experiment = parameter.field, project.plan.experiment
    own = [format_value(manifest.level(value)) for value in experiment.designed.get(parameter, ())]
    return {
        "name": project.plan.graph.parameters.labels[parameter],
        "actor": parameter.owner,
        "default": parameter.default,
        "levels": list(field.experiment_default_values) or own,
        "factor": True if own else field.experiment_factor,
        **field.model_dump(include={"datatype", "unit", "min", "max", "description"}),
    }


def redesign(
    kind: str | None,
    factors: Factors,
    resolution: int | str | None = None,
    points: int | None = None,
) -> Revision:
    """Replaces an experiment's design. Its factors and their levels stay, unless others are given."""
    sizes = {"resolution": resolution and str(resolution), "points": points}
    stated = named_levels(factors)
    levels = {
        name: tuple(f'"{as_text(v)}"' for v in own) for name, own in stated.items() if len(own)
    }
    return functools.partial(_redesigned, kind, list(stated), levels, sizes)


def named_levels(factors: Factors) -> dict[str, Sequence[Any]]:
    if not isinstance(factors, Mapping):
        return dict.fromkeys([factors] if isinstance(factors, str) else factors, ())
    for name, levels in factors.items():
        if isinstance(levels, str) or not isinstance(levels, Sized):
            raise invalid(f'the levels of "{name}" cannot be {levels!r}', "give a list")
    return dict(factors)


def _redesigned(
    kind: str | None,
    names: list[str],
    levels: dict[str, tuple[str, ...]],
    sizes: dict[str, Any],
    workflow: spec.Workflow,
    old: eml.Eml,
) -> eml.Eml:
    usual = (
        "fractional-factorial"
        if sizes["resolution"]
        else "latin-hypercube"
        if sizes["points"]
        else "full-factorial"
    )
    kind = loose(
        kind
        or (
            old.design.type
            if old.design and old.design.type != "table" and not any(sizes.values())
            else usual
        )
    )
    if old.design and kind == old.design.type:
        sizes = {part: value or getattr(old.design, part) for part, value in sizes.items()}
    listed: dict[str, dict[str, None]] = defaultdict(dict)
    for level in (level for condition in old.conditions for level in condition.levels):
        listed[level.name][f'"{level.path}"' if level.path else level.value] = None
    declared = old.factors
    if not (old.factors or old.submodels):
        declared = tuple(
            eml.Factor(at=old.at, name=name, values=tuple(values))
            for name, values in listed.items()
        )
    counts = [condition.replication or 0 for condition in old.conditions]
    new = make(
        eml.Design,
        type=kind,
        factors=tuple(names or (old.design.factors if old.design else ())),
        replications=max(counts, default=old.design.replications if old.design else 0) or None,
        **sizes,
    )
    given = tuple(make(eml.Factor, name=name, values=values) for name, values in levels.items())
    return old.model_copy(
        update={"design": new, "conditions": (), "factors": declared, "given_factors": given}
    )
