"""The HTML report, and what a notebook shows."""

import contextlib
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from splashflow._version import __version__
from splashflow.api.builder import PathLike
from splashflow.api.running import status
from splashflow.errors import Problems, RunError, invalid, shown
from splashflow.plan.assembly import assemble
from splashflow.plan.outline import outline
from splashflow.report import page
from splashflow.report.html import render
from splashflow.report.study import Report
from splashflow.spec.decoding import read_bytes
from splashflow.spec.eml import Eml
from splashflow.spec.workflow import Workflow
from splashflow.store.folder import PLAN, PLOTS, REPORT, Folder
from splashflow.store.ledger import Ledger
from splashflow.store.records import write_whole

_OURS = b'<meta name="generator" content="Splashflow">'


def write_report(directory: PathLike, to: PathLike | None = None) -> Path:
    """Write an experiment's report, as `splashflow report` does, and return its path.

    It is `report.html` in the experiment's folder, or else `to`. The plots go beside it.
    """
    return written(directory, to)[0]


def written(directory: PathLike, to: PathLike | None) -> list[Path]:
    """The report, and then its plots."""
    folder = Folder(Path(directory).resolve())
    report = _destination(Path(to).resolve()) if to else folder.root / REPORT
    files = pages(folder)
    plots = report.with_name(f"{report.stem}-plots") if to else folder.root / PLOTS
    places = {report if name == REPORT else plots / name: own for name, own in files.items()}
    try:
        for path, content in places.items():
            write_whole(path, content)
    except OSError as error:
        message = f"cannot write {shown(report)}: {error.strerror}\n  name another file with -o"
        raise RunError(message) from None
    return list(places)


def _destination(path: Path) -> Path:
    path = path / REPORT if path.is_dir() or not (path.suffix or path.exists()) else path
    if path.suffix.lower() not in (".html", ".htm"):
        raise invalid(
            f"a report cannot be named {path.name}", "name a folder, or a file that ends in .html"
        )
    if path.is_file() and _OURS not in read_bytes(path)[:1000]:
        raise invalid(f"{shown(path)} exists, and is no report", "move it, or choose another name")
    return path


def pages(folder: Folder) -> dict[str, bytes]:
    """The report, and the plots that are drawn for it."""
    study = _saved_study(folder)
    context: dict[str, Any] = {"findings": None, "cautions": [], "plots": {}}
    if study is None or (folder.root / PLAN).exists():
        result = status(folder.root)
        with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
            context = page.whole(
                result._findings, result._cautions(), folder.outline(), ledger, folder.root
            )
    html = render(
        "report",
        **context,
        study=study,
        title=_title(folder, context),
        version=__version__,
        today=datetime.now(UTC).date(),
    )
    return {REPORT: html.encode(errors="replace"), **context["plots"]}


def _title(folder: Folder, context: dict[str, Any]) -> str:
    """The folder's name tells the study too, unless it has been renamed."""
    name: str = context["manifest"].experiment if context["findings"] else ""
    return folder.root.name if folder.root.name.startswith(name) else name


def _saved_study(folder: Folder) -> Report | None:
    if (saved := folder.study()) is None:
        return None
    plots = {path.name: path.read_bytes() for path in folder.conclusions() if path.suffix == ".png"}
    return Report(saved.conclusion, saved.details, {}, plots, saved.caveat)


def workflow_html(workflow: Workflow) -> str:
    problems = Problems()
    return render(
        "workflow", outline=outline(assemble(workflow, problems), Eml()), problems=problems.errors
    )
