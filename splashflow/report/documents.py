"""Whole HTML documents: the report of a results folder, and what a notebook shows of a workflow."""

import contextlib
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from splashflow._version import __version__
from splashflow.errors import Problems, RunError, invalid, shown
from splashflow.experiment.results.findings import Findings
from splashflow.plan.assembly import assemble
from splashflow.plan.outline import outline
from splashflow.report import page
from splashflow.report.html import render
from splashflow.report.study import Report
from splashflow.spec.decoding import read_bytes
from splashflow.spec.eml import Eml
from splashflow.spec.workflow import Workflow
from splashflow.store.folder import PLOTS, REPORT, Folder
from splashflow.store.ledger import Ledger
from splashflow.store.records import write_atomically

_GENERATOR_TAG = b'<meta name="generator" content="Splashflow">'
"""Every report has this near its start, and no file without it is overwritten."""


def report_files(
    folder: Folder, findings: Findings | None, cautions: Sequence[str] = ()
) -> dict[str, bytes]:
    """Return the report and its plots, by file name. A study that ran no model has no findings."""
    context: dict[str, Any] = {"findings": None, "manifest": None, "cautions": [], "plots": {}}
    title = folder.root.name
    if findings is not None:
        with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
            context = page.full_report(
                findings, list(cautions), folder.outline(), ledger, folder.root
            )
        # The folder's name tells the study too, so it is the better title unless it was renamed.
        if not title.startswith(findings.manifest.experiment):
            title = findings.manifest.experiment
    study = _saved_study(folder)
    if study:
        context["cautions"] = study.cautions(context["cautions"])
    html = render(
        "report",
        **context,
        study=study,
        title=title,
        version=__version__,
        today=datetime.now(UTC).date(),
    )
    return {REPORT: html.encode(errors="replace"), **context["plots"]}


def destination(folder: Folder, to: Path | None) -> tuple[Path, Path]:
    """Return the path of the report, and the folder for its plots. `to` is the user's choice."""
    if to is None:
        return folder.root / REPORT, folder.root / PLOTS
    names_a_folder = to.is_dir() or not (to.suffix or to.exists())
    path = to / REPORT if names_a_folder else to
    if path.suffix.lower() not in (".html", ".htm"):
        remedy = "name a folder, or a file that ends in .html"
        raise invalid(f"a report cannot be named {path.name}", remedy)
    if path.is_file() and _GENERATOR_TAG not in read_bytes(path)[:1000]:
        raise invalid(f"{shown(path)} exists, and is no report", "move it, or choose another name")
    return path, path.with_name(f"{path.stem}-plots")


def write_files(files: dict[str, bytes], report: Path, plots: Path) -> list[Path]:
    """Write what `report_files` returned, and return the paths, with the report's first."""
    paths = [report if name == REPORT else plots / name for name in files]
    try:
        for path, content in zip(paths, files.values(), strict=True):
            write_atomically(path, content)
    except OSError as error:
        message = f"cannot write {shown(report)}: {error.strerror}\n  name another file with -o"
        raise RunError(message) from None
    return paths


def workflow_html(workflow: Workflow) -> str:
    """Return a workflow's diagram and its problems, for a notebook."""
    problems = Problems()
    graph = assemble(workflow, problems)
    return render("workflow", outline=outline(graph, Eml()), problems=problems.errors)


def _saved_study(folder: Folder) -> Report | None:
    saved = folder.study()
    if saved is None:
        return None
    plots = {path.name: path.read_bytes() for path in folder.conclusions() if path.suffix == ".png"}
    return Report.from_saved(saved, plots)
