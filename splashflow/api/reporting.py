"""Write an experiment's HTML report."""

from pathlib import Path

from splashflow.api.running import status
from splashflow.options.run import PathLike
from splashflow.report import documents
from splashflow.store.folder import PLAN, Folder


def write_report(directory: PathLike, to: PathLike | None = None) -> Path:
    """Write an experiment's report, as `splashflow report` does, and return its path.

    It is `report.html` in the experiment's folder, or else `to`. The plots go beside it.
    """
    return write_report_and_plots(directory, to)[0]


def write_report_and_plots(directory: PathLike, to: PathLike | None) -> list[Path]:
    """Do as `write_report` does, and return the paths of the report and then of its plots."""
    folder = Folder(Path(directory).resolve())
    report, plots = documents.destination(folder, Path(to).resolve() if to else None)
    return documents.write_files(pages(folder), report, plots)


def pages(folder: Folder) -> dict[str, bytes]:
    """Return the report and its plots, by file name."""
    if folder.study() is not None and not (folder.root / PLAN).exists():
        return documents.report_files(folder, None)
    result = status(folder.root)
    return documents.report_files(folder, result._findings, result._cautions())
