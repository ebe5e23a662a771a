"""An experiment's folder: how far it has come, and what each replication holds."""

import contextlib
import itertools
from dataclasses import asdict
from pathlib import Path
from typing import Any

from splashflow.api.running import status
from splashflow.errors import InputError, invalid
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.report.conclusion import readable
from splashflow.report.naming import Naming
from splashflow.report.plots import labelled
from splashflow.spec.decoding import decode
from splashflow.store import records
from splashflow.store.folder import PLAN, STUDY, Folder, run_folder
from splashflow.store.ledger import Ledger
from splashflow.studio import previews
from splashflow.studio.workspace import Workspace

_MOST_CONDITIONS = 200
_MOST_FILES = 200
_MOST_TEXT = 200_000
_ROWS = 100


def opened(workspace: Workspace, name: str) -> Folder:
    """A folder may have come from someone else, with links that lead out."""
    folder = Folder(workspace.path(name))
    for path in (folder.ledger, *folder.conclusions()):
        workspace.path(str(path))
    return folder


def progress(folder: Folder) -> dict[str, Any]:
    if not (folder.root / PLAN).exists():
        return {
            "state": "finished" if (folder.root / STUDY).exists() else "new",
            "steps": [],
            "conditions": [],
            "failures": [],
        }
    result = status(folder.root)
    findings, manifest = result._findings, result._findings.manifest
    naming = Naming(manifest)
    return {
        "state": "interrupted"
        if folder.superseded.exists() and not folder.in_use()
        else result._state,
        "steps": [
            {"name": name, **asdict(count)}
            for name, count in findings.counts.items()
            if manifest.nodes[name] in ("actor", "mapper") or count.failed
        ],
        "confidence": manifest.confidence,
        "responses": manifest.responses,
        "count": len(findings.conditions),
        "conditions": [
            _condition(one, findings, naming) for one in findings.conditions[:_MOST_CONDITIONS]
        ],
        "failures": [asdict(failure) for failure in findings.failures[:5]],
        "caveats": result._cautions(),
        "study": _study(folder),
    }


def _study(folder: Folder) -> dict[str, str] | None:
    """A damaged one does not hide the progress."""
    with contextlib.suppress(InputError):
        if saved := folder.study():
            return {"conclusion": saved.conclusion, "caveat": saved.caveat}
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


def _chosen(findings: Findings, no: int, replication: int) -> ConditionFindings:
    for condition in findings.conditions:
        if condition.no == no and 1 <= replication <= condition.replications:
            return condition
    raise invalid(f"condition {no} has no replication {replication}", "choose another")


def replication(workspace: Workspace, folder: Folder, no: int, number: int) -> dict[str, Any]:
    findings = status(folder.root)._findings
    condition, steps = _chosen(findings, no, number), []
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        for name, kind in findings.manifest.nodes.items():
            stream, span = condition.execution(name, number)
            kept = ledger.records(stream, span)
            failure = next((f for f in ledger.failures(stream) if f.instance in span), None)
            if kind != "response" or failure:
                steps.append(
                    {
                        "name": name,
                        "run": span.start,
                        "state": "done" if kept else "failed" if failure else "not run",
                        "failure": failure and asdict(failure),
                        "tables": records.tables(kept[0]) if kept and kind != "response" else [],
                        "files": _files(
                            workspace, folder.root / run_folder(name, stream, span.start)
                        ),
                    }
                )
    values = {name: own[number - 1] for name, own in condition.observations.responses.items()}
    return {
        "steps": steps,
        "responses": {n: f"{v:.10g}" if v == v else "-" for n, v in values.items()},
    }


def _files(workspace: Workspace, folder: Path) -> list[dict[str, Any]]:
    found = itertools.islice(folder.rglob("*"), _MOST_FILES) if workspace.holds(folder) else ()
    return [
        {
            "name": str(path.relative_to(folder)),
            "path": workspace.name(path),
            "size": path.stat().st_size,
        }
        for path in sorted(found)
        if workspace.holds(path) and path.is_file()
    ]


def table(
    workspace: Workspace,
    folder: Folder,
    where: tuple[int, int],
    output: tuple[str, str],
    start: int,
) -> dict[str, Any]:
    findings, (node, port) = status(folder.root)._findings, output
    condition = _chosen(findings, *where)
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        is_step = findings.manifest.nodes.get(node, "response") != "response"
        kept = ledger.records(*condition.execution(node, where[1])) if is_step else []
    if not kept or port not in records.ports(kept[0]):
        raise invalid(f"there is no table {node}.{port}", "choose another")
    for name in records.files(kept[0], port):
        workspace.path(str(folder.root / name))
    return previews.page(records.decode(kept[0], port, folder.root).table or {}, start, _ROWS, 12)


def text(path: Path) -> dict[str, Any]:
    """There is none of a binary file."""
    with path.open("rb") as file:
        head = file.read(_MOST_TEXT)
    is_whole = path.stat().st_size <= _MOST_TEXT
    try:
        content = decode(head if is_whole else head[: head.rfind(b"\n")])[0]
    except InputError:
        content = head.decode("latin-1")
    return {"text": None if "\0" in content else content, "is_whole": is_whole}
