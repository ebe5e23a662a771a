"""Make results.csv, summary.csv and failures.csv. Equal runs give equal results and summaries."""

import itertools
from collections.abc import Iterator
from dataclasses import astuple, fields
from typing import Any

from numpy.typing import NDArray

from splashflow.experiment.results.findings import Findings
from splashflow.plan.graph import RESERVED_COLUMNS
from splashflow.spec.sadl import Actor, Attribute, Data, Datatype, Format
from splashflow.store.records import Failure
from splashflow.store.sheets import sheet

_SUMMARY_COLUMNS = (
    "response",
    "unit",
    "replications",
    "failed",
    "clusters",
    "mean",
    "se",
    "low",
    "high",
    "df",
    "confidence",
)
_DATATYPES: dict[type, Datatype] = {bool: "boolean", int: "integer", float: "double"}
_STATISTIC_COLUMNS = ("statistic", "estimate", "undefined")
"""Added when any response is more than a plain mean. `se`, `low` and `high` are the estimate's."""
_ITEMS_AT_ONCE = 10_000


def tabulate(findings: Findings) -> dict[str, bytes]:
    """Return the content of each file, by its name. failures.csv is there only if a run failed."""
    tables = {"results.csv": sheet(*results(findings)), "summary.csv": sheet(*summary(findings))}
    if findings.failures:
        header = [field.name for field in fields(Failure)]
        tables["failures.csv"] = sheet(header, map(astuple, findings.failures))
    return tables


def results(findings: Findings) -> tuple[list[str], Iterator[tuple[object, ...]]]:
    """Return the header and the rows of results.csv, which has a row for each replication."""
    manifest = findings.manifest
    drawn = manifest.draws.columns if manifest.draws else ()
    header = [*RESERVED_COLUMNS, *findings.conditions[0].factors, *drawn, *manifest.responses]
    return header, _result_rows(findings)


def _result_rows(findings: Findings) -> Iterator[tuple[object, ...]]:
    for condition in findings.conditions:
        observations, levels = condition.observations, condition.factors.values()
        states = (observations.ok, findings.cancelled(condition))
        arrays = (observations.clusters, *states, *observations.responses.values())
        replications = zip(*map(_python_items, arrays), strict=True)
        saved = findings.manifest.draws
        draws = saved.rows(condition.blocks) if saved else itertools.repeat(())
        for number, (cluster, ok, cancelled, *responses) in enumerate(replications, 1):
            status = "ok" if ok else "cancelled" if cancelled else "failed"
            yield condition.no, number, cluster, status, *levels, *next(draws), *responses


def results_sadl(findings: Findings) -> Actor:
    """Return the SADL that describes results.csv as a dataset."""
    manifest = findings.manifest
    attributes = [
        Attribute(name=name, datatype="string" if name == "status" else "integer")
        for name in RESERVED_COLUMNS
    ]
    for name in findings.conditions[0].factors:
        types = {type(levels[name]) for levels in manifest.conditions.values()}
        datatype = _DATATYPES.get(types.pop(), "string") if len(types) == 1 else "string"
        attributes.append(Attribute(name=name, datatype=datatype, unit=manifest.units.get(name)))
    for name, column in manifest.draws.columns.items() if manifest.draws else ():
        attributes.append(Attribute(name=name, datatype=column.datatype, unit=column.unit))
    for name in manifest.responses:
        definition = manifest.definition(name)
        has_gaps = findings.missing or definition.may_be_undefined or definition.ratio
        unit, missing_value = definition.unit, "" if has_gaps else None
        attributes.append(Attribute(name=name, unit=unit, missing_value=missing_value))
    return Actor(
        name=manifest.experiment,
        actor_type="data",
        description=f"The replications of the experiment {manifest.experiment}.",
        data=Data(location="results.csv", format=Format(delimiter=",", decimal=".")),
        attributes=tuple(attributes),
    )


def _python_items(array: NDArray[Any]) -> Iterator[Any]:
    """Iterate over an array as Python's numbers, a piece at a time: they take four times the room."""
    pieces = (
        array[start : start + _ITEMS_AT_ONCE].tolist()
        for start in range(0, len(array), _ITEMS_AT_ONCE)
    )
    return itertools.chain.from_iterable(pieces)


def summary(findings: Findings) -> tuple[list[str], Iterator[tuple[object, ...]]]:
    """Return the header and the rows of summary.csv: one for each condition and response."""
    columns = list(_SUMMARY_COLUMNS)
    if findings.manifest.definitions:
        columns += _STATISTIC_COLUMNS
    factors = [
        f"factor.{name}" if name in columns else name for name in findings.conditions[0].factors
    ]
    return ["condition", *factors, *columns], _summary_rows(findings)


def _summary_rows(findings: Findings) -> Iterator[tuple[object, ...]]:
    manifest = findings.manifest
    for condition in findings.conditions:
        for name, estimate in condition.estimates.items():
            statistic: tuple[object, ...] = ()
            if manifest.definitions:
                kind = manifest.definition(name).statistic.kind
                statistic = (kind, estimate.mean, condition.undefined(name))
            yield (
                condition.no,
                *condition.factors.values(),
                name,
                manifest.responses[name],
                condition.replications,
                condition.missing,
                estimate.clusters,
                condition.plain_mean(name),
                estimate.se,
                estimate.low,
                estimate.high,
                estimate.df,
                manifest.confidence,
                *statistic,
            )
