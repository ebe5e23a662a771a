"""A model's time series over the replications: their mean, and the band that most of them lie in."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from splashflow.plan.outline import SeriesOutline
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.experiment.results.findings import ConditionFindings
from splashflow.tables.cells import format_column
from splashflow.tables.table import Column, Table, rows

MOST_RUNS = 200
RUNS_FOR_QUANTILES = 20
_MOST_VALUES = 5_000_000


@dataclass(frozen=True)
class Band:
    mean: Column
    low: Column
    high: Column


@dataclass(frozen=True)
class Panel:
    """The runs of one entity, in conditions that share them."""

    conditions: list[ConditionFindings]
    entity: str
    runs: list[Table]
    clusters: int

    def band(self, time: str, field: str) -> Band | None:
        """None unless there are several runs, all with the same stamps.

        It holds the middle 90% of the runs, or all of them if they are few.
        """
        first = self.runs[0][time]
        if len(self.runs) < 2 or not all(np.array_equal(run[time], first) for run in self.runs):
            return None
        values = np.array([run[field] for run in self.runs], dtype=float)
        # The runs that have a value at some time may be unlike the rest, so no band is made of them.
        if np.isnan(values).any(axis=0).mean() > 0.5:
            return None
        edge = 0.05 if len(values) >= RUNS_FOR_QUANTILES else 0
        with np.errstate(invalid="ignore"):
            return Band(values.mean(axis=0), *np.quantile(values, [edge, 1 - edge], axis=0))


def sharing(conditions: Sequence[ConditionFindings], actor: str) -> list[list[ConditionFindings]]:
    """Conditions that differ only downstream of an actor have the same runs of it."""
    groups = defaultdict(list)
    for condition in conditions:
        groups[frozenset(block.feeds[actor].stream for block in condition.blocks)].append(condition)
    return list(groups.values())


def panels(
    group: list[ConditionFindings],
    output: tuple[str, str],
    series: SeriesOutline,
    ledger: Ledger,
    root: Path,
) -> list[Panel]:
    """One for each entity."""
    condition = max(group, key=lambda one: one.replications - one.missing)
    runs, clusters = defaultdict(list), defaultdict(set)
    for table, cluster in _sample(condition, *output, ledger, root):
        for entity, own in _by_entity(table, series):
            runs[entity].append(own)
            clusters[entity].add(cluster)
    return [Panel(group, entity, own, len(clusters[entity])) for entity, own in runs.items()]


def _sample(
    condition: ConditionFindings, actor: str, port: str, ledger: Ledger, root: Path
) -> Iterator[tuple[Table, int]]:
    """Runs from all over the condition: neighbours may share an upstream run, and be too alike."""
    seen = condition.observations
    done = np.flatnonzero(seen.ok)

    def read(place: int) -> Table:
        [record] = ledger.records(*condition.execution(actor, place + 1))
        return records.decode(record, port, root).table or {}

    if not len(done):
        return
    size = max(sum(column.size for column in read(done[0]).values()), 1)
    count = min(MOST_RUNS, max(_MOST_VALUES // size, 2), len(done))
    places = done[np.linspace(0, len(done) - 1, count).round().astype(int)].tolist()
    for place in {condition.execution(actor, place + 1): place for place in places}.values():
        yield read(place), int(seen.clusters[place])


def _by_entity(table: Table, series: SeriesOutline) -> Iterator[tuple[str, Table]]:
    if not rows(table):
        return
    order = np.argsort(table[series.time], kind="stable")
    labels = np.full(len(order), "", dtype=object)
    for key in series.by:
        labels += np.array([f"{key} {text}, " for text in format_column(table[key][order])], object)
    for label in dict.fromkeys(labels):
        chosen = order[labels == label]
        yield label.removesuffix(", "), {name: column[chosen] for name, column in table.items()}
