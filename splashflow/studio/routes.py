"""The studio's HTTP routes. They are private: only its own page uses them."""

import os
import sqlite3
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import flask
from flask import Flask, Response, request
from pydantic import BaseModel, ValidationError
from werkzeug.exceptions import HTTPException, NotFound

from splashflow.api import reporting
from splashflow.api.studies import folder_of
from splashflow.errors import NOWHERE, InputError, Problem, RunError, invalid
from splashflow.experiment.samples import SAMPLES
from splashflow.plan.loading import safe_name
from splashflow.plan.validation import validate
from splashflow.spec.editing import Tree
from splashflow.spec.eml import Eml
from splashflow.spec.workflow import Workflow
from splashflow.spec.writer import to_xml
from splashflow.store.folder import PLOTS, REPORT, Folder
from splashflow.studio import (
    actors,
    canvas,
    design_edits,
    designer,
    joining,
    mappings,
    palette,
    queries,
    results,
    saving,
    schema,
)
from splashflow.studio.guard import FILE_POLICY, Guard
from splashflow.studio.inspection import Inspection
from splashflow.studio.jobs import Jobs
from splashflow.studio.wizard import Subject, Wizard
from splashflow.studio.workspace import Workspace
from splashflow.wizard.documents import Answers

STATIC = Path(__file__).with_name("static")
_SHOWN_IN_BROWSER = (".png", ".jpg", ".jpeg", ".gif", ".svg", ".html")


class Query(BaseModel):
    """The body of any call, which sets only the fields that it needs.

    Each path is from the project's folder.
    """

    workflow: str = "workflow.xml"
    experiment: str | None = None
    path: str = ""
    folder: str = ""
    revision: str = ""
    """The hash of the file that an edit was made on."""
    tree: Tree | None = None
    text: str | None = None
    kind: Literal["workflow", "eml"] = "workflow"
    words: str = ""
    name: str = ""
    """An actor's name in the workflow."""
    port: str = ""
    source: str = ""
    stacks: bool = False
    """Whether two sources are stacked, and not joined."""
    point: dict[str, str] = {}
    options: dict[str, str] = {}
    place: float | None = None
    """How far through the data a preview starts, from 0 to 1."""
    actors: list[str] = []
    change: design_edits.Change = design_edits.Change()
    condition: int = 1
    replication: int = 1
    node: str = ""
    start: int = 0
    subject: Subject = Subject(name="")
    draft: str | None = None
    """The key of the wizard's trial run."""
    answers: Answers = Answers()


class Calls:
    """The calls that the page can make. Each public method answers POST /api/<its name>."""

    def __init__(self, workspace: Workspace, jobs: Jobs) -> None:
        self._workspace = workspace
        self._jobs = jobs
        self._wizard = Wizard(workspace)

    def _inspect(self, query: Query) -> Inspection:
        experiment = self._workspace.path(query.experiment) if query.experiment else None
        return Inspection(self._workspace, self._workspace.path(query.workflow), experiment)

    def _experiment_file(self, query: Query) -> Path:
        return self._workspace.path(query.experiment or query.workflow)

    def project(self, query: Query) -> Any:
        """List the project's files by kind."""
        return {"name": self._workspace.root.name, **self._workspace.listing()}

    def document(self, query: Query) -> Any:
        """Return an XML file with its problems."""
        path = self._workspace.path(query.path)
        document = self._workspace.document(path)
        verdict = validate(path)
        problems = [self._workspace.problem(error) for error in verdict.errors]
        problems += [self._workspace.problem(warning, "warning") for warning in verdict.warnings]
        return {"documents": [document], "problems": problems}

    def create(self, query: Query) -> Any:
        """Make an empty workflow, or an empty experiment on a workflow."""
        path = self._workspace.path(query.path)
        archive = os.path.relpath(self._workspace.path(query.workflow), path.parent)
        root = Eml(archive=archive) if query.kind == "eml" else Workflow(name=safe_name(path.stem))
        return self._workspace.create(path, to_xml(root))

    def save(self, query: Query) -> Any:
        """Save a file's edited tree, or else its whole text."""
        path = self._workspace.path(query.path)
        if query.tree is not None:
            return saving.save(self._workspace, path, query.revision, query.tree)
        if query.text is None:
            raise invalid("there is nothing to save")
        return self._workspace.replace(path, query.revision, query.text)

    def canvas(self, query: Query) -> Any:
        return canvas.canvas(self._inspect(query))

    def palette(self, query: Query) -> Any:
        return palette.palette(self._workspace, self._workspace.path(query.workflow), query.words)

    def feeders(self, query: Query) -> Any:
        return {"entries": palette.feeders(self._inspect(query), query.port)}

    def register(self, query: Query) -> Any:
        file = _existing_file(self._workspace, query.path)
        return palette.register_file(self._workspace, self._workspace.path(query.workflow), file)

    def schema(self, query: Query) -> Any:
        """Describe the form of every element."""
        return schema.schema()

    def actor(self, query: Query) -> Any:
        return actors.actor_view(self._inspect(query), query.name)

    def outputs(self, query: Query) -> Any:
        """Return what an actor gave in its sample run."""
        job = self._jobs.state(_sample_key(query))
        self._workspace.check(SAMPLES)
        return actors.outputs(self._inspect(query), query.name) | {"job": job}

    def copy_out(self, query: Query) -> Any:
        """Make files that can be edited from a registered actor."""
        return {"sadl": actors.copy_out(self._inspect(query), query.name)}

    def join(self, query: Query) -> Any:
        """Give an input that has a source a second one."""
        inspection = self._inspect(query)
        return joining.join(
            inspection, query.revision, query.source, query.port, stacks=query.stacks
        )

    def mapping(self, query: Query) -> Any:
        return mappings.mapping_view(self._inspect(query), query.port)

    def preview(self, query: Query) -> Any:
        job = self._jobs.state(_sample_key(query))
        return mappings.preview(self._inspect(query), query.port, query.place) | {"job": job}

    def sample(self, query: Query) -> Any:
        """Start the run that makes sample data for a preview."""
        self._workspace.check(SAMPLES)
        workflow = self._workspace.path(query.workflow)
        self._jobs.start(_sample_key(query), ["sample", "--", str(workflow), *query.actors])
        return {}

    def stop_sample(self, query: Query) -> Any:
        self._jobs.stop(_sample_key(query))
        return {}

    def experiment(self, query: Query) -> Any:
        return designer.experiment(self._inspect(query), self._experiment_file(query))

    def design(self, query: Query) -> Any:
        """Apply one of the designer's changes."""

        def change(root: Tree) -> Tree:
            return design_edits.apply_change(self._inspect(query), root, query.change)

        return self._workspace.edit(self._experiment_file(query), query.revision, change)

    def run(self, query: Query) -> Any:
        inspection = self._inspect(query)
        if inspection.project is None or not inspection.is_valid:
            raise invalid("the workflow or its experiment has problems", "correct them first")
        folder = self._workspace.path(self._workspace.name(folder_of(inspection.project)))
        self._jobs.start(str(folder), designer.command(inspection, self._experiment_file(query)))
        return {}

    def stop(self, query: Query) -> Any:
        self._jobs.stop(str(self._workspace.path(query.folder)))
        return {}

    def progress(self, query: Query) -> Any:
        folder = results.open_folder(self._workspace, query.folder)
        # The job is read first, so that if it has ended, the results that follow are complete.
        job = self._jobs.state(str(folder.root))
        return results.progress(self._workspace, folder) | {"job": job}

    def database(self, query: Query) -> Any:
        """Return the form for querying a database, and the last query's answer."""
        folder = results.open_folder(self._workspace, query.folder)
        job = self._jobs.state(_query_key(folder))
        output = self._jobs.output(_query_key(folder)) if job and job["status"] == 0 else None
        return queries.form(self._workspace, folder, output) | {"job": job}

    def query_database(self, query: Query) -> Any:
        folder = results.open_folder(self._workspace, query.folder)
        words = queries.command(self._workspace, folder, query.point, query.options)
        self._jobs.start(_query_key(folder), words)
        return {}

    def stop_query(self, query: Query) -> Any:
        self._jobs.stop(_query_key(results.open_folder(self._workspace, query.folder)))
        return {}

    def replication(self, query: Query) -> Any:
        folder = results.open_folder(self._workspace, query.folder)
        return results.replication(self._workspace, folder, query.condition, query.replication)

    def table(self, query: Query) -> Any:
        folder = results.open_folder(self._workspace, query.folder)
        return results.table(
            self._workspace,
            folder,
            no=query.condition,
            number=query.replication,
            node=query.node,
            port=query.port,
            start=query.start,
        )

    def text(self, query: Query) -> Any:
        return results.text(_existing_file(self._workspace, query.path))

    def report(self, query: Query) -> Any:
        """Write a folder's report, and return its path."""
        folder = results.open_folder(self._workspace, query.folder)
        for path in (folder.root / REPORT, folder.root / PLOTS, *folder.root.glob(f"{PLOTS}/*")):
            self._workspace.check(path)
        return {"path": self._workspace.name(reporting.write_report(folder.root))}

    def look(self, query: Query) -> Any:
        """Try the wizard's command, or read its data file."""
        with self._jobs.trial() as launcher:
            return self._wizard.look(query.subject, launcher)

    def stop_looking(self, query: Query) -> Any:
        self._jobs.stop_trials()
        return {}

    def describe(self, query: Query) -> Any:
        """Write SADL from the wizard's answers."""
        return self._wizard.write(query.subject, query.draft, query.answers)


# Calls take turns, because planning and plotting are not made for threads and a save must not overlap
# another. These do not, as they are slow, or must answer while another call is under way.
_UNLOCKED = {"look", "stop_looking", "stop", "stop_sample", "stop_query", "progress", "text"}


def application(workspace: Workspace, guard: Guard, jobs: Jobs) -> Flask:
    """Return the Flask application, which serves the page, the project's files and the calls."""
    app = Flask(__name__, static_folder=STATIC)
    calls = Calls(workspace, jobs)
    lock = threading.Lock()
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.before_request(lambda: guard.admit(request))
    app.after_request(guard.harden)

    @app.get("/")
    def page() -> str:
        return (STATIC / "index.html").read_text("utf-8").replace("TOKEN", guard.token)

    @app.get("/file")
    def file() -> Response:
        path = _existing_file(workspace, request.args.get("path", ""))
        is_shown = "download" not in request.args and path.suffix.lower() in _SHOWN_IN_BROWSER
        response = flask.send_file(path, as_attachment=not is_shown)
        response.headers["Content-Security-Policy"] = FILE_POLICY
        return response

    @app.get("/archive")
    def archive() -> Response:
        folder = results.open_folder(workspace, request.args.get("folder", ""))
        zipped = results.archive(workspace, folder)
        return flask.send_file(zipped, as_attachment=True, download_name=f"{folder.root.name}.zip")

    @app.post("/api/<name>")
    def call(name: str) -> Any:
        method: Callable[[Query], Any] | None = getattr(calls, name, None)
        if method is None or name.startswith("_"):
            raise NotFound
        query = Query.model_validate(request.get_json())
        if name in _UNLOCKED:
            return method(query)
        with lock:
            return method(query)

    def refuse(status: int, *problems: Problem) -> Any:
        if request.method == "GET":
            return Response("\n".join(map(str, problems)), status, mimetype="text/plain")
        return {"problems": list(map(workspace.problem, problems))}, status

    def as_problem(message: object) -> Problem:
        return Problem(NOWHERE, str(message))

    app.register_error_handler(InputError, lambda error: refuse(400, *error.problems))
    app.register_error_handler(
        HTTPException, lambda error: refuse(error.code, as_problem(error.description))
    )
    for kind in (RunError, OSError, sqlite3.Error, ValidationError):
        app.register_error_handler(kind, lambda error: refuse(400, as_problem(error)))
    return app


def _sample_key(query: Query) -> str:
    """Return the key of the job that makes a workflow's samples."""
    return f"sample of {query.workflow}"


def _query_key(database: Folder) -> str:
    return f"query of {database.root}"


def _existing_file(workspace: Workspace, name: str) -> Path:
    if not (path := workspace.path(name)).is_file():
        raise NotFound(f"there is no file {name}")
    return path
