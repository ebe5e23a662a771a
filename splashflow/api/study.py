"""The outcome of a study, for Python users."""

import json
from pathlib import Path
from typing import Any

from splashflow.api.result import Result
from splashflow.errors import RunError, shown
from splashflow.experiment.replicator import Replicator
from splashflow.experiment.results.findings import Findings
from splashflow.plan.loading import Project
from splashflow.report.study import Report
from splashflow.store.folder import STUDY, Folder


class Study:
    """What a study returns. `print` it for the conclusion and its table."""

    def __init__(
        self, report: Report | None, result: Result | None, folder: Path | None = None
    ) -> None:
        self._report = report or Report("", "", {})
        self._folder = result.directory if result else folder
        self.result = result
        """The replications behind it, if it ran any."""

    @property
    def conclusion(self) -> str:
        return self._report.conclusion

    @property
    def plots(self) -> list[Path]:
        names = [name for name in self._report.files if name.endswith(".png")]
        return [self._folder / name for name in names] if self._folder else []

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        own = {
            **self._report.data,
            "conclusion": self.conclusion,
            "plots": list(map(shown, self.plots)),
        }
        return (self.result.to_dict() if self.result else {"format_version": 1}) | own

    def __str__(self) -> str:
        if not self.conclusion:
            return str(self.result)
        ending = [self.result._work_done()] if self.result else []
        ending += [f"Plots: {', '.join(map(shown, self.plots))}"] * bool(self.plots)
        return "\n\n".join(filter(None, [self.conclusion, self._report.details, "\n".join(ending)]))

    __repr__ = __str__

    def _repr_html_(self) -> str | None:
        from splashflow.report.html import render

        return render("study", study=self._report) if self.conclusion else None


def result_of(replicator: Replicator, findings: Findings) -> Result:
    state = "failed" if findings.missing else "finished"
    project: Project = replicator.project
    return Result(
        findings, replicator.folder, state, activity=replicator.activity, warnings=project.warnings
    )


def publish(replicator: Replicator, findings: Findings, report: Report) -> Study:
    replicator.folder.publish(_files(report))
    return Study(report, result_of(replicator, findings))


def save(folder: Folder, report: Report) -> Study:
    """For a study that runs no model."""
    with folder.locked():
        try:
            folder.publish(_files(report))
        except OSError as error:
            raise RunError(f"cannot write to {shown(folder.root)}: {error}") from error
    return Study(report, None, folder.root)


def _files(report: Report) -> dict[str, bytes]:
    saved = {"format_version": 1, "conclusion": report.conclusion, **report.data}
    saved |= {"details": report.details, "caveat": report.caveat}
    return report.files | {STUDY: json.dumps(saved, indent=1).encode()}
