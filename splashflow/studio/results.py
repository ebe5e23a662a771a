"""An experiment's folder: how far it has come, and what each replication holds."""

import contextlib
import itertools
import math
import tempfile
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from werkzeug.exceptions import NotFound

from splashflow.api.running import status
from splashflow.errors import InputError, invalid
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.plan.loops.membership import periods_node
from splashflow.report.conclusion import readable
from splashflow.report.naming import Naming
from splashflow.report.plots import labelled
from splashflow.report.study import Report
from splashflow.spec.decoding import decode
from splashflow.store import records
from splashflow.store.folder import PLAN, REPORT, Folder, run_folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest
from splashflow.studies.database.format import DATABASE
from splashflow.studio import previews
from splashflow.studio.remedies import plain
from splashflow.studio.workspace import Workspace

_MOST_CONDITIONS = 200
_MOST_FILES = 200
_SHOWN_NODES = ("actor", "mapper")
_MOST_TEXT_BYTES = 200_000
_ROWS = 100
_DIGITS = 12


def open_folder(workspace: Workspace, name: str) -> Folder:
    """Return a results folder, after checking that its files are in the project's folder.

    It may have come from someone else, with links that lead out.
    """
    folder = Folder(workspace.path(name))
    for path in (folder.ledger, *folder.conclusions()):
        workspace.check(path)
    return folder


def progress(workspace: Workspace, folder: Folder) -> dict[str, Any]:
    """Return how far an experiment has come, as `Progress` in frontend/src/runs/progress.ts."""
    study = _study(folder)
    view: dict[str, Any] = {
        "state": "finished" if study else "new",
        "steps": [],
        "conditions": [],
        "failures": [],
        "caveats": [],
        "study": None,
        "files": [workspace.name(path) for path in folder.conclusions()],
        "is_database": (folder.root / DATABASE).exists(),
    }
    if study:
        view["study"] = {
            "conclusion": plain(study.conclusion),
            "caveat": plain(study.caveat),
            "tables": [
                {"caption": table.caption, "header": table.header, "rows": table.cells}
                for table in study.tables
            ],
        }
    if not (folder.root / PLAN).exists():
        return view
    result = status(folder.root)
    findings = result._findings
    manifest = findings.manifest
    if result._state == "running" and folder.superseded.exists():
        # The folder's plan and results are an earlier study's until this one ends.
        steps = _steps_so_far(folder, manifest)
        return view | {"state": "running", "steps": steps, "study": None, "files": []}
    naming = Naming(manifest)
    caveats = study.cautions(result._cautions()) if study else result._cautions()
    firsts = {failure.actor: failure for failure in reversed(findings.failures)}
    return view | {
        "state": result._state,
        "steps": [
            {"name": name, **asdict(count)}
            for name, count in findings.counts.items()
            if manifest.nodes[name] in _SHOWN_NODES or count.failed
        ],
        "confidence": manifest.confidence,
        "responses": manifest.responses,
        "count": len(findings.conditions),
        "conditions": [
            _condition(condition, findings, naming)
            for condition in findings.conditions[:_MOST_CONDITIONS]
        ],
        "failures": [
            asdict(failure) | {"reason": plain(failure.reason)} for failure in firsts.values()
        ],
        "caveats": list(map(plain, caveats)),
    }


def _steps_so_far(folder: Folder, manifest: Manifest) -> list[dict[str, Any]]:
    """Return each node's executions in the ledger, where it is not known how many are needed."""
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        totals = ledger.totals()
    return [
        {"name": name, "needed": None, "done": done, "failed": failed}
        for name, (done, failed) in totals.items()
        if manifest.nodes.get(name) in _SHOWN_NODES
    ]


def archive(workspace: Workspace, folder: Folder) -> IO[bytes]:
    """Return a zip file of a folder's tables, plots and report, without the runs themselves."""
    paths = [path for path in (*folder.conclusions(), folder.root / REPORT) if path.is_file()]
    if not paths:
        raise NotFound("there are no results in that folder")
    file = tempfile.TemporaryFile()  # noqa: SIM115 - the response closes it
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as zipped:
        for path in paths:
            workspace.check(path)
            zipped.write(path, f"{folder.root.name}/{path.name}")
    file.seek(0)
    return file


def _study(folder: Folder) -> Report | None:
    """Return a study's conclusion. A damaged study.json gives None, so the progress still shows."""
    with contextlib.suppress(InputError):
        if saved := folder.study():
            return Report.from_saved(saved, {})
    return None


def _condition(condition: ConditionFindings, findings: Findings, naming: Naming) -> dict[str, Any]:
    return {
        "no": condition.no,
        "factors": {
            labelled(name, naming.units.get(name)): naming.level(name, level)
            for name, level in condition.factors.items()
        },
        "replications": condition.replications,
        "done": condition.replications - condition.missing,
        "estimates": {
            name: readable(estimate, findings.is_random(name))
            for name, estimate in condition.estimates.items()
        },
    }


def _find_condition(findings: Findings, no: int, replication: int) -> ConditionFindings:
    """Return condition `no`, after checking that it has this replication."""
    for condition in findings.conditions:
        if condition.no == no and 1 <= replication <= condition.replications:
            return condition
    raise invalid(f"condition {no} has no replication {replication}", "choose another")


def replication(workspace: Workspace, folder: Folder, no: int, number: int) -> dict[str, Any]:
    """Return the executions and the responses of replication `number` of condition `no`."""
    findings = status(folder.root)._findings
    condition = _find_condition(findings, no, number)
    steps = []
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        for name, kind in findings.manifest.nodes.items():
            stream, instances = condition.execution(name, number)
            stored = ledger.records(stream, instances)
            failures = (
                failure for failure in ledger.failures(stream) if failure.instance in instances
            )
            failure = next(failures, None)
            if kind == "response" and not failure:
                continue
            if stored:
                state = "done"
            elif failure:
                state = "failed"
            else:
                state = "not run"
            # A loop's own tables are only what it carries over. Each of its actors has the whole.
            has_tables = kind != "response" and periods_node(name) not in findings.manifest.nodes
            files = _files(workspace, folder.root / run_folder(name, stream, instances.start))
            steps.append(
                {
                    "name": name,
                    "run": instances.start,
                    "state": state,
                    "failure": asdict(failure) | {"reason": plain(failure.reason)}
                    if failure
                    else None,
                    "tables": records.tables(stored[0]) if stored and has_tables else [],
                    "files": files,
                }
            )
    responses = {}
    for name, values in condition.observations.responses.items():
        value = values[number - 1]
        responses[name] = "-" if math.isnan(value) else f"{value:.10g}"
    return {"steps": steps, "responses": responses}


def _files(workspace: Workspace, folder: Path) -> list[dict[str, Any]]:
    """List the files that an execution left in its folder."""
    if not workspace.holds(folder):
        return []
    paths = sorted(itertools.islice(folder.rglob("*"), _MOST_FILES))
    return [
        {
            "name": str(path.relative_to(folder)),
            "path": workspace.name(path),
            "size": path.stat().st_size,
        }
        for path in paths
        if workspace.holds(path) and path.is_file()
    ]


def table(
    workspace: Workspace, folder: Folder, *, no: int, number: int, node: str, port: str, start: int
) -> dict[str, Any]:
    """Return a page of one output's table, in replication `number` of condition `no`."""
    findings = status(folder.root)._findings
    condition = _find_condition(findings, no, number)
    stored = []
    if findings.manifest.nodes.get(node) not in (None, "response"):
        with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
            stored = ledger.records(*condition.execution(node, number))
    if not stored or port not in records.ports(stored[0]):
        raise invalid(f"there is no table {node}.{port}", "choose another")
    for name in records.files(stored[0], port):
        workspace.check(folder.root / name)
    output = records.decode(stored[0], port, folder.root)
    return previews.page(output.table or {}, start, _ROWS, _DIGITS)


def text(path: Path) -> dict[str, Any]:
    """Return the start of a file's text, which is None for a binary file."""
    with path.open("rb") as file:
        head = file.read(_MOST_TEXT_BYTES)
    is_whole = path.stat().st_size <= _MOST_TEXT_BYTES
    try:
        content = decode(head if is_whole else head[: head.rfind(b"\n")])[0]
    except InputError:
        content = head.decode("latin-1")
    return {"text": None if "\0" in content else content, "is_whole": is_whole}
