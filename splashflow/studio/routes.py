"""The studio's addresses. They are private: only its own page uses them."""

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
from splashflow.api.registering import register
from splashflow.api.studies import folder_of
from splashflow.errors import NOWHERE, InputError, Problem, RunError, invalid
from splashflow.experiment.samples import SAMPLES
from splashflow.plan.loading import safe_name
from splashflow.plan.validation import validate
from splashflow.sharing.registering import Registration
from splashflow.spec.editing import Tree
from splashflow.spec.eml import Eml
from splashflow.spec.workflow import Workflow
from splashflow.spec.writer import to_xml
from splashflow.store.folder import PLOTS, REPORT
from splashflow.studio import canvas, designer, factors, mappings, results
from splashflow.studio.guard import INERT, Guard
from splashflow.studio.inspection import Inspection
from splashflow.studio.jobs import Jobs
from splashflow.studio.wizard import Subject, Wizard
from splashflow.studio.workspace import Workspace
from splashflow.wizard.documents import Answers

STATIC = Path(__file__).with_name("static")
_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".svg", ".html")


class Query(BaseModel):
    """All that a request may say. Each path is from the project's folder."""

    workflow: str = "workflow.xml"
    experiment: str | None = None
    path: str = ""
    folder: str = ""
    revision: str = ""
    tree: Tree | None = None
    text: str | None = None
    kind: Literal["workflow", "eml"] = "workflow"
    words: str = ""
    name: str | None = None
    port: str = ""
    place: float | None = None
    actors: list[str] = []
    change: factors.Change = factors.Change()
    condition: int = 1
    replication: int = 1
    node: str = ""
    start: int = 0
    subject: Subject = Subject(name="")
    draft: str | None = None
    answers: Answers = Answers()


class Calls:
    """Each public method answers POST /api/<its name>."""

    def __init__(self, workspace: Workspace, jobs: Jobs) -> None:
        self._space, self._jobs, self._wizard = workspace, jobs, Wizard(workspace)

    def _seen(self, q: Query) -> Inspection:
        experiment = self._space.path(q.experiment) if q.experiment else None
        return Inspection(self._space, self._space.path(q.workflow), experiment)

    def _experiment_file(self, q: Query) -> Path:
        return self._space.path(q.experiment or q.workflow)

    def project(self, q: Query) -> Any:
        return {"name": self._space.root.name, **self._space.listing()}

    def document(self, q: Query) -> Any:
        path = self._space.path(q.path)
        document, verdict = self._space.document(path), validate(path)
        found = (("error", verdict.errors), ("warning", verdict.warnings))
        problems = [self._space.problem(one, severity) for severity, own in found for one in own]
        return {"documents": [document], "problems": problems}

    def create(self, q: Query) -> Any:
        path = self._space.path(q.path)
        archive = os.path.relpath(self._space.path(q.workflow), path.parent)
        root = Eml(archive=archive) if q.kind == "eml" else Workflow(name=safe_name(path.stem))
        return self._space.create(path, to_xml(root))

    def save(self, q: Query) -> Any:
        path, tree = self._space.path(q.path), q.tree
        if tree is not None:
            return canvas.save(self._space, path, q.revision, tree)
        if q.text is None:
            raise invalid("there is nothing to save")
        return self._space.replace(path, q.revision, q.text)

    def canvas(self, q: Query) -> Any:
        return canvas.canvas(self._seen(q))

    def palette(self, q: Query) -> Any:
        return canvas.palette(self._space, self._space.path(q.workflow), q.words)

    def feeders(self, q: Query) -> Any:
        return {"entries": canvas.feeders(self._seen(q), q.port)}

    def register(self, q: Query) -> Any:
        shelves = canvas.repository_for(self._space.path(q.workflow))
        asked = Registration(name=q.name, renumber=q.name is not None, within=self._space.root)
        entry, _ = register(shelves, _file(self._space, q.path), asked)
        return {"name": entry.name, "version": entry.version, "warnings": asked.warnings}

    def mapping(self, q: Query) -> Any:
        return mappings.mapping(self._seen(q), q.port)

    def preview(self, q: Query) -> Any:
        job = self._jobs.state(f"sample of {q.workflow}")
        return mappings.preview(self._seen(q), q.port, q.place) | {"job": job}

    def sample(self, q: Query) -> Any:
        self._space.path(str(SAMPLES))
        self._jobs.start(
            f"sample of {q.workflow}",
            ["sample", "--", str(self._space.path(q.workflow)), *q.actors],
        )
        return {}

    def stop_sample(self, q: Query) -> Any:
        self._jobs.stop(f"sample of {q.workflow}")
        return {}

    def experiment(self, q: Query) -> Any:
        return designer.experiment(self._seen(q), self._experiment_file(q))

    def design(self, q: Query) -> Any:
        def change(root: Tree) -> Tree:
            return factors.changed(self._seen(q), root, q.change)

        return self._space.edit(self._experiment_file(q), q.revision, change)

    def run(self, q: Query) -> Any:
        seen = self._seen(q)
        if seen.project is None or not seen.is_valid:
            raise invalid("the workflow or its experiment has problems", "mend them first")
        folder = self._space.path(self._space.name(folder_of(seen.project)))
        self._jobs.start(str(folder), designer.command(seen, self._experiment_file(q)))
        return {}

    def stop(self, q: Query) -> Any:
        self._jobs.stop(str(self._space.path(q.folder)))
        return {}

    def progress(self, q: Query) -> Any:
        folder = results.opened(self._space, q.folder)
        job = self._jobs.state(str(folder.root))  # first, so that an ended job's results are whole
        return results.progress(folder) | {"job": job}

    def replication(self, q: Query) -> Any:
        folder = results.opened(self._space, q.folder)
        return results.replication(self._space, folder, q.condition, q.replication)

    def table(self, q: Query) -> Any:
        folder, where = results.opened(self._space, q.folder), (q.condition, q.replication)
        return results.table(self._space, folder, where, (q.node, q.port), q.start)

    def text(self, q: Query) -> Any:
        return results.text(_file(self._space, q.path))

    def report(self, q: Query) -> Any:
        folder = results.opened(self._space, q.folder)
        for path in (folder.root / REPORT, folder.root / PLOTS, *folder.root.glob(f"{PLOTS}/*")):
            self._space.path(str(path))
        return {"path": self._space.name(reporting.write_report(folder.root))}

    def look(self, q: Query) -> Any:
        with self._jobs.trial() as launcher:
            return self._wizard.look(q.subject, launcher)

    def stop_looking(self, q: Query) -> Any:
        self._jobs.stop_trials()
        return {}

    def describe(self, q: Query) -> Any:
        return self._wizard.write(q.subject, q.draft, q.answers)


# Planning and plotting are not made for threads, and a save must not overlap another.
_UNLOCKED = {"look", "stop_looking", "stop", "stop_sample", "progress", "text"}


def application(workspace: Workspace, guard: Guard, jobs: Jobs) -> Flask:
    app, calls, lock = (
        Flask(__name__, static_folder=STATIC),
        Calls(workspace, jobs),
        threading.Lock(),
    )
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.before_request(lambda: guard.admit(request))
    app.after_request(guard.harden)

    @app.get("/")
    def page() -> str:
        return (STATIC / "index.html").read_text("utf-8").replace("TOKEN", guard.token)

    @app.get("/file")
    def file() -> Response:
        path = _file(workspace, request.args.get("path", ""))
        is_shown = "download" not in request.args and path.suffix.lower() in _PICTURES
        response = flask.send_file(path, as_attachment=not is_shown)
        response.headers["Content-Security-Policy"] = INERT
        return response

    @app.post("/api/<name>")
    def call(name: str) -> Any:
        method: Callable[[Query], Any] | None = getattr(calls, name, None)
        if method is None or name.startswith("_"):
            raise NotFound
        query = Query.model_validate(request.get_json())
        with threading.Lock() if name in _UNLOCKED else lock:
            return method(query)

    def refusal(status: int, *problems: Problem) -> Any:
        if request.method == "GET":
            return Response("\n".join(map(str, problems)), status, mimetype="text/plain")
        return {"problems": list(map(workspace.problem, problems))}, status

    def said(message: object) -> Problem:
        return Problem(NOWHERE, str(message))

    app.register_error_handler(InputError, lambda error: refusal(400, *error.problems))
    app.register_error_handler(
        HTTPException, lambda error: refusal(error.code, said(error.description))
    )
    for kind in (RunError, OSError, sqlite3.Error, ValidationError):
        app.register_error_handler(kind, lambda error: refusal(400, said(error)))
    return app


def _file(workspace: Workspace, name: str) -> Path:
    if not (path := workspace.path(name)).is_file():
        raise NotFound(f"there is no file {name}")
    return path
