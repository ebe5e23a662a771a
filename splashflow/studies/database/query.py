"""Answer for a new point: run a few replications there, with the database as control variates."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from splashflow.errors import invalid
from splashflow.experiment import staleness
from splashflow.experiment.replicator import Incomplete, Replicator, saved_plan
from splashflow.experiment.request import Request, require_int
from splashflow.plan.loading import Project
from splashflow.plan.responses import require_mean
from splashflow.report.study import Report
from splashflow.spec.digests import digest_of
from splashflow.stats.controls import LEAST_ROWS, database_controls
from splashflow.store.folder import Folder
from splashflow.store.manifest import settings
from splashflow.studies.database import report
from splashflow.studies.database.format import Database
from splashflow.studies.database.points import (
    AtPoints,
    check_seeds,
    computed_as,
    place_of,
    values_at,
)


def stored_workflow(database: Database, root: Path) -> Path:
    """Return the workflow's file, from where it was when the database in `root` was built."""
    for path in database.workflow:
        if (root / path).exists():
            return root / path
    raise invalid(
        "the database's workflow cannot be found",
        "name it with --workflow, or in Python workflow=",
    )


class QueryDatabase:
    """The procedure behind `splashflow database query`. `root` is the database's folder."""

    def __init__(
        self, request: Request, database: Database, root: Path, controls: str, split: bool | None
    ) -> None:
        if controls not in ("forward", "nearest"):
            raise invalid(f'controls cannot be "{controls}"', "use forward or nearest")
        self._database, self._controls, self._split = database, controls, split
        self._count = _replications(request, database)
        request.overrides = replace(
            request.overrides, replications=self._count, seed=database.seed, caching="off"
        )
        at_first_point = AtPoints([database.first_point], database.uncertain)
        _check_unchanged(request.load(at_first_point, settings={}), database)
        self.project = request.load(at_first_point)
        _check_files_read(self.project, root)
        self._warnings = self._range_warnings(list(request.overrides.settings))
        plan = self.project.plan
        point = digest_of(settings(plan, plan.experiment.conditions[0], root))[:12]
        out = request.options.get("out")
        self.folder = (Path(out).resolve() if out else root / "queries") / f"query-{point}"

    def run(self, replicator: Replicator) -> Report:
        replicator.add(self.project.blocks)
        findings = replicator.conclude()
        if findings.missing:
            raise Incomplete
        response = self.project.plan.experiment.response or ""
        stored = self._database.responses[response]
        values, manifest = (
            findings.conditions[0].observations.responses[response],
            findings.manifest,
        )
        # A quantity with a unit that was always 0 is no probability.
        is_constant_quantity = bool(manifest.responses[response]) and np.ptp(values) == 0
        estimate = database_controls(
            values,
            stored.rows[: self._count],
            stored.means,
            stored.covariance,
            self._database.size,
            nearest=self._nearest_point() if self._controls == "nearest" else None,
            split=self._split,
            confidence=manifest.confidence,
            interval="t" if is_constant_quantity else manifest.interval or "t",
        )
        return report.answered(estimate, findings, response, self._warnings)

    def _nearest_point(self) -> int:
        offsets = np.array(self._database.places) - place_of(self.project, self._database.axes)
        return int(np.sum(offsets**2, axis=1).argmin())

    def _range_warnings(self, set_names: list[str]) -> list[str]:
        """Warn of each factor that lies outside the database. Raises if one has no value."""
        parameters, axes = self.project.plan.graph.parameters, self._database.axes
        given = [parameters.labels[parameters.find(name)] for name in set_names]
        names = [axis.name for axis in axes]
        for name in names:
            if name not in given:
                message = f'the query gives no value for "{name}"'
                raise invalid(message, f"--set each of: {', '.join(names)}")
        values = zip(axes, values_at(self.project, axes), strict=True)
        outside = [axis.name for axis, value in values if not axis.covers(value)]
        outside += [name for name in given if name not in names]
        return [
            f"{name} lies outside the database's range, so it may help little" for name in outside
        ]


def _replications(request: Request, database: Database) -> int:
    most = len(next(iter(database.responses.values())).rows)
    count = require_int(request.overrides.replications or most, "replications", least=LEAST_ROWS)
    if count > most:
        message = f"this database serves queries of up to {most} replications"
        raise invalid(message, f"build it again with -n {count}")
    return count


def _check_files_read(project: Project, root: Path) -> None:
    """Raise InputError if a file that the database's runs were seen to read has changed."""
    built = saved_plan(Folder(root))
    if built and (changed := staleness.changed_files(project, built, root)):
        raise invalid(
            f"{changed[0]} has changed since the database was built, and its runs read it",
            "undo the change, or build the database again",
        )


def _check_unchanged(project: Project, database: Database) -> None:
    """Raise InputError unless the project, at the database's first point, has the stored keys."""
    check_seeds(project)
    response = project.plan.experiment.response or ""
    definition = project.plan.graph.responses[response]
    require_mean(response, definition, "a database")
    if response not in database.responses:
        raise invalid(f'the database has no "{response}"', "build it again, which adds it")
    graph = project.plan.graph
    if computed_as(graph, response) != database.expressions.get(response):
        raise invalid(
            f'the expression of "{response}" has changed since the database was built',
            "undo the change, or build the database again, which repeats no run",
        )
    for name in (name for node in graph.response_nodes(response) for name in graph.lineage(node)):
        if project.blocks[0].feeds[name].stream != database.streams.get(name):
            raise invalid(
                f"{name.replace(':', ' ')} has changed since the database was built, or a file that it takes",
                "undo the change, or build the database again",
                graph.nodes[name].at,
            )
