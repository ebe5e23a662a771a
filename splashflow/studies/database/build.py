"""Build a database: many replications at each point of a Sobol design, on common random numbers."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from splashflow.errors import invalid, shown
from splashflow.experiment.redesign import Factors, Redesign
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.request import Request, require_int
from splashflow.experiment.results.findings import Findings
from splashflow.options.run import PathLike
from splashflow.plan.axes import Axis
from splashflow.plan.graph import Graph
from splashflow.plan.responses import require_mean
from splashflow.plan.streams import Plan
from splashflow.report.study import Report
from splashflow.stats.controls import LEAST_ROWS
from splashflow.store.manifest import settings
from splashflow.studies.database import report
from splashflow.studies.database.format import DATABASE, Controls, Database
from splashflow.studies.database.points import (
    AtPoints,
    check_seeds,
    computed_as,
    place_of,
    refuse_caching,
    refuse_scrambles,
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
        plan = request.load(Redesign("sobol", factors, None, points, distributions)).plan
        refuse_scrambles(plan)
        folder = plan.graph.workflow.at.folder
        self._axes = _axes(plan)
        self._points = [settings(plan, c, folder) for c in plan.experiment.conditions]
        self._uncertain = plan.stated_uncertainty(folder)
        # From here on, the points and the uncertain inputs stand for what the caller gave.
        request.overrides = replace(request.overrides, uncertain={}, correlations={})
        self.project = request.load(AtPoints(self._points, self._uncertain))
        check_seeds(self.project)
        self._responses = _mean_responses(self.project.plan.graph)
        # A query has a folder of its own, so these are taken before this one's revisions are added.
        self._keys = {name: feed.stream for name, feed in self.project.blocks[0].feeds.items()}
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
        answer.files[DATABASE] = database.model_dump_json(
            exclude=None if database.expressions else {"expressions"}
        ).encode()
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
            uncertain=self._uncertain,
            streams=self._keys,
            responses={name: self._controls(findings, name) for name in self._responses},
            expressions={
                name: text
                for name in self._responses
                if (text := computed_as(project.plan.graph, name))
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


def _mean_responses(graph: Graph) -> list[str]:
    """Return the responses that a database can serve. Raises InputError if there is none."""
    names = [name for name, definition in graph.responses.items() if definition.is_mean]
    if not names:
        require_mean(*next(iter(graph.responses.items())), "a database")
    return names


def _axes(plan: Plan) -> list[Axis]:
    """Return the design's axes. One with a distribution reaches as far as its points do."""
    axes = []
    for domain in plan.experiment.domains:
        axis = Axis.over(plan.graph.parameters.labels[domain.parameter], domain)
        if domain.distribution and not axis.levels:
            values = [
                condition.levels[domain.parameter] for condition in plan.experiment.conditions
            ]
            axis = replace(axis, low=min(values), high=max(values))
        axes.append(axis)
    return axes
