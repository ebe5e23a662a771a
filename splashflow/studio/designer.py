"""What the experiment designer shows."""

import contextlib
import os
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

from splashflow.api.studies import folder_of
from splashflow.errors import InputError, Problems
from splashflow.experiment import saved
from splashflow.experiment.replicator import saved_plan
from splashflow.options.studies import EML_STUDIES, StudyType
from splashflow.plan.continuous import FORMS
from splashflow.plan.loading import Project
from splashflow.plan.outline import basis
from splashflow.plan.parameters import Parameter
from splashflow.spec.editing import Tree
from splashflow.spec.reader import read
from splashflow.spec.sadl import Actor
from splashflow.store.folder import Folder
from splashflow.studies.sensitivity.report_design import describe_parameter
from splashflow.studio import references, schema
from splashflow.studio.factors import (
    Setting,
    design_of,
    eml_of,
    is_listed,
    row_of,
    settings_of,
    uncertain_elements,
)
from splashflow.studio.inspection import Inspection, ignores_design

_MOST_CONDITIONS = 200


def experiment(inspection: Inspection, file: Path) -> dict[str, Any]:
    """Return the view of an experiment, which is `View` in frontend/src/experiment/experiment.ts.

    `file` holds the experiment: it is an EML file, or the workflow itself.
    """
    document = inspection.workspace.document(file)
    view: dict[str, Any] = {
        "documents": [document],
        "problems": inspection.problems(),
        "files": inspection.workspace.experiments_on(inspection.path),
        "plan": None,
    }
    if inspection.project:
        tree = eml_of(Tree.model_validate(document["tree"]))
        view["plan"] = _plan(inspection, inspection.project, file, tree)
    return view


def _plan(inspection: Inspection, project: Project, file: Path, tree: Tree) -> dict[str, Any]:
    """Describe the experiment's factors and conditions, and how to run it."""
    workspace = inspection.workspace
    graph = project.plan.graph
    planned = project.plan.experiment
    labels = graph.parameters.labels
    folder = folder_of(project)
    settings = settings_of(project, tree)
    shown = planned.conditions[:_MOST_CONDITIONS]
    uncertain = uncertain_elements(graph.parameters, tree)
    can_compare = inspection.is_valid and workspace.holds(folder)
    return {
        "parameters": [
            _parameter(project, parameter, settings[label], uncertain.get(label))
            for parameter, label in labels.items()
        ],
        # The tree is never saved, so this only asks.
        "has_unknown": references.drop_unknown(tree, graph),
        "has_study": project.stated.study is not None,
        "ignores_design": ignores_design(project.stated),
        "is_listed": is_listed(project.stated),
        "design": design_of(project.stated),
        "columns": [labels[parameter] for parameter in planned.varied],
        "conditions": [row_of(project, condition) for condition in shown],
        "count": len(planned.conditions),
        "replications": sum(condition.replications for condition in planned.conditions),
        "is_open": planned.goal.is_open,
        "suggestions": _suggestions(inspection, project, file),
        "distributions": FORMS,
        "studies": [_study_form(name, study) for name, study in EML_STUDIES.items()],
        "command": shlex.join(["splashflow", *command(inspection, file)]),
        "folder": workspace.name(folder),
        "is_current": can_compare and _is_current(project, Folder(folder)),
    }


def _parameter(
    project: Project, parameter: Parameter, setting: Setting, uncertain: Tree | None
) -> dict[str, Any]:
    # The file's own text is shown, so that a distribution with a fault can be corrected.
    drawn_from = uncertain.attrs.get("distribution") if uncertain else None
    return describe_parameter(project, parameter) | {
        "may_vary": parameter.field.experiment_factor is not False,
        "levels": shlex.join(setting.levels),
        "varied": setting.varied,
        "distribution": setting.distribution or drawn_from,
    }


def _study_form(name: str, study: StudyType) -> dict[str, Any]:
    return {
        "type": name,
        "title": study.title,
        "summary": study.summary,
        "fields": list(map(asdict, schema.study_controls(study))),
        "takes_rarest": "rarest" in study.options,
    }


def _suggestions(inspection: Inspection, project: Project, file: Path) -> dict[str, list[str]]:
    """Return the names that the experiment's forms offer, by their kind."""
    graph, workspace = project.plan.graph, inspection.workspace
    outputs = [str(end) for end in graph.wiring.ports("", "output").values()]
    datasets = [name for name, actor in graph.wiring.actors.items() if actor.actor_type == "data"]
    for path in map(workspace.path, workspace.listing()["actor"]):
        with contextlib.suppress(InputError):
            actor = read(path, Actor, Problems())
            if actor and actor.data and actor.data.location:
                datasets.append(Path(os.path.relpath(path, file.parent)).as_posix())
    tables = [name for name in workspace.listing()["other"] if name.lower().endswith(".csv")]
    datasets += [os.path.relpath(workspace.root / name, file.parent) for name in tables]
    return {
        "responses": [response.name for response in graph.workflow.responses],
        "parameters": list(graph.parameters.labels.values()),
        "actors": list(graph.stochastic),
        "outputs": [output for output in outputs if "." in output],
        "datasets": datasets,
    }


def command(inspection: Inspection, file: Path) -> list[str]:
    """Return the arguments of the splashflow command that runs the experiment in `file`."""
    assert inspection.project is not None
    name = inspection.workspace.name(file)
    if name.startswith("-"):  # it would be taken for an option
        name = f"./{name}"
    return ["study" if inspection.project.stated.study else "run", name]


def _is_current(project: Project, folder: Folder) -> bool:
    """Whether the folder's results are those of the files as they are now."""
    outline, manifest = folder.outline(), saved_plan(folder)
    if not (outline and manifest and outline.basis == basis(project.plan.graph, project.stated)):
        return False
    return bool(project.stated.study) or not saved.changes(manifest, project.plan)
