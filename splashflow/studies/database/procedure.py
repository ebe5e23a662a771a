"""Database Monte Carlo: simulate ahead of time, and answer for any new point from a few runs."""

import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from splashflow.api.builder import PathLike, Workflow
from splashflow.api.designing import Factors, named_levels, redesign
from splashflow.api.request import Options, Request, whole
from splashflow.api.running import foresee
from splashflow.api.study import Study, publish, result_of
from splashflow.errors import invalid, shown
from splashflow.experiment.results.findings import Findings, find
from splashflow.plan import designs
from splashflow.plan.actions import Program
from splashflow.plan.axes import Axis, distribution
from splashflow.plan.designs import sobol
from splashflow.plan.graph import response_node
from splashflow.plan.loading import Project
from splashflow.spec import eml
from splashflow.spec import workflow as spec
from splashflow.spec.digests import digest_of
from splashflow.stats.controls import LEAST_ROWS, database_controls
from splashflow.store.folder import Folder
from splashflow.store.manifest import describe, settings
from splashflow.studies.database import report as reports
from splashflow.studies.database.format import DATABASE, Controls, Database, read_database
from splashflow.studies.selection.observations import INCOMPLETE

Setting = tuple[str, str, str | None]

_MOST_POINTS = 1000


def build_database(
    workflow: PathLike | Workflow,
    factors: Factors = (),
    *,
    distributions: Mapping[str, str] | None = None,
    points: int = 49,
    size: int = 10_000,
    to: PathLike | None = None,
    **options: Unpack[Options],
) -> Study:
    """As `splashflow database build` does. `replications` are those that a query will run."""
    request = _request(workflow, options)
    rows = whole(request.given.replications or 100, "a query's replications", least=LEAST_ROWS) or 0
    size = whole(size, "the size", least=2) or 0
    if (whole(points, "points", least=1) or 0) > _MOST_POINTS:
        raise invalid(f"a database cannot have {points:,} points", f"the limit is {_MOST_POINTS:,}")
    request.given = replace(request.given, replications=rows + size)
    axes, conditions = _design(request, factors, distributions or {}, points)
    project = request.load(functools.partial(_listed, conditions))
    _check_seeds(project)
    folder = request.folder(project, "database")
    folder = Folder(Path(to).resolve()) if to else folder
    if request.dry_run:
        return Study(None, foresee(project, folder, request.workers))
    with request.replicating(project, folder) as replicator:
        replicator.add(project.blocks)
        findings = find(describe(project, project.blocks), replicator.ledger)
        if findings.missing:
            raise result_of(replicator, findings)._error(INCOMPLETE)
        source = None if isinstance(workflow, Workflow) else project.plan.graph.workflow.at.path
        database = Database(
            workflow=[os.path.relpath(source, folder.root), str(source)] if source else [],
            seed=project.plan.experiment.seed,
            size=size,
            axes=axes,
            places=[_place(project, axes, i) for i in range(len(conditions))],
            first_point=conditions[0],
            streams={name: feed.stream for name, feed in project.blocks[0].feeds.items()},
            responses={
                name: _controls(findings, name, rows) for name in findings.manifest.responses
            },
        )
        made = reports.built(database, findings, shown(folder.root))
        if (folder.root / DATABASE).exists():
            replicator.activity.remarks.append(
                "any earlier database.json that differs is now in history/"
            )
        made.files[DATABASE] = database.model_dump_json().encode()
        return publish(replicator, findings, made)


def _request(
    workflow: PathLike | Workflow, options: Options, response: str | None = None
) -> Request:
    if options.get("fractions") or options.get("caching") == "auto":
        raise invalid(
            "a database needs independent replications", "leave out caching and fractions"
        )
    return Request(workflow, {**options, "caching": "off"}, response=response, study=True)


def _design(
    request: Request, factors: Factors, distributions: Mapping[str, str], points: int
) -> tuple[list[Axis], list[list[Setting]]]:
    """A Sobol design, in which some columns are then drawn through a distribution's quantiles."""
    quartiles = {name: distribution(text).ppf([0.25, 0.75]) for name, text in distributions.items()}
    as_it_is = request.load().plan.graph.parameters if distributions else None
    for name in distributions:
        if as_it_is and as_it_is.find(name).field.datatype != "double":
            raise invalid(
                f'"{name}" is no real number, so it takes no distribution', "give it a range"
            )
    plan = request.load(redesign("sobol", named_levels(factors) | quartiles, points=points)).plan
    experiment, parameters = plan.experiment, plan.graph.parameters
    drawn = {parameters.find(name): text for name, text in distributions.items()}
    design = eml.Design(type="sobol", points=points)
    shares = sobol.points(design, len(experiment.designed), designs.generator(experiment.seed))
    axes, levels = [], [dict(condition.levels) for condition in experiment.conditions]
    for column, (parameter, listed) in zip(shares.T, experiment.designed.items(), strict=True):
        axes.append(Axis.over(parameters.labels[parameter], designs.Domain(parameter, listed)))
        if text := drawn.get(parameter):
            values = distribution(text).ppf(column).tolist()
            axes[-1] = Axis(axes[-1].name, min(values), max(values), distribution=text)
            for own, value in zip(levels, values, strict=True):
                own[parameter] = value
    folder = plan.graph.workflow.at.folder
    return axes, [
        settings(plan, replace(experiment.conditions[0], levels=own), folder) for own in levels
    ]


def _listed(points: Sequence[Sequence[Setting]], workflow: spec.Workflow, old: eml.Eml) -> eml.Eml:
    """These conditions, on common random numbers."""
    at = workflow.at
    conditions = tuple(
        eml.Condition(
            at=at, levels=tuple(eml.Level(at=at, name=n, value=v, path=p) for n, v, p in point)
        )
        for point in points
    )
    return eml.Eml(at=at, conditions=conditions, seed=old.seed, confidence=old.confidence)


def _check_seeds(project: Project) -> None:
    for node in project.plan.graph.nodes.values():
        unseeded = isinstance(node.action, Program) and not node.seeds
        if node.stochastic and (unseeded or (node.random and not node.random.seedable)):
            raise invalid(
                f"the seed of {node.name} cannot be set, and a database works by repeating its random numbers",
                'mark its seed with random_seed="true", or use splashflow run',
                node.at,
            )


def _values(project: Project, axes: Sequence[Axis], index: int = 0) -> list[Any]:
    experiment, parameters = project.plan.experiment, project.plan.graph.parameters
    return [experiment.conditions[index].levels[parameters.find(axis.name)] for axis in axes]


def _place(project: Project, axes: Sequence[Axis], index: int = 0) -> list[float]:
    return list(map(Axis.place, axes, _values(project, axes, index)))


def _controls(findings: Findings, response: str, rows: int) -> Controls:
    values = np.array([one.observations.responses[response] for one in findings.conditions])
    return Controls(
        rows=values[:, :rows].T.tolist(),
        means=values[:, rows:].mean(axis=1).tolist(),
        covariance=np.atleast_2d(np.cov(values[:, rows:])).tolist(),
    )


def query_database(
    database: PathLike,
    set: Mapping[str, Any],
    response: str | None = None,
    *,
    workflow: PathLike | Workflow | None = None,
    controls: str = "forward",
    split: bool | None = None,
    replications: int | None = None,
    confidence: float | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    backend: str | None = None,
    scheduler: Any = None,
    keep: str | None = None,
    progress: bool = False,
) -> Study:
    """As `splashflow database query` does. `workflow` is needed if it was built in Python, or has moved."""
    if controls not in ("forward", "nearest"):
        raise invalid(f'controls cannot be "{controls}"', "use forward or nearest")
    root = Path(database).resolve()
    stored = read_database(root)
    most = len(next(iter(stored.responses.values())).rows)
    if (count := whole(replications, "replications", least=LEAST_ROWS) or most) > most:
        raise invalid(
            f"this database serves queries of up to {most} replications",
            f"build it again with -n {count}",
        )
    options = Options(
        set=set,
        replications=count,
        seed=stored.seed,
        confidence=confidence,
        workers=workers,
        backend=backend,
        scheduler=scheduler,
        keep=keep,
        progress=progress,
    )
    project, warnings = _query(
        request := _request(workflow or _workflow(stored, root), options, response), stored
    )
    name = project.plan.experiment.response or ""
    point = digest_of(settings(project.plan, project.plan.experiment.conditions[0], root))[:12]
    folder = Folder((Path(out).resolve() if out else root / "queries") / f"query-{point}")
    with request.replicating(project, folder) as replicator:
        replicator.add(project.blocks)
        findings = replicator.conclude()
        if findings.missing:
            raise result_of(replicator, findings)._error(INCOMPLETE)
        known, values = stored.responses[name], findings.conditions[0].observations.responses[name]
        nearest = int(
            np.sum((np.array(stored.places) - _place(project, stored.axes)) ** 2, axis=1).argmin()
        )
        found = database_controls(
            values,
            known.rows[:count],
            known.means,
            known.covariance,
            stored.size,
            nearest=nearest if controls == "nearest" else None,
            split=split,
            confidence=findings.manifest.confidence,
        )
        return publish(replicator, findings, reports.answered(found, findings, name, warnings))


def _workflow(stored: Database, root: Path) -> Path:
    found = next((root / path for path in stored.workflow if (root / path).exists()), None)
    if found is None:
        raise invalid(
            "the database's workflow cannot be found",
            "name it with --workflow, or in Python workflow=",
        )
    return found


def _query(request: Request, stored: Database) -> tuple[Project, list[str]]:
    """The experiment at the new point, once the models are known to be those of the build."""
    revise = functools.partial(_listed, [stored.first_point])
    then = request.load(revise, replace(request.given, settings={}))
    _check_seeds(then)
    if (response := then.plan.experiment.response or "") not in stored.responses:
        raise invalid(f'the database has no "{response}"', "build it again, which adds it")
    now = {name: feed.stream for name, feed in then.blocks[0].feeds.items()}
    needed = then.plan.graph.lineage(response_node(response))
    if changed := next((name for name in needed if now[name] != stored.streams.get(name)), None):
        raise invalid(
            f"{changed.replace(':', ' ')} has changed since the database was built, or a file that it takes",
            "undo the change, or build the database again",
            then.plan.graph.nodes[changed].at,
        )
    project = request.load(revise)
    parameters = project.plan.graph.parameters
    given = [parameters.labels[parameters.find(name)] for name in request.given.settings]
    names = [axis.name for axis in stored.axes]
    if absent := [name for name in names if name not in given]:
        raise invalid(
            f'the query gives no value for "{absent[0]}"', f"--set each of: {', '.join(names)}"
        )
    values = _values(project, stored.axes)
    outside = [
        axis.name for axis, value in zip(stored.axes, values, strict=True) if not axis.covers(value)
    ]
    outside += [name for name in given if name not in names]
    return project, [
        f"{name} lies outside the database's range, so it may help little" for name in outside
    ]
