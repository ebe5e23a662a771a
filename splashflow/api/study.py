"""The outcome of a study, for Python users."""

from pathlib import Path
from typing import Any

from splashflow.api.result import Result
from splashflow.errors import shown
from splashflow.report.study import Report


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
        """The answer, in a few sentences. It is empty after a dry run."""
        return self._report.conclusion

    @property
    def plots(self) -> list[Path]:
        """The PNG files that the study wrote."""
        if self._folder is None:
            return []
        return [self._folder / name for name in self._report.files if name.endswith(".png")]

    def to_dict(self) -> dict[str, Any]:
        """Return what the command prints with `--json`."""
        experiment: dict[str, Any] = self.result.to_dict() if self.result else {"format_version": 1}
        plots = [shown(plot) for plot in self.plots]
        notes = [*self._report.still_applying(experiment.get("notes", ())), *self._report.notes]
        if self._report.caveat:
            notes.append(self._report.caveat)
        notes = list(dict.fromkeys(notes))
        answer = {"conclusion": self.conclusion, "plots": plots, "notes": notes}
        return experiment | self._report.data | answer

    def __str__(self) -> str:
        if not self.conclusion:
            return str(self.result)
        ending = []
        if self.result:
            ending.append(self.result._work_done())
        if self.plots:
            ending.append(f"Plots: {', '.join(map(shown, self.plots))}")
        paragraphs = [
            self.conclusion,
            self._report.tables_and_details,
            *self._report.further_notes,
            "\n".join(ending),
        ]
        return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)

    __repr__ = __str__

    def _repr_html_(self) -> str | None:
        from splashflow.report.html import render

        if not self.conclusion:
            return None
        manifest = self.result._findings.manifest if self.result else None
        return render("study", study=self._report, manifest=manifest)
