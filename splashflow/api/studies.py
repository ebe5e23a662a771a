"""The public function of each study. Each imports its package late, and hands it to the driver."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from splashflow.api import driver
from splashflow.api.builder import Workflow
from splashflow.api.study import Study
from splashflow.errors import Problems, invalid, located
from splashflow.experiment.redesign import Factors, Redesign
from splashflow.options.run import ComputingOptions, ExperimentOptions, PathLike, SharedOptions
from splashflow.options.studies import STUDIES, folder_suffix
from splashflow.plan.loading import Project, read_documents
from splashflow.report.study import Report
from splashflow.spec.studies import check_study, options_of


@driver.takes_options(SharedOptions)
def select(
    workflow: PathLike | Workflow,
    response: str | None = None,
    *,
    delta: float,
    minimize: bool = False,
    method: str = "kn",
    first_stage: int | None = None,
    reward: Callable[[dict[str, Any]], float] | str | None = None,
    **options: Unpack[SharedOptions],
) -> Study:
    """Find the condition with the best mean, as `splashflow select` does.

    `delta` is the smallest difference that matters. `reward` takes one replication's responses and
    parameters as a dict, and gives the number to judge by. Raises RunError if a run fails.
    """
    from splashflow.studies.selection.procedure import SelectBest

    request = driver.make_request(workflow, {**options, "response": response}, for_study=True)
    procedure = SelectBest(request, delta, minimize, method, first_stage, reward)
    return driver.run_procedure(request, procedure)


@driver.takes_options(SharedOptions)
def sensitivity(
    workflow: PathLike | Workflow,
    response: str | None = None,
    *,
    method: str = "effects",
    factors: Factors = (),
    distributions: Mapping[str, str] | None = None,
    resolution: int | str | None = None,
    points: int | None = None,
    factor_table: PathLike | None = None,
    delta: float | None = None,
    negligible: float | None = None,
    power: float | None = None,
    decreasing: str | Sequence[str] = (),
    interactions: bool = False,
    **options: Unpack[SharedOptions],
) -> Study:
    """Find which factors matter, as `splashflow sensitivity` does.

    The method is effects, morris, sobol or bifurcation. `delta` and the keywords after it are for
    bifurcation, which finds the factors whose effect is `delta` or more.
    """
    from splashflow.studies.bifurcation.question import Question
    from splashflow.studies.sensitivity.methods import procedure_for

    request = driver.make_request(workflow, {**options, "response": response}, for_study=True)
    asked = Redesign(None, factors, resolution, points, distributions)
    names = (decreasing,) if isinstance(decreasing, str) else tuple(decreasing or ())
    question = Question(delta, negligible, power, names, bool(interactions))
    procedure = procedure_for(request, method, asked, factor_table, question)
    return driver.run_procedure(request, procedure)


@driver.takes_options(SharedOptions)
def optimize(
    workflow: PathLike | Workflow,
    response: str | Sequence[str] | None = None,
    *,
    minimize: bool = False,
    maximize: str | None = None,
    factors: Factors = (),
    distributions: Mapping[str, str] | None = None,
    constraints: str | Sequence[str] = (),
    runs: int = 200,
    present: Mapping[str, Any] | Sequence[str] = (),
    **options: Unpack[SharedOptions],
) -> Study:
    """Search for the best setting of some factors, as `splashflow optimize` does.

    `response` is one objective or two, and a constraint is a text such as "risk <= 0.05". `runs` is
    the search's budget, and `replications` are the fresh ones that then measure the answer.
    """
    from splashflow.studies.optimize.procedure import Optimize, Options

    request = driver.make_request(workflow, options, for_study=True)
    asked = Options(
        response, minimize, maximize, factors, distributions, constraints or (), present or (), runs
    )
    return driver.run_procedure(request, Optimize(request, asked))


@driver.takes_options(ExperimentOptions)
def calibrate(
    workflow: PathLike | Workflow,
    observed: Any = None,
    against: str | Sequence[str] = (),
    *,
    factors: Factors = (),
    distributions: Mapping[str, str] | None = None,
    noise: str | Sequence[str] | Mapping[str, str] = (),
    fields: Mapping[str, str] | None = None,
    by: str | Sequence[str] = (),
    runs: int | None = None,
    draws: int | None = None,
    start: Mapping[str, float | str] | None = None,
    **options: Unpack[ExperimentOptions],
) -> Study:
    """Fit parameters to observations and find their posterior, as `splashflow calibrate` does.

    `observed` is a data actor's file or name, a CSV file, a dict of columns or a DataFrame, or a
    list of those. `against` is the output to compare with, for all of them or for each.
    """
    from splashflow.studies.calibrate.procedure import Calibrate, Options

    request = driver.make_request(workflow, options, for_study=True)
    priors, renamed = distributions or {}, fields or {}
    own = Options(observed, against, factors, priors, noise, renamed, by, start or {}, runs, draws)
    return driver.run_procedure(request, Calibrate(request, own))


@driver.takes_options(ExperimentOptions)
def steady(
    source: PathLike | Workflow,
    column: str | Sequence[str] | None = None,
    *,
    method: str = "paths",
    response: str | None = None,
    by: str | None = None,
    decimal: str | None = None,
    warmup: int = 0,
    order: int | None = None,
    batches: int | None = None,
    plain: bool = False,
    checkpoints: Sequence[int] = (),
    interval: str | None = None,
    precision: float | str | None = None,
    abs_precision: float | None = None,
    **options: Unpack[ExperimentOptions],
) -> Study:
    """Estimate a long-run mean from a workflow or a table's file, as `splashflow steady` does."""
    from splashflow.studies.steady_state.procedure import SteadyState, analyse_table, make_settings

    given = dict(options, response=response, precision=precision, abs_precision=abs_precision)
    settings = make_settings(method, warmup, order, batches, plain, checkpoints, interval, given)
    columns = [column] if isinstance(column, str) else list(column or ())
    if isinstance(source, Workflow) or Path(source).suffix.lower() in (".xml", ".eml"):
        if decimal:
            raise invalid("decimal is for a table", "declare it on the output's <format>")
        request = driver.make_request(source, given)
        return driver.run_procedure(request, SteadyState(request, columns, by, settings))
    report, folder = analyse_table(Path(source).resolve(), columns, by, decimal, settings, given)
    return driver.save_report(report, folder)


@driver.takes_options(ExperimentOptions)
def build_database(
    workflow: PathLike | Workflow,
    factors: Factors = (),
    *,
    distributions: Mapping[str, str] | None = None,
    points: int = 49,
    size: int = 10_000,
    to: PathLike | None = None,
    **options: Unpack[ExperimentOptions],
) -> Study:
    """Build a database, as `splashflow database build` does.

    `replications` are those that a query will run.
    """
    from splashflow.studies.database.build import BuildDatabase

    request = driver.make_request(workflow, options, for_study=True)
    procedure = BuildDatabase(request, factors, distributions or {}, points, size, to)
    return driver.run_procedure(request, procedure)


@driver.takes_options(ComputingOptions)
def query_database(
    database: PathLike,
    set: Mapping[str, Any] | None = None,
    response: str | None = None,
    *,
    workflow: PathLike | Workflow | None = None,
    controls: str = "forward",
    split: bool | None = None,
    replications: int | None = None,
    confidence: float | None = None,
    interval: str | None = None,
    out: PathLike | None = None,
    **options: Unpack[ComputingOptions],
) -> Study:
    """Answer for the point that `set` gives, as `splashflow database query` does.

    `workflow` is needed if it was built in Python, or has moved. `interval` is "skew" unless it
    is "t", or the workflow's experiment says so.
    """
    from splashflow.studies.database.format import read_database
    from splashflow.studies.database.query import QueryDatabase, stored_workflow

    root = Path(database).resolve()
    stored = read_database(root)
    given: dict[str, Any] = dict(options, set=set, response=response, out=out)
    given |= {"replications": replications, "confidence": confidence, "interval": interval}
    request = driver.make_request(workflow or stored_workflow(stored, root), given, for_study=True)
    return driver.run_procedure(request, QueryDatabase(request, stored, root, controls, split))


def diagnose(file: Path, runs: int, **options: Unpack[SharedOptions]) -> Report:
    """Test how each model uses its seed, as `splashflow diagnose` does. No report is saved."""
    from splashflow.studies.diagnosis.procedure import Diagnose

    request = driver.make_request(file, options)
    procedure = Diagnose(request, runs)
    with driver.replicating(request, procedure.project, procedure.folder) as replicator:
        return procedure.run(replicator)


def study_function(name: str) -> Callable[..., Study]:
    """Return the function above that the table of studies gives for this name."""
    function: Callable[..., Study] = globals()[STUDIES[name].function]
    return function


def run_study(file: Path, **options: Unpack[ExperimentOptions]) -> Study:
    """Run the study that the experiment's <study> element describes."""
    problems = Problems()
    eml_file = options.get("experiment")
    workflow, eml = read_documents(file, Path(eml_file) if eml_file else None, problems)
    problems.raise_any()
    eml = eml or workflow.eml
    if eml is None or eml.study is None:
        remedy = (
            'add one to its <eml>, as in <study type="select" delta="5"/>, or use splashflow run'
        )
        raise invalid("this experiment has no <study>", remedy, (eml or workflow).at)
    with located(eml.study.at):
        check_study(eml.study, [response.name for response in workflow.responses])
    return study_function(eml.study.type)(file, **options_of(eml.study), **options)


def folder_of(project: Project) -> Path:
    """Return where the project's study, or else its plain run, puts its results."""
    study = project.stated.study
    return project.folder(None, folder_suffix(study.type, study.method) if study else None)
