"""The result of an experiment, for Python users."""

import contextlib
import copy
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from splashflow.api import frames
from splashflow.engine.coordinator import Activity
from splashflow.errors import Problem, RunError, invalid, suggest
from splashflow.experiment.results import tabulation
from splashflow.experiment.results.differences import check_baseline, differences
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.plan.loops.membership import periods_node
from splashflow.report import caveats, data, planning, text
from splashflow.store import provenance, records
from splashflow.store.folder import Folder
from splashflow.store.ledger import Ledger

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from splashflow.experiment.forecast import Forecast


class Result:
    """What `run` and `status` return. `print` it for the summary table."""

    def __init__(
        self,
        findings: Findings,
        folder: Folder,
        state: str,
        *,
        activity: Activity | None = None,
        forecasts: Mapping[str, "Forecast"] | None = None,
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
        """Return the same result, whose summary also has paired differences from one condition."""
        check_baseline(baseline, list(self._findings.manifest.conditions))
        compared = copy.copy(self)
        compared._baseline = baseline
        return compared

    def to_dict(self) -> dict[str, Any]:
        """Return what `splashflow run --json` prints."""
        activity = self._activity or Activity()
        content = data.to_dict(self._findings, self.directory, activity, self._forecasts)
        if self._forecasts:
            for condition in content["conditions"]:
                condition |= {"failed": 0, "responses": {}}
        if self._baseline is not None:
            content["baseline"] = self._baseline
            compared = differences(self._findings, self._baseline)
            for condition in content["conditions"]:
                estimates = compared.get(condition["no"], {})
                condition["differences"] = {
                    name: data.estimate_to_dict(e, name, self._findings)
                    for name, e in estimates.items()
                }
        return content | {"state": self._state, "notes": self._notes()}

    def to_numpy(
        self, response: str | None = None, condition: int | None = None
    ) -> NDArray[np.float64]:
        """Return a response's values in the order of results.csv, with NaN for a failed run."""
        name = _choose(response, self._findings.manifest.responses, "response")
        chosen = self._findings.conditions if condition is None else [self._condition(condition)]
        return np.concatenate([c.observations.responses[name] for c in chosen])

    def to_pandas(self, summary: bool = False) -> "pd.DataFrame":
        """Return results.csv, or else summary.csv, as a data frame."""
        header, rows = (tabulation.summary if summary else tabulation.results)(self._findings)
        frame: pd.DataFrame = frames.require("pandas").DataFrame(list(rows), columns=header)
        return frame

    def to_xarray(self, port: str | None = None) -> "xr.Dataset":
        """Return the responses, or else the fields of `actor.port`, by condition and replication.

        The factors and the clusters are coordinates. A time series also has a dimension for its
        time and for each field that tells its entities apart, and any other output one for its rows.
        """
        if port is None:
            return frames.responses_dataset(self._findings)
        frames.require("xarray")
        series = frames.as_series(self._folder.outline(), *self._port(port))
        return frames.outputs_dataset(self._findings, self.outputs(port), series)

    def outputs(self, port: str) -> "pd.DataFrame":
        """Return the tables that `actor.port` gave in all successful replications, as one frame.

        Each row also has its condition, replication, cluster and factors.
        """
        actor, name = self._port(port)
        with contextlib.closing(Ledger(self._folder.ledger, write=False)) as ledger:
            return frames.tidy_outputs(self._findings, actor, name, ledger, self.directory)

    def _node_and_output(self, port: str) -> tuple[str, str]:
        """Split `actor.port`. A loop's own outputs, such as its iterations, have a node of their own."""
        actor, _, name = port.partition(".")
        is_loop = periods_node(actor) in self._findings.manifest.nodes
        return periods_node(actor) if is_loop else actor, name

    def _port(self, port: str) -> tuple[str, str]:
        """Return the actor and the output that `actor.port`, or an actor with one output, names."""
        actor, name = self._node_and_output(port)
        nodes = self._findings.manifest.nodes
        _choose(actor, [node for node, kind in nodes.items() if kind != "response"], "actor")
        with contextlib.closing(Ledger(self._folder.ledger, write=False)) as ledger:
            for condition in self._findings.conditions:
                for index in np.flatnonzero(condition.observations.ok)[:1].tolist():
                    [record] = ledger.records(*condition.execution(actor, index + 1))
                    return actor, _choose(name or None, records.ports(record), "output")
        raise invalid("no replication has succeeded", "see the failures")

    def output(
        self, port: str, replication: int = 1, condition: int | None = None
    ) -> dict[str, NDArray[Any]]:
        """Return the table that `actor.port` gave in one replication."""
        actor, name = self._node_and_output(port)
        chosen = self._condition(condition)
        _choose(actor, self._findings.manifest.nodes, "actor")
        if not 1 <= replication <= chosen.replications:
            raise invalid(f"there is no replication {replication}", "they are numbered from 1")
        with contextlib.closing(Ledger(self._folder.ledger, write=False)) as ledger:
            kept = ledger.records(*chosen.execution(actor, replication))
        if not kept:
            raise invalid(f"{actor} has not succeeded in that replication", "see the failures")
        name = _choose(name or None, records.ports(kept[0]), "output")
        output = records.decode(kept[0], name, self.directory)
        if output.table is None:
            raise invalid(f"{port} is not a table", f"read {self.directory / (output.file or '')}")
        return {field: column.copy() for field, column in output.table.items()}

    def seeds(self, condition: int | None = None) -> dict[str, list[int]]:
        """Return each seed's value in each replication, by its column in executions.csv."""
        manifest = self._findings.manifest
        if manifest.seeds is None:
            remedy = "run the same command again, which adds them and reruns nothing"
            raise invalid("this folder's plan is from before seeds were recorded", remedy)
        return provenance.seeds_used(self._condition(condition).blocks, manifest.seeds_of)

    def _condition(self, no: int | None) -> ConditionFindings:
        conditions = {str(condition.no): condition for condition in self._findings.conditions}
        return conditions[_choose(None if no is None else str(no), conditions, "condition")]

    def _error(self, message: str) -> RunError:
        """Return an error that carries this result, and lists its failures."""
        return RunError("\n".join([message, *self._messages()]), self)

    def _work_done(self) -> str:
        return text.work_done(self._findings, self._activity or Activity(), self.directory)

    def _cautions(self) -> list[str]:
        return caveats.on_experiment(self._findings, self._state, self._folder.superseded.exists())

    def _notes(self) -> list[str]:
        """Return every warning and caveat that is printed anywhere, for the JSON output."""
        activity, findings = self._activity or Activity(), self._findings
        notes = [*map(str, self._warnings), *text.notes(activity)]
        if not self._forecasts:
            notes += [*self._cautions(), *caveats.on_estimates(findings), *self._shortfalls()]
            notes += caveats.on_stopping_early(activity.gave_up, findings)
        if self._baseline is not None:
            notes += caveats.on_differences(findings, differences(findings, self._baseline))
        return list(dict.fromkeys(notes))

    def _shortfalls(self) -> list[str]:
        return planning.shortfalls(self._findings)

    def _messages(self) -> list[str]:
        """Return the notes and failures that the command line prints on standard error."""
        if self._forecasts:
            return []
        activity = self._activity or Activity()
        failures = text.failures(self._findings.failures, self.directory)
        stopped = caveats.on_stopping_early(activity.gave_up, self._findings)
        messages = [*text.notes(activity), *failures, *stopped]
        if self._folder.superseded.exists():
            messages.insert(0, caveats.SUPERSEDED)
        return messages

    def __str__(self) -> str:
        # The command line prints these on standard error. A script has no other way to see them.
        remarks = self._activity.remarks if self._activity else []
        warnings = [f"warning: {warning}" for warning in self._warnings if self._activity]
        return "\n\n".join([self._summary(), *warnings, *remarks])

    def _summary(self) -> str:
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


def _choose(name: str | None, choices: Iterable[str], kind: str) -> str:
    """Return the name if it is among the choices, or the only choice if no name is given."""
    known = list(choices)
    if name is None and len(known) == 1:
        return known[0]
    if name is None or name not in known:
        message = f'there is no {kind} "{name}"' if name else f"say which {kind}"
        raise invalid(message, suggest(name or "", known))
    return name
