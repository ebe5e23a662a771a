"""Estimate the mean and the quantiles of a series at each time, from all of its replications."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid, suggest
from splashflow.experiment.results.findings import ConditionFindings
from splashflow.experiment.results.outputs import kept_tables
from splashflow.plan.reuse import ONCE
from splashflow.plan.series import SeriesDefinition
from splashflow.stats.statistic import MEAN, Floats, Labels, Statistic
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest
from splashflow.tables.cells import format_column
from splashflow.tables.predicates import select_rows
from splashflow.tables.table import Column, Table, is_missing, rows


@dataclass(frozen=True)
class Curves:
    """The estimates of one entity's series in one condition."""

    entity: dict[str, str]
    """The value of each field that tells entities apart."""
    times: Column
    """Every time that any replication has, in order."""
    counts: NDArray[np.int64]
    """How many replications have a value at each time."""
    clusters: NDArray[np.int64]
    """How many clusters each time's estimates rest on. It is 0 where there are none."""
    estimates: Floats
    """By time and then by statistic: the estimate, and its interval's ends. NaN stands for none."""
    replications: int
    """How many replications succeeded."""
    is_random: bool


def statistics_of(series: SeriesDefinition) -> list[Statistic]:
    """Return what is estimated at each time: the mean, and then each quantile."""
    return [MEAN, *(Statistic("quantile", level) for level in series.quantiles)]


def estimate_series(
    series: SeriesDefinition,
    condition: ConditionFindings,
    manifest: Manifest,
    ledger: Ledger,
    root: Path,
) -> Iterator[Curves]:
    """Yield each entity's estimates. Raises InputError if the outputs are not such a series."""
    parts, clusters = [], []
    for table, users in kept_tables(condition, series.actor, series.port, ledger, root):
        if rows(part := _needed_part(table, series)):
            parts.append(part)
            clusters.append(condition.observations.clusters[users])
    if not parts:
        return
    runs = np.repeat(np.arange(len(parts)), [rows(part) for part in parts])
    columns = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
    # The sort is stable, so the runs stay in order within each entity and time.
    order = np.lexsort([columns[name] for name in (series.time, *reversed(series.by))])
    estimator = _Estimator(series, condition, manifest, clusters)
    for start, stop in _stretches([columns[name][order] for name in series.by], len(order)):
        chosen = order[start:stop]
        entity = {name: format_column(columns[name][chosen[:1]])[0] for name in series.by}
        values = columns[series.field][chosen] * series.scale + series.offset
        yield estimator.curves(entity, columns[series.time][chosen], values, runs[chosen])


def _needed_part(table: Table, series: SeriesDefinition) -> Table:
    """Return the rows and the fields of one run's output that a series is made from."""
    if series.where:
        table = select_rows(table, series.where)
    if not rows(table):
        return {}
    output = f"{series.actor}.{series.port}"
    names = (series.field, series.time, *series.by)
    for name in names:
        if name not in table:
            raise invalid(f'{output} has no field "{name}"', suggest(name, table))
    if table[series.field].dtype.kind not in "biuf":
        raise invalid(f'"{series.field}" is not a number', "take the series from a numeric field")
    if table[series.time].dtype.kind not in "iufM":
        raise invalid(f'"{series.time}" is not a time', "declare it as a number or a datetime")
    for name in (series.time, *series.by):
        if table[name].dtype.kind != "U" and is_missing(table[name]).any():
            remedy = f'leave those rows out, with where="{name} IS NOT NULL"'
            raise invalid(f'{output} has rows with no "{name}"', remedy)
    return {name: table[name] for name in names}


def _stretches(keys: Sequence[Column], length: int) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of each stretch of rows in which no key changes."""
    changes = np.zeros(length - 1, dtype=bool)
    for key in keys:
        changes |= key[1:] != key[:-1]
    return itertools.pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), length])


class _Estimator:
    """Estimates a series in one condition, where a run may stand for several replications."""

    def __init__(
        self,
        series: SeriesDefinition,
        condition: ConditionFindings,
        manifest: Manifest,
        clusters: list[Labels],
    ) -> None:
        """`clusters` holds, for each run, the cluster of each replication that uses it."""
        self._series, self._manifest, self._clusters = series, manifest, clusters
        self._statistics = statistics_of(series)
        self._all_clusters = np.concatenate(clusters)
        self._uses = np.array([len(labels) for labels in clusters])
        self._replications = condition.replications - condition.missing
        self._is_random = condition.blocks[0].feeds[series.actor].reuse != ONCE

    def curves(
        self, entity: dict[str, str], times: Column, values: Floats, runs: NDArray[Any]
    ) -> Curves:
        """Estimate one entity's series from its rows, which are in order of time and then of run."""
        self._refuse_repeats(times, runs)
        starts = np.flatnonzero(np.r_[True, times[1:] != times[:-1]])
        stops = np.r_[starts[1:], len(times)]
        weights = np.where(np.isfinite(values), self._uses[runs], 0)
        counts = np.add.reduceat(weights, starts)
        needed = 1 if self._series.skips_undefined else self._replications
        estimates = np.full((len(starts), len(self._statistics), 3), np.nan)
        cluster_counts = np.zeros(len(starts), dtype=np.int64)
        for index in np.flatnonzero(counts >= needed):
            present = starts[index] + np.flatnonzero(weights[starts[index] : stops[index]])
            sample = np.repeat(values[present], weights[present])
            estimates[index], cluster_counts[index] = self._at_one_time(sample, runs[present])
        return Curves(
            entity,
            times[starts],
            counts,
            cluster_counts,
            estimates,
            self._replications,
            self._is_random,
        )

    def _at_one_time(self, sample: Floats, runs: NDArray[Any]) -> tuple[Floats, int]:
        """Return each statistic with its interval, and the number of clusters behind them."""
        clusters = self._all_clusters
        if len(runs) < len(self._clusters):
            clusters = np.concatenate([self._clusters[run] for run in runs])
        confidence, skew = self._manifest.confidence, self._manifest.interval == "skew"
        estimates = [
            statistic.estimate(sample, clusters, confidence, skew, bool(self._series.unit))
            if self._is_random
            else statistic.exact(sample, clusters, confidence)
            for statistic in self._statistics
        ]
        ends = np.array([(e.mean, e.low, e.high) for e in estimates], dtype=float)
        return ends, estimates[0].clusters

    def _refuse_repeats(self, times: Column, runs: NDArray[Any]) -> None:
        repeated = (times[1:] == times[:-1]) & (runs[1:] == runs[:-1])
        if repeated.any():
            [time] = format_column(times[1:][repeated][:1])
            raise invalid(
                f"one run has several rows in which {self._series.time} is {time}",
                "name the fields that tell them apart with by=, or choose one with where=",
            )
