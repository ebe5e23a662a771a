"""Find which factors matter: by the effects of a two-level design, or by Morris's or Sobol's method."""

import math
from dataclasses import replace

import numpy as np

from splashflow.errors import RunError, invalid
from splashflow.experiment.estimate import estimate
from splashflow.experiment.redesign import Redesign
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.request import Request
from splashflow.experiment.results.findings import Findings
from splashflow.options.studies import folder_suffix
from splashflow.plan import designs
from splashflow.plan.axes import Axis
from splashflow.plan.loading import Project
from splashflow.plan.responses import require_mean
from splashflow.report import caveats, plots
from splashflow.report.layout import listed
from splashflow.report.study import Report
from splashflow.spec import eml
from splashflow.spec.workflow import Workflow
from splashflow.stats import indices
from splashflow.studies import unseen
from splashflow.studies.sensitivity import report_effects, report_indices
from splashflow.studies.sensitivity.effects import estimate_effects, two_level

_DESIGNS = {"morris": "morris", "sobol": "saltelli"}
_CLUSTERS_AT_A_POINT = {"morris": 4, "sobol": 2}
"""It takes two at least to measure the simulation's own noise."""


class Sensitivity:
    """The procedure behind `splashflow sensitivity`.

    `asked` has the factors and the size of the design. The method chooses its type.
    """

    def __init__(self, request: Request, method: str, asked: Redesign) -> None:
        if method == "effects":
            self.project = _plan_effects(request, asked)
        elif method in _DESIGNS:
            self.project = _plan_indices(request, method, asked)
        else:
            raise invalid(
                f'there is no method "{method}"', "use effects, morris, sobol or bifurcation"
            )
        response = self.project.plan.experiment.response or ""
        require_mean(response, self.project.plan.graph.responses[response], "sensitivity")
        self.folder = request.folder(self.project, folder_suffix("sensitivity", method))
        self._analyse = {"effects": _effects, "morris": _morris, "sobol": _sobol}[method]
        self._began = request.began

    def run(self, replicator: Replicator) -> Report:
        findings = estimate(replicator, self._began)
        try:
            return self._analyse(self.project, findings)
        except RunError as error:
            raise Incomplete(str(error)) from None


def _plan_effects(request: Request, asked: Redesign) -> Project:
    """Use the experiment's design if it suits. Otherwise make one, unless the user listed it."""
    if not (asked.factors or asked.distributions or asked.resolution or asked.points):
        project = request.load()
        experiment = project.plan.experiment
        if two_level(experiment):
            most = max(condition.replications for condition in experiment.conditions)
            return request.load(replications=most)
        design = project.eml.design
        is_chosen = project.eml.conditions or (design and design.type != "full-factorial")
        if len(experiment.conditions) > 1 and is_chosen:
            raise invalid(
                "effects need a balanced two-level design, and these conditions are not one",
                "name the factors with --factor, or give a --resolution, and a design is made for them",
                project.eml.at,
            )
    project = request.load(replace(asked, design_type="fractional-factorial"))
    if two_level(project.plan.experiment) is None:
        raise invalid(
            "these factors make no usable two-level design", "give each two different levels"
        )
    return project


def _plan_indices(request: Request, method: str, asked: Redesign) -> Project:
    """Plan Morris's or Saltelli's design, with independent seeds so that noise can be taken out."""
    redesign = replace(asked, design_type=_DESIGNS[method])

    def revise(workflow: Workflow, old: eml.Eml) -> eml.Eml:
        return redesign(workflow, old).model_copy(update={"seeds": eml.Seeds(mode="independent")})

    project = request.load(revise, replications=1)
    experiment = project.plan.experiment
    for parameter, levels in experiment.designed.items():
        if method == "morris" and not parameter.field.numeric and len(levels) > 2:
            raise invalid(
                f'the levels of "{parameter.field.name}" have no order, and Morris steps along one',
                "give it two levels, or use --method sobol",
            )
    if not experiment.fractions:
        return project
    cluster_size = math.ceil(1 / min(experiment.fractions.values()))
    count = request.overrides.replications or _CLUSTERS_AT_A_POINT[method] * cluster_size
    if count <= cluster_size:
        remedy = f"give -n {2 * cluster_size} or more"
        raise invalid("so few replications cannot measure the noise", remedy)
    return request.load(revise, replications=count)


def _effects(project: Project, findings: Findings) -> Report:
    experiment, labels = project.plan.experiment, project.plan.graph.parameters.labels
    design = two_level(experiment)
    assert design is not None
    response = experiment.response or ""
    names = [labels[factor] for factor in design.factors]
    effects = estimate_effects(design, findings, response)
    report = report_effects.report(effects, design.signs, names, response, findings.manifest)
    with_inner_levels = [
        labels[factor] for factor in design.factors if len(experiment.designed.get(factor, ())) > 2
    ]
    if with_inner_levels:
        report.qualify(
            f"Only the end levels of {listed(with_inner_levels)} were run, "
            "so a peak between them is not seen."
        )
    report.notes += unseen.in_each_condition(findings)
    return report


def _morris(project: Project, findings: Findings) -> Report:
    experiment = project.plan.experiment
    means, noises = _point_means(project, findings)
    names = _factor_names(project)
    points = experiment.unit_points
    assert points is not None
    axes = {domain.parameter: Axis.over("", domain) for domain in experiment.domains}
    places = [
        [axis.place(condition.levels[factor]) for factor, axis in axes.items()]
        for condition in experiment.conditions
    ]
    problem = designs.salib_problem(len(names))
    screening = indices.morris(
        problem, points, np.array(places), means, noises, experiment.confidence
    )
    report = report_indices.morris(screening, names, _response_label(project, findings))
    trajectories = len(means) // (len(names) + 1)
    if trajectories < indices.LEAST_TRAJECTORIES:
        report.qualify(
            f"Warning: {trajectories} trajectories are too few to trust the intervals, and a factor "
            f"that matters may be missed: give --points {indices.LEAST_TRAJECTORIES} or more."
        )
    report.notes += caveats.on_uncertain_inputs(findings)
    report.notes.append(_unseen_events(project, findings, trajectories, "trajectory"))
    return report


def _sobol(project: Project, findings: Findings) -> Report:
    experiment = project.plan.experiment
    means, noises = _point_means(project, findings)
    names = _factor_names(project)
    response = experiment.response or ""
    spreads = np.array([c.observations.responses[response].var() for c in findings.conditions])
    sobol = indices.sobol(means, noises, spreads + noises, len(names), experiment.confidence)
    label = _response_label(project, findings)
    report = report_indices.sobol(sobol, names, label, noisy=bool(noises.any()))
    points = len(means) // (len(names) + 2)
    if points < indices.LEAST_POINTS:
        report.qualify(
            f"Warning: {points} points are too few to trust the indices or their intervals: "
            f"give --points {indices.LEAST_POINTS} at the least, and better 1024."
        )
    elif indices.rests_on_few_points(means, len(names)):
        report.qualify(
            f"Warning: a few extreme points carry most of the variance, so {points:,} are too few to "
            f"trust the indices or their intervals: give --points {4 * points} or more."
        )
    # Only the rows of the matrices A and B are independent. The others are mixed from them.
    report.notes += caveats.on_uncertain_inputs(findings)
    report.notes.append(_unseen_events(project, findings, 2 * points, "independent point"))
    return report


def _unseen_events(project: Project, findings: Findings, draws: int, draw: str) -> str:
    """Say how rare an event could have gone unseen in the runs at all points of a design.

    If the response is not random, only the design is. It has so many independent `draws`.
    """
    experiment = project.plan.experiment
    response = experiment.response or ""
    if not findings.is_random(response):
        return caveats.unseen_events(draws, f"{draw} of the design", experiment.confidence)
    clusters = sum(condition.estimates[response].clusters for condition in findings.conditions)
    return f"{unseen.in_clusters(clusters, findings)} That counts the runs at all points."


def _point_means(project: Project, findings: Findings) -> tuple[indices.Floats, indices.Floats]:
    """Return the mean response at each point of the design, and the variance of that mean."""
    if findings.missing:
        raise Incomplete("these measures need every run of their design, and some have failed")
    response = project.plan.experiment.response or ""
    estimates = [condition.estimates[response] for condition in findings.conditions]
    means = np.array([estimate.mean for estimate in estimates])
    standard_errors = np.array([estimate.se or 0.0 for estimate in estimates])
    return means, standard_errors**2


def _factor_names(project: Project) -> list[str]:
    labels = project.plan.graph.parameters.labels
    return [labels[factor] for factor in project.plan.experiment.designed]


def _response_label(project: Project, findings: Findings) -> str:
    response = project.plan.experiment.response or ""
    return plots.labelled(response, findings.manifest.responses[response])
