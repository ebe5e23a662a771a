"""Build a database: many replications at each point of a Sobol design, on common random numbers."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from splashflow.errors import invalid, shown
from splashflow.experiment.redesign import Factors, Redesign, named_levels
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.request import Request, require_int
from splashflow.experiment.results.findings import Findings
from splashflow.options.run import PathLike
from splashflow.plan import designs
from splashflow.plan.axes import Axis, distribution
from splashflow.plan.designs import sobol
from splashflow.report.study import Report
from splashflow.spec import eml
from splashflow.stats.controls import LEAST_ROWS
from splashflow.store.manifest import settings
from splashflow.studies.database import report
from splashflow.studies.database.format import DATABASE, Controls, Database
from splashflow.studies.database.points import (
    AtPoints,
    Setting,
    check_seeds,
    place_of,
    refuse_caching,
)

_MOST_POINTS = 1000
_QUERY_REPLICATIONS = 100


class BuildDatabase:
    """The procedure behind `splashflow database build`.

    At each point it runs the replications that a query will repeat, and then `size` more.
    """

    def __init__(
        self,
        request: Request,
        factors: Factors,
        distributions: Mapping[str, str],
        points: int,
        size: int,
        to: PathLike | None,
    ) -> None:
        refuse_caching(request)
        rows = request.overrides.replications or _QUERY_REPLICATIONS
        self._rows = require_int(rows, "a query's replications", least=LEAST_ROWS)
        self._size = require_int(size, "the size", least=2)
        if require_int(points, "points", least=1) > _MOST_POINTS:
            message = f"a database cannot have {points:,} points"
            raise invalid(message, f"the limit is {_MOST_POINTS:,}")
        request.overrides = replace(
            request.overrides, replications=self._rows + self._size, caching="off"
        )
        self._axes, self._points = _design(request, factors, distributions, points)
        self.project = request.load(AtPoints(self._points))
        check_seeds(self.project)
        self.folder = Path(to).resolve() if to else request.folder(self.project, "database")
        self._is_from_file = isinstance(request.source, Path)

    def run(self, replicator: Replicator) -> Report:
        replicator.add(self.project.blocks)
        # The tables would hold every replication of every point, so none are written.
        findings = replicator.summarise()
        if findings.missing:
            raise Incomplete
        database = self._database(findings)
        answer = report.built(database, findings, shown(self.folder))
        if (self.folder / DATABASE).exists():
            replicator.activity.remarks.append(
                "any earlier database.json that differs is now in history/"
            )
        answer.files[DATABASE] = database.model_dump_json().encode()
        return answer

    def _database(self, findings: Findings) -> Database:
        project = self.project
        path = project.plan.graph.workflow.at.path
        locations = []
        if self._is_from_file and path:
            locations = [os.path.relpath(path, self.folder), str(path)]
        return Database(
            workflow=locations,
            seed=project.plan.experiment.seed,
            size=self._size,
            axes=self._axes,
            places=[place_of(project, self._axes, index) for index in range(len(self._points))],
            first_point=self._points[0],
            streams={name: feed.stream for name, feed in project.blocks[0].feeds.items()},
            responses={
                name: self._controls(findings, name) for name in findings.manifest.responses
            },
        )

    def _controls(self, findings: Findings, response: str) -> Controls:
        values = np.array([point.observations.responses[response] for point in findings.conditions])
        repeated, others = values[:, : self._rows], values[:, self._rows :]
        return Controls(
            rows=repeated.T.tolist(),
            means=others.mean(axis=1).tolist(),
            covariance=np.atleast_2d(np.cov(others)).tolist(),
        )


def _design(
    request: Request, factors: Factors, distributions: Mapping[str, str], points: int
) -> tuple[list[Axis], list[list[Setting]]]:
    """Return the axes and the points of a Sobol design.

    A factor with a distribution is first designed over its quartiles, to give it a column. That
    column is then taken through the distribution's quantiles.
    """
    quartiles = {name: distribution(text).ppf([0.25, 0.75]) for name, text in distributions.items()}
    if distributions:
        _check_real(request, list(distributions))
    plan = request.load(Redesign("sobol", named_levels(factors) | quartiles, points=points)).plan
    experiment, parameters = plan.experiment, plan.graph.parameters
    drawn_from = {parameters.find(name): text for name, text in distributions.items()}
    design = eml.Design(type="sobol", points=points)
    unit_points = sobol.points(design, len(experiment.designed), designs.generator(experiment.seed))
    levels_at_points = [dict(condition.levels) for condition in experiment.conditions]
    axes = []
    for column, (factor, levels) in zip(unit_points.T, experiment.designed.items(), strict=True):
        label = parameters.labels[factor]
        if factor not in drawn_from:
            axes.append(Axis.over(label, designs.Domain(factor, levels)))
            continue
        values = distribution(drawn_from[factor]).ppf(column).tolist()
        axes.append(Axis(label, min(values), max(values), distribution=drawn_from[factor]))
        for point, value in zip(levels_at_points, values, strict=True):
            point[factor] = value
    folder = plan.graph.workflow.at.folder
    conditions = [replace(experiment.conditions[0], levels=point) for point in levels_at_points]
    return axes, [settings(plan, condition, folder) for condition in conditions]


def _check_real(request: Request, names: list[str]) -> None:
    parameters = request.load().plan.graph.parameters
    for name in names:
        if parameters.find(name).field.datatype != "double":
            message = f'"{name}" is not a real number, so it takes no distribution'
            raise invalid(message, "give it a range")
