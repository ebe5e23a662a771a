"""The result of an experiment, for Python users."""

import contextlib
import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from splashflow.engine.coordinator import Activity
from splashflow.errors import Problem, RunError, invalid, suggest
from splashflow.experiment.forecast import Forecast
from splashflow.experiment.results import tabulation
from splashflow.experiment.results.differences import check_baseline, differences
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.report import data, planning, text
from splashflow.store import records
from splashflow.store.folder import Folder
from splashflow.store.ledger import Ledger

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """What `run` and `status` return. `print` it for the summary table."""

    def __init__(
        self,
        findings: Findings,
        folder: Folder,
        state: str,
        *,
        activity: Activity | None = None,
        forecasts: Mapping[str, Forecast] | None = None,
        warnings: Sequence[Problem] = (),
    ) -> None:
        self._findings = findings
        self._folder = folder
        self._state = state
        self._activity = activity
        self._forecasts = forecasts
        self._warnings = warnings
        self._baseline: int | None = None

    @property
    def directory(self) -> Path:
        """The experiment's folder."""
        return self._folder.root

    @property
    def failed(self) -> int:
        """How many replications are missing."""
        return 0 if self._forecasts else self._findings.missing

    def against(self, baseline: int) -> "Result":
        """The same result, whose summary also has paired differences from one condition."""
        check_baseline(baseline, list(self._findings.manifest.conditions))
        compared = copy.copy(self)
        compared._baseline = baseline
        return compared

    def to_dict(self) -> dict[str, Any]:
        """What `splashflow run --json` prints."""
        activity = self._activity or Activity()
        whole = data.to_dict(self._findings, self.directory, activity, self._forecasts)
        for condition in whole["conditions"] if self._forecasts else ():
            condition |= {"failed": 0, "responses": {}}
        if self._baseline is not None:
            whole["baseline"], found = self._baseline, differences(self._findings, self._baseline)
            for condition in whole["conditions"]:
                condition["differences"] = {
                    n: asdict(e) for n, e in found.get(condition["no"], {}).items()
                }
        notes = [*map(str, self._warnings), *text.notes(activity), *self._shortfalls()]
        return whole | {"state": self._state, "notes": notes}

    def to_numpy(
        self, response: str | None = None, condition: int | None = None
    ) -> NDArray[np.float64]:
        """A response for each replication, in the order of results.csv, and NaN where it failed."""
        name = _one_of(response, self._findings.manifest.responses, "response")
        chosen = self._findings.conditions if condition is None else [self._condition(condition)]
        return np.concatenate([found.observations.responses[name] for found in chosen])

    def to_pandas(self, summary: bool = False) -> "pd.DataFrame":
        """results.csv as a data frame, or summary.csv."""
        try:
            import pandas as pd
        except ImportError:
            raise invalid("pandas is not installed", "run: pip install pandas") from None
        header, rows = (tabulation.summary if summary else tabulation.results)(self._findings)
        return pd.DataFrame(list(rows), columns=header)

    def output(
        self, port: str, replication: int = 1, condition: int | None = None
    ) -> dict[str, NDArray[Any]]:
        """The table that `actor.port` gave in one replication."""
        actor, _, name = port.partition(".")
        found = self._condition(condition)
        _one_of(actor, self._findings.manifest.nodes, "actor")
        if not 1 <= replication <= found.replications:
            raise invalid(f"there is no replication {replication}", "they are numbered from 1")
        with contextlib.closing(Ledger(self._folder.ledger, write=False)) as ledger:
            kept = ledger.records(*found.execution(actor, replication))
        if not kept:
            raise invalid(f"{actor} has not succeeded in that replication", "see the failures")
        name = _one_of(name or None, records.ports(kept[0]), "output")
        output = records.decode(kept[0], name, self.directory)
        if output.table is None:
            raise invalid(f"{port} is not a table", f"read {self.directory / (output.file or '')}")
        return {field: column.copy() for field, column in output.table.items()}

    def _condition(self, no: int | None) -> ConditionFindings:
        conditions = {str(condition.no): condition for condition in self._findings.conditions}
        return conditions[_one_of(None if no is None else str(no), conditions, "condition")]

    def _error(self, message: str) -> RunError:
        return RunError("\n".join([message, *self._messages()]), self)

    def _work_done(self) -> str:
        return text.work_done(self._findings, self._activity or Activity(), self.directory)

    def _cautions(self) -> list[str]:
        return text.cautions(self._findings, self._state, self._folder.superseded.exists())

    def _shortfalls(self) -> list[str]:
        return planning.shortfalls(self._findings)

    def _messages(self) -> list[str]:
        """For standard error."""
        activity = self._activity or Activity()
        failures = text.failures(self._findings.failures, self.directory, activity.gave_up)
        earlier = [text.SUPERSEDED] * self._folder.superseded.exists()
        return [] if self._forecasts else [*earlier, *text.notes(activity), *failures]

    def __str__(self) -> str:
        findings = self._findings
        if self._forecasts:
            return text.dry_run(findings, self._forecasts, self.directory)
        ending = self._work_done() if self._activity else text.status(findings, self._state)
        compared = [] if self._baseline is None else text.compared(findings, self._baseline)
        return "\n\n".join([text.summary(findings), *compared, ending])

    __repr__ = __str__

    def _repr_html_(self) -> str | None:
        from splashflow.report import html, page

        if self._forecasts:
            return None
        findings = self._findings
        compared = [] if self._baseline is None else text.compared(findings, self._baseline)
        more = [*compared, *planning.explanation(findings), *self._messages()]
        shown = page.overview(findings, self._cautions(), self._folder.outline())
        return html.render("result", **shown, more="\n\n".join(more))


def _one_of(name: str | None, choices: Iterable[str], kind: str) -> str:
    known = list(choices)
    if name is None and len(known) == 1:
        return known[0]
    if name is None or name not in known:
        message = f'there is no {kind} "{name}"' if name else f"say which {kind}"
        raise invalid(message, suggest(name or "", known))
    return name
