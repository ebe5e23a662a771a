"""Sensitivity analysis."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from splashflow.api.builder import PathLike, Workflow
from splashflow.api.designing import Factors, redesign
from splashflow.api.request import Options, Request
from splashflow.api.running import foresee
from splashflow.api.study import Study, publish, result_of
from splashflow.errors import RunError, invalid
from splashflow.experiment.estimate import estimate
from splashflow.experiment.results.findings import Findings
from splashflow.plan import designs
from splashflow.plan.axes import Axis
from splashflow.plan.designs import morris as morris_design
from splashflow.plan.loading import Project
from splashflow.report import plots
from splashflow.report.study import Report, listed
from splashflow.spec import eml
from splashflow.spec.studies import folder_suffix
from splashflow.stats import indices as measures
from splashflow.studies.sensitivity import report_effects, report_indices
from splashflow.studies.sensitivity.effects import estimate_effects, two_level

_DESIGNS = {"morris": "morris", "sobol": "saltelli"}
_CLUSTERS = {"morris": 4, "sobol": 2}


def sensitivity(
    workflow: PathLike | Workflow,
    response: str | None = None,
    *,
    method: str = "effects",
    factors: Factors = (),
    resolution: int | str | None = None,
    points: int | None = None,
    **options: Unpack[Options],
) -> Study:
    """Find which factors matter, as `splashflow sensitivity` does: by effects, morris or sobol."""
    if method not in ("effects", *_DESIGNS):
        raise invalid(f'there is no method "{method}"', "use effects, morris or sobol")
    request = Request(workflow, options, response=response, study=True)
    if method == "effects":
        project = _for_effects(request, factors, resolution, points)
        analyse: Callable[[Project, Findings], Report] = _effects
    else:
        project = _for_indices(request, method, factors, resolution, points)
        analyse = _morris if method == "morris" else _sobol
    folder = request.folder(project, folder_suffix("sensitivity", method))
    if request.dry_run:
        return Study(None, foresee(project, folder, request.workers))
    with request.replicating(project, folder) as replicator:
        findings = estimate(replicator, request.workers, request.began, None)
        try:
            return publish(replicator, findings, analyse(project, findings))
        except RunError as error:
            raise result_of(replicator, findings)._error(str(error)) from None


def _for_effects(
    request: Request, factors: Factors, resolution: int | str | None, points: int | None
) -> Project:
    """The experiment's own design if it suits. Otherwise one is made, unless the user listed it."""
    if not (factors or resolution or points):
        project = request.load()
        experiment = project.plan.experiment
        if two_level(experiment):
            most = max(condition.replications for condition in experiment.conditions)
            return request.load(given=replace(request.given, replications=most))
        stated = project.eml.design
        if len(experiment.conditions) > 1 and (
            project.eml.conditions or (stated and stated.type != "full-factorial")
        ):
            raise invalid(
                "effects need a balanced two-level design, and these conditions are not one",
                "name the factors with --factor, or give a --resolution, and a design is made for them",
                project.eml.at,
            )
    project = request.load(redesign("fractional-factorial", factors, resolution, points))
    if two_level(project.plan.experiment) is None:
        raise invalid(
            "these factors make no usable two-level design", "give each two different levels"
        )
    return project


def _effects(project: Project, findings: Findings) -> Report:
    design, response = two_level(project.plan.experiment), project.plan.experiment.response or ""
    assert design is not None
    names = [project.plan.graph.parameters.labels[factor] for factor in design.factors]
    found = estimate_effects(design, findings, response)
    made = report_effects.report(found, design.signs, names, response, findings.manifest)
    designed = project.plan.experiment.designed
    if more := [
        n for n, p in zip(names, design.factors, strict=True) if len(designed.get(p, ())) > 2
    ]:
        made.conclusion += (
            f"\nOnly the end levels of {listed(more)} were run, so a peak between them is not seen."
        )
    return made


def _for_indices(
    request: Request,
    method: str,
    factors: Factors,
    resolution: int | str | None,
    points: int | None,
) -> Project:
    """Two clusters at each point measure the noise. Only independent noise can then be taken out."""
    own = redesign(_DESIGNS[method], factors, resolution, points)

    def revise(*documents: Any) -> eml.Eml:
        return own(*documents).model_copy(update={"seeds": eml.Seeds(mode="independent")})

    project = request.load(revise, replace(request.given, replications=1))
    for parameter, levels in project.plan.experiment.designed.items():
        if method == "morris" and not parameter.field.numeric and len(levels) > 2:
            raise invalid(
                f'the levels of "{parameter.field.name}" have no order, and Morris steps along one',
                "give it two levels, or use --method sobol",
            )
    if not (fractions := project.plan.experiment.fractions):
        return project
    size = math.ceil(1 / min(fractions.values()))
    count = request.given.replications or _CLUSTERS[method] * size
    if count <= size:
        raise invalid("so few replications cannot measure the noise", f"give -n {2 * size} or more")
    return request.load(revise, replace(request.given, replications=count))


def _summaries(
    project: Project, findings: Findings
) -> tuple[list[str], str, measures.Floats, measures.Floats]:
    """The factors, the response, and each point's mean with the variance of that mean."""
    if findings.missing:
        raise RunError("these measures need every run of their design, and some have failed")
    experiment, labels = project.plan.experiment, project.plan.graph.parameters.labels
    response = experiment.response or ""
    estimates = [condition.estimates[response] for condition in findings.conditions]
    means, errors = np.array([(one.mean, one.se or 0) for one in estimates]).T
    goal = plots.labelled(response, findings.manifest.responses[response])
    return [labels[factor] for factor in experiment.designed], goal, means, errors**2


def _morris(project: Project, findings: Findings) -> Report:
    names, goal, means, noises = _summaries(project, findings)
    experiment = project.plan.experiment
    assert project.eml.design is not None
    points = morris_design.points(
        project.eml.design, len(names), designs.generator(experiment.seed)
    )
    problem = designs.salib_problem(len(names))
    axes = {
        p: Axis.over("", designs.Domain(p, levels)) for p, levels in experiment.designed.items()
    }
    places = np.array([[axes[p].place(c.levels[p]) for p in axes] for c in experiment.conditions])
    found = measures.morris(problem, points, places, means, noises, experiment.confidence)
    return report_indices.morris(found, names, goal)


def _sobol(project: Project, findings: Findings) -> Report:
    names, goal, means, noises = _summaries(project, findings)
    experiment = project.plan.experiment
    spreads = np.array(
        [c.observations.responses[experiment.response or ""].var() for c in findings.conditions]
    )
    found = measures.sobol(means, noises, spreads + noises, len(names), experiment.confidence)
    return report_indices.sobol(found, names, goal, noisy=bool(noises.any()))
