"""What the experiment designer shows."""

import contextlib
import shlex
from pathlib import Path
from typing import Any

from splashflow.api.studies import folder_of
from splashflow.errors import InputError, Problems
from splashflow.experiment import saved
from splashflow.experiment.replicator import saved_plan
from splashflow.options.option import Option
from splashflow.options.studies import EML_STUDIES, StudyType
from splashflow.plan.loading import Project
from splashflow.plan.outline import basis
from splashflow.plan.parameters import Parameter
from splashflow.spec.editing import Tree
from splashflow.spec.eml import Eml
from splashflow.spec.reader import read
from splashflow.store.folder import Folder
from splashflow.studies.sensitivity.report_design import describe_parameter
from splashflow.studio import references
from splashflow.studio.factors import Setting, design_of, eml_of, is_listed, row_of, settings_of
from splashflow.studio.inspection import Inspection

_MOST_CONDITIONS = 200


def experiment(inspection: Inspection, file: Path) -> dict[str, Any]:
    """Return the view of an experiment, which is `View` in frontend/src/experiment/experiment.ts.

    `file` holds the experiment: it is an EML file, or the workflow itself.
    """
    document = inspection.workspace.document(file)
    view: dict[str, Any] = {
        "documents": [document],
        "problems": inspection.problems(),
        "files": _experiment_files(inspection),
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
    responses = [response.name for response in graph.workflow.responses]
    can_compare = inspection.is_valid and workspace.holds(folder)
    return {
        "parameters": [
            _parameter(project, parameter, settings[labels[parameter]])
            for parameter in graph.parameters.all
        ],
        # The tree is never saved, so this only asks.
        "has_unknown": references.drop_unknown(tree, graph),
        "has_study": project.stated.study is not None,
        "is_listed": is_listed(project.stated),
        "design": design_of(project.stated),
        "columns": [labels[parameter] for parameter in planned.varied],
        "conditions": [row_of(project, condition) for condition in shown],
        "count": len(planned.conditions),
        "replications": sum(condition.replications for condition in planned.conditions),
        "is_open": planned.goal.is_open,
        "responses": responses,
        "stochastic": list(graph.stochastic),
        "studies": [_study_form(name, study, responses) for name, study in EML_STUDIES.items()],
        "command": shlex.join(["splashflow", *command(inspection, file)]),
        "folder": workspace.name(folder),
        "is_current": can_compare and _is_current(project, Folder(folder)),
    }


def _parameter(project: Project, parameter: Parameter, setting: Setting) -> dict[str, Any]:
    return describe_parameter(project, parameter) | {
        "may_vary": parameter.field.experiment_factor is not False,
        "levels": shlex.join(setting.levels),
        "varied": setting.varied,
    }


def _study_form(name: str, study: StudyType, responses: list[str]) -> dict[str, Any]:
    """Describe the form of one type of study, with a field for each attribute of its <study>."""
    fields = []
    if study.methods:
        (_, default), *others = study.methods.items()
        fields.append(
            {"name": "method", "label": "Method", "placeholder": default, "choices": others}
        )
    for attribute, option in study.options.items():
        if option.form:
            fields.append(_form_field(attribute, option, responses))
    return {"type": name, "title": study.title, "fields": fields}


def _form_field(name: str, option: Option, responses: list[str]) -> dict[str, Any]:
    """Describe how the form asks for an option, as `StudyField` in experiment.ts."""
    assert option.form is not None
    placeholder = option.form.placeholder
    choices = None
    if name == "response":
        choices = [(response, response) for response in responses]
        placeholder = f"the first: {responses[0] if responses else 'none'}"
    elif option.kind == "switch":
        placeholder = placeholder or "no"
        choices = [("true", option.form.when_set)]
    elif option.choices:
        choices = [(choice, choice) for choice in option.choices]
    return {
        "name": name,
        "label": option.form.label,
        "placeholder": placeholder,
        "choices": choices,
    }


def command(inspection: Inspection, file: Path) -> list[str]:
    """Return the arguments of the splashflow command that runs the experiment in `file`."""
    assert inspection.project is not None
    name = inspection.workspace.name(file)
    if name.startswith("-"):  # it would be taken for an option
        name = f"./{name}"
    return ["study" if inspection.project.stated.study else "run", name]


def _experiment_files(inspection: Inspection) -> list[str]:
    """Return the project's EML files that are experiments on this workflow."""
    names = []
    for name in inspection.workspace.listing()["eml"]:
        with contextlib.suppress(InputError):
            eml = read(inspection.workspace.path(name), Eml, Problems())
            if eml and eml.archive and eml.resolve(eml.archive) == inspection.path:
                names.append(name)
    return names


def _is_current(project: Project, folder: Folder) -> bool:
    """Whether the folder's results are those of the files as they are now."""
    outline, manifest = folder.outline(), saved_plan(folder)
    if not (outline and manifest and outline.basis == basis(project.plan.graph, project.stated)):
        return False
    return bool(project.stated.study) or not saved.changes(manifest, project.plan)
