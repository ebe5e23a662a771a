"""Summarise a model's time series over replications: their mean, and a band that holds most."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from splashflow.experiment.results.findings import ConditionFindings
from splashflow.plan.outline import SeriesOutline
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.tables.cells import format_column
from splashflow.tables.table import Column, Table, rows

RUNS_FOR_QUANTILES = 20
"""With fewer runs than this, a band is their whole range."""
_TAIL = 0.05
"""The share of the runs that a band leaves out on each side."""
_MOST_RUNS = 200
_MOST_VALUES = 5_000_000
"""Fewer runs are read if they would hold more values than this."""


@dataclass(frozen=True)
class Band:
    """The runs' mean at each time, and the edges of the band around it."""

    mean: Column
    low: Column
    high: Column


@dataclass(frozen=True)
class Panel:
    """What one panel of a plot shows: the runs of one entity, in conditions that share them."""

    conditions: list[ConditionFindings]
    entity: str
    """Which of an output's series this is, such as "site A". Empty if it has only one."""
    runs: list[Table]
    clusters: int
    """The number of clusters that the runs come from."""

    def band(self, time: str, field: str) -> Band | None:
        """Return the band that holds the middle 90% of the runs, or all of them if they are few.

        There is none unless there are several runs, all with the same time stamps.
        """
        stamps = self.runs[0][time]
        if len(self.runs) < 2 or not all(np.array_equal(run[time], stamps) for run in self.runs):
            return None
        values = np.array([run[field] for run in self.runs], dtype=float)
        # A time at which any run has no value is a gap in the band, as the other runs may be a biased
        # sample. A band that would be mostly gaps is not made.
        if np.isnan(values).any(axis=0).mean() > 0.5:
            return None
        tail = _TAIL if len(values) >= RUNS_FOR_QUANTILES else 0
        with np.errstate(invalid="ignore"):
            low, high = np.quantile(values, [tail, 1 - tail], axis=0)
            return Band(values.mean(axis=0), low, high)


def group_by_shared_runs(
    conditions: Sequence[ConditionFindings], actor: str
) -> list[list[ConditionFindings]]:
    """Group the conditions that have the same runs of an actor, as they differ only downstream."""
    groups = defaultdict(list)
    for condition in conditions:
        streams = frozenset(block.feeds[actor].stream for block in condition.blocks)
        groups[streams].append(condition)
    return list(groups.values())


def panels(
    group: list[ConditionFindings],
    output: tuple[str, str],
    series: SeriesOutline,
    ledger: Ledger,
    root: Path,
) -> list[Panel]:
    """Return a panel for each entity of an (actor, port), in conditions that share its runs."""
    actor, port = output
    fullest = max(group, key=lambda condition: condition.replications - condition.missing)
    runs, clusters = defaultdict(list), defaultdict(set)
    for table, cluster in _sample_runs(fullest, actor, port, ledger, root):
        for entity, run in _split_by_entity(table, series):
            runs[entity].append(run)
            clusters[entity].add(cluster)
    return [Panel(group, entity, runs[entity], len(clusters[entity])) for entity in runs]


def _sample_runs(
    condition: ConditionFindings, actor: str, port: str, ledger: Ledger, root: Path
) -> Iterator[tuple[Table, int]]:
    """Yield the output and the cluster of some of the actor's executions.

    They are spread over the whole condition, since neighbours may share an upstream run.
    """
    observations = condition.observations
    succeeded = np.flatnonzero(observations.ok)
    if not len(succeeded):
        return

    def read(index: int) -> Table:
        [record] = ledger.records(*condition.execution(actor, index + 1))
        return records.decode(record, port, root).table or {}

    values_per_run = max(sum(column.size for column in read(succeeded[0]).values()), 1)
    count = min(_MOST_RUNS, max(_MOST_VALUES // values_per_run, 2), len(succeeded))
    indices = succeeded[np.linspace(0, len(succeeded) - 1, count).round().astype(int)].tolist()
    # Several replications may use one execution, which is read only once.
    by_execution = {condition.execution(actor, index + 1): index for index in indices}
    for index in by_execution.values():
        yield read(index), int(observations.clusters[index])


def _split_by_entity(table: Table, series: SeriesOutline) -> Iterator[tuple[str, Table]]:
    """Yield each entity's label and its rows, in order of time."""
    if not rows(table):
        return
    order = np.argsort(table[series.time], kind="stable")
    labels = np.full(len(order), "", dtype=object)
    for key in series.by:
        labels += np.array([f"{key} {text}, " for text in format_column(table[key][order])], object)
    rows_by_label = defaultdict(list)
    for row, label in zip(order.tolist(), labels, strict=True):
        rows_by_label[label].append(row)
    for label, chosen in rows_by_label.items():
        yield label.removesuffix(", "), {name: column[chosen] for name, column in table.items()}
