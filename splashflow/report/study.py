"""A study's report, and the wording of numbers and conditions that studies share."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from splashflow.report.layout import Table
from splashflow.report.naming import varied_factors
from splashflow.store.folder import STUDY, SavedStudy
from splashflow.store.manifest import Manifest
from splashflow.tables.cells import format_value

_UNSEEN_EVENTS = "could have gone unseen"
_NO_SAMPLING_ERROR = "no sampling error"
"""These mark the caveats that say what a sample may have missed."""


@dataclass
class Report:
    """A study's answer, in every form that it is given in."""

    conclusion: str
    """The answer in a few plain sentences."""
    details: str
    """Plain text that is printed below the conclusion and the tables."""
    data: dict[str, Any]
    """The keys that the study adds to the JSON output."""
    files: dict[str, bytes] = field(default_factory=dict)
    """Plots and other files for the results folder, by name."""
    caveat: str = ""
    """How the plain estimates of its conditions fall short, for the HTML report."""
    notes: list[str] = field(default_factory=list)
    """Every caveat on the answer. Those that the texts above do not hold are printed after them."""
    tables: list[Table] = field(default_factory=list)
    """The tables that come straight after the conclusion."""
    beside_the_point: list[str] = field(default_factory=list)
    """The experiment's notes that do not bear on the study's answer, and are left out."""

    @classmethod
    def from_saved(cls, saved: SavedStudy, plots: dict[str, bytes]) -> "Report":
        """Return the report that `saved_files` wrote, without its data."""
        tables = [Table(t.header, t.rows, t.left, t.caption) for t in saved.tables]
        details = saved.details.removeprefix("\n\n".join(map(str, tables))).lstrip("\n")
        notes, left_out = list(saved.notes), list(saved.beside_the_point)
        return cls(saved.conclusion, details, {}, plots, saved.caveat, notes, tables, left_out)

    @property
    def tables_and_details(self) -> str:
        """All the plain text that follows the conclusion."""
        return "\n\n".join(filter(None, [*map(str, self.tables), self.details]))

    @property
    def further_notes(self) -> list[str]:
        """The notes that neither the conclusion nor the details give."""
        return [note for note in self.notes if note not in f"{self.conclusion}\n{self.details}"]

    def qualify(self, caveat: str) -> None:
        """End the conclusion with a caveat, and add it to the notes."""
        self.conclusion += f"\n{caveat}"
        self.notes.append(caveat)

    def still_applying(self, experiment_notes: Sequence[str]) -> list[str]:
        """Return the experiment's notes, less any on unseen events if the study has its own.

        The experiment counts each condition's replications, and a study may rest on other counts.
        """
        experiment_notes = [note for note in experiment_notes if note not in self.beside_the_point]
        if not any(_UNSEEN_EVENTS in note for note in self.notes):
            return list(experiment_notes)
        return [
            note
            for note in experiment_notes
            if _UNSEEN_EVENTS not in note and _NO_SAMPLING_ERROR not in note
        ]

    def cautions(self, experiment_notes: Sequence[str]) -> list[str]:
        """Return what a page shows below the conclusion: the study's notes and the experiment's."""
        return list(dict.fromkeys([*self.further_notes, *self.still_applying(experiment_notes)]))

    def saved_files(self) -> dict[str, bytes]:
        """Return `files`, and study.json with all the rest."""
        saved = {
            "format_version": 1,
            "conclusion": self.conclusion,
            **self.data,
            "details": self.tables_and_details,
            "tables": [asdict(table) | {"rows": table.cells} for table in self.tables],
            "caveat": self.caveat,
            "notes": self.notes,
        }
        if self.beside_the_point:
            saved["beside_the_point"] = self.beside_the_point
        return self.files | {STUDY: json.dumps(saved, indent=1).encode()}


def number(value: float | None) -> str:
    """Write a number with four significant digits, or a large one in full."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(confidence: float) -> str:
    """Write a confidence level with all its digits, so that 0.999 is not 100%."""
    return f"{100 * confidence:.12g}%"


def precisely(*values: float) -> list[str]:
    """Write numbers with enough digits to show how they differ."""
    width = max(values) - min(values)
    largest = max(map(abs, values))
    if not 1e-12 * largest < width < math.inf or not 1e-4 < largest < 1e15:
        return [f"{value:.7g}" for value in values]
    places = max(2 - math.floor(math.log10(width)), 0)
    return [f"{value:z,.{places}f}" for value in values]


def span(low: float | None, high: float | None) -> str:
    """Write an interval as "1.2 to 3.4"."""
    return "none" if low is None else f"{number(low)} to {number(high)}"


def described(no: int, manifest: Manifest) -> str:
    """Name a condition by the levels that set it apart, as in "condition 2 (area = 300 m2)".

    An only condition is named with all of its levels.
    """
    levels = []
    for name in varied_factors(manifest) or manifest.conditions[no]:
        value = manifest.conditions[no][name]
        text = f"{value:g}" if isinstance(value, float) else format_value(value)
        levels.append(f"{name} = {text} {manifest.units.get(name) or ''}".rstrip())
    return f"condition {no} ({', '.join(levels)})" if levels else f"condition {no}"
