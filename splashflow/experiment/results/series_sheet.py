"""Make series.csv, which has a row for each series, condition, entity, time and statistic."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from splashflow.errors import Problems
from splashflow.experiment.results import series_notes
from splashflow.experiment.results.findings import Findings
from splashflow.experiment.results.outputs import group_alike
from splashflow.experiment.results.series import Curves, estimate_series, statistics_of
from splashflow.plan.graph import Graph
from splashflow.plan.series import SeriesDefinition
from splashflow.store.folder import SERIES
from splashflow.store.ledger import Ledger
from splashflow.store.sheets import sheet
from splashflow.tables.cells import format_column

_FIRST_COLUMNS = ("series", "condition")
_LAST_COLUMNS = (
    "time",
    "statistic",
    "level",
    "estimate",
    "low",
    "high",
    "unit",
    "n",
    "undefined",
    "clusters",
    "confidence",
)


class SeriesSheet:
    """Estimates a workflow's series, and notes what must be said of them."""

    def __init__(self, graph: Graph, ledger: Ledger, root: Path) -> None:
        self._graph, self._ledger, self._root = graph, ledger, root
        self._keys = list(dict.fromkeys(key for series in graph.series for key in series.by))
        self.notes: list[str] = []
        self.problems = Problems()
        """Why a series could not be made. The others are written all the same."""

    def files(self, findings: Findings) -> dict[str, bytes]:
        """Return series.csv by its name, or nothing if the workflow has no series."""
        if not self._graph.series:
            return {}
        taken = {*_FIRST_COLUMNS, *_LAST_COLUMNS}
        factors = [f"factor.{f}" if f in taken else f for f in findings.conditions[0].factors]
        keys = [f"entity.{key}" if key in {*taken, *factors} else key for key in self._keys]
        header = [*_FIRST_COLUMNS, *factors, *keys, *_LAST_COLUMNS]
        pointwise = series_notes.pointwise(findings.manifest.confidence)
        self.notes.append(f"The series are in {SERIES}. {pointwise}")
        return {SERIES: sheet(header, self._rows(findings))}

    def _rows(self, findings: Findings) -> Iterator[tuple[object, ...]]:
        places = {stated.name: stated.at for stated in self._graph.workflow.series}
        confidence = findings.manifest.confidence
        for series in self._graph.series:
            by_condition = {}
            with self.problems.catching(places[series.name], f'in the series "{series.name}"'):
                by_condition = self._estimate(series, findings)
            for condition in findings.conditions:
                for curves in by_condition.get(condition.no, ()):
                    entity = [curves.entity.get(key) for key in self._keys]
                    start = (series.name, condition.no, *condition.factors.values(), *entity)
                    yield from ((*start, *cells, confidence) for cells in _cells(series, curves))

    def _estimate(self, series: SeriesDefinition, findings: Findings) -> dict[int, list[Curves]]:
        """Return the curves of each condition, by its number."""
        manifest = findings.manifest
        by_condition, distinct = {}, []
        for group in group_alike(findings.conditions, series.actor):
            curves = list(estimate_series(series, group[0], manifest, self._ledger, self._root))
            by_condition.update({condition.no: curves for condition in group})
            distinct += curves
        if notes := series_notes.on_series(series, distinct, manifest.confidence):
            self.notes.append(f"series {series.name}: {' '.join(notes)}")
        return by_condition


def _cells(series: SeriesDefinition, curves: Curves) -> Iterator[tuple[object, ...]]:
    """Yield the cells from `time` to `clusters`, for each time that has estimates."""
    statistics = statistics_of(series)
    estimated = np.flatnonzero(curves.clusters)
    for index, time in zip(estimated, format_column(curves.times[estimated]), strict=True):
        count = int(curves.counts[index])
        counts = (count, curves.replications - count, int(curves.clusters[index]))
        for statistic, numbers in zip(statistics, curves.estimates[index].tolist(), strict=True):
            yield time, statistic.kind, statistic.level, *numbers, series.unit, *counts
