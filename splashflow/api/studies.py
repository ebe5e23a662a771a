"""The study that an experiment's file asks for."""

from collections.abc import Callable
from pathlib import Path
from typing import Unpack

from splashflow.api.request import Options
from splashflow.api.study import Study
from splashflow.errors import Problems, invalid, located
from splashflow.plan.loading import Project, documents
from splashflow.spec.studies import check_study, folder_suffix, options_of
from splashflow.studies.database.procedure import build_database
from splashflow.studies.selection.procedure import select
from splashflow.studies.sensitivity.procedure import sensitivity
from splashflow.studies.steady_state.procedure import steady

_STUDIES: dict[str, Callable[..., Study]] = {
    "select": select,
    "sensitivity": sensitivity,
    "steady": steady,
    "database": build_database,
}


def run_study(file: Path, **options: Unpack[Options]) -> Study:
    problems, named = Problems(), options.get("experiment")
    workflow, eml = documents(file, Path(named) if named else None, problems)
    problems.raise_any()
    eml = eml or workflow.eml
    if eml is None or eml.study is None:
        remedy = (
            'add one to its <eml>, as in <study type="select" delta="5"/>, or use splashflow run'
        )
        raise invalid("this experiment has no <study>", remedy, (eml or workflow).at)
    with located(eml.study.at):
        check_study(eml.study, [response.name for response in workflow.responses])
    return _STUDIES[eml.study.type](file, **options_of(eml.study), **options)


def folder_of(project: Project) -> Path:
    """Where the project's study, or else its plain run, puts its results."""
    study = project.stated.study
    return project.folder(None, folder_suffix(study.type, study.method) if study else None)
