"""What the experiment designer shows."""

import contextlib
import shlex
from pathlib import Path
from typing import Any

from splashflow.api.studies import folder_of
from splashflow.errors import InputError, Problems
from splashflow.experiment import saved
from splashflow.experiment.replicator import saved_plan
from splashflow.plan.loading import Project
from splashflow.plan.outline import basis
from splashflow.spec import studies
from splashflow.spec.editing import Tree
from splashflow.spec.eml import Eml
from splashflow.spec.reader import read
from splashflow.store.folder import Folder
from splashflow.studies.sensitivity.report_design import describe_parameter
from splashflow.studio import references
from splashflow.studio.factors import design_of, eml_of, is_listed, row_of, settings_of
from splashflow.studio.inspection import Inspection

_MOST_SHOWN = 200


def experiment(seen: Inspection, file: Path) -> dict[str, Any]:
    """`file` holds the experiment: an EML file, or the workflow itself."""
    workspace, project = seen.workspace, seen.project
    document = workspace.document(file)
    whole = {
        "documents": [document],
        "problems": seen.problems(),
        "files": _experiments_on(seen),
    }
    if project is None:
        return whole | {"plan": None}
    graph, planned, eml = project.plan.graph, project.plan.experiment, project.stated
    labels, folder = graph.parameters.labels, folder_of(project)
    tree = eml_of(Tree.model_validate(document["tree"]))
    own = settings_of(project, tree)
    varied = planned.varied
    return whole | {
        "plan": {
            "parameters": [
                describe_parameter(project, one)
                | {
                    "may_vary": one.field.experiment_factor is not False,
                }
                | {"levels": shlex.join(own[labels[one]].levels), "varied": own[labels[one]].varied}
                for one in graph.parameters.all
            ],
            "has_unknown": references.drop_unknown(tree, graph),
            "has_study": eml.study is not None,
            "is_listed": is_listed(eml),
            "design": design_of(eml),
            "columns": [labels[one] for one in varied],
            "conditions": [row_of(project, one) for one in planned.conditions[:_MOST_SHOWN]],
            "count": len(planned.conditions),
            "replications": sum(one.replications for one in planned.conditions),
            "is_open": planned.goal.is_open,
            "responses": [one.name for one in graph.workflow.responses],
            "stochastic": list(graph.stochastic),
            "studies": {"options": studies.OPTIONS, "methods": studies.METHODS},
            "command": shlex.join(["splashflow", *command(seen, file)]),
            "folder": workspace.name(folder),
            "is_current": seen.is_valid
            and workspace.holds(folder)
            and _is_current(project, Folder(folder)),
        }
    }


def command(seen: Inspection, file: Path) -> list[str]:
    assert seen.project is not None
    name = seen.workspace.name(file)
    return ["study" if seen.project.stated.study else "run", "./" * name.startswith("-") + name]


def _experiments_on(seen: Inspection) -> list[str]:
    found = []
    for name in seen.workspace.listing()["eml"]:
        with contextlib.suppress(InputError):
            eml = read(seen.workspace.path(name), Eml, Problems())
            found += [name] * bool(eml and eml.archive and eml.resolve(eml.archive) == seen.path)
    return found


def _is_current(project: Project, folder: Folder) -> bool:
    """Whether the folder's results are those of the files as they are now."""
    outline, manifest = folder.outline(), saved_plan(folder)
    if not (outline and manifest and outline.basis == basis(project.plan.graph, project.stated)):
        return False
    return bool(project.stated.study) or not saved.changes(manifest, project.plan)
