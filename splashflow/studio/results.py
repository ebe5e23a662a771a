"""An experiment's folder: how far it has come, and what each replication holds."""

import contextlib
import itertools
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from splashflow.api.running import status
from splashflow.errors import InputError, invalid
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.report.conclusion import readable
from splashflow.report.naming import Naming
from splashflow.report.plots import labelled
from splashflow.report.study import Report
from splashflow.spec.decoding import decode
from splashflow.store import records
from splashflow.store.folder import PLAN, STUDY, Folder, run_folder
from splashflow.store.ledger import Ledger
from splashflow.studio import previews
from splashflow.studio.workspace import Workspace

_MOST_CONDITIONS = 200
_MOST_FILES = 200
_MOST_FAILURES = 5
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


def progress(folder: Folder) -> dict[str, Any]:
    """Return how far an experiment has come, as `Progress` in frontend/src/runs/progress.ts."""
    if not (folder.root / PLAN).exists():
        return {
            "state": "finished" if (folder.root / STUDY).exists() else "new",
            "steps": [],
            "conditions": [],
            "failures": [],
        }
    result = status(folder.root)
    findings = result._findings
    manifest = findings.manifest
    naming = Naming(manifest)
    study = _study(folder)
    return {
        "state": result._state,
        "steps": [
            {"name": name, **asdict(count)}
            for name, count in findings.counts.items()
            if manifest.nodes[name] in ("actor", "mapper") or count.failed
        ],
        "confidence": manifest.confidence,
        "responses": manifest.responses,
        "count": len(findings.conditions),
        "conditions": [
            _condition(condition, findings, naming)
            for condition in findings.conditions[:_MOST_CONDITIONS]
        ],
        "failures": [asdict(failure) for failure in findings.failures[:_MOST_FAILURES]],
        "caveats": study.cautions(result._cautions()) if study else result._cautions(),
        "study": {"conclusion": study.conclusion, "caveat": study.caveat} if study else None,
    }


def _study(folder: Folder) -> Report | None:
    """Return a study's conclusion. A damaged study.json gives None, so the progress still shows."""
    with contextlib.suppress(InputError):
        if saved := folder.study():
            return Report(saved.conclusion, "", {}, caveat=saved.caveat, notes=list(saved.notes))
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
            files = _files(workspace, folder.root / run_folder(name, stream, instances.start))
            steps.append(
                {
                    "name": name,
                    "run": instances.start,
                    "state": state,
                    "failure": asdict(failure) if failure else None,
                    "tables": records.tables(stored[0]) if stored and kind != "response" else [],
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
