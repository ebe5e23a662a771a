"""results.csv, summary.csv and failures.csv. Equal runs give equal results and summaries."""

import itertools
from collections.abc import Iterator
from dataclasses import astuple, fields
from typing import Any

from numpy.typing import NDArray

from splashflow.plan.graph import RESERVED_COLUMNS
from splashflow.spec.sadl import Actor, Attribute, Data, Datatype, Format
from splashflow.store.records import Failure
from splashflow.store.sheets import sheet
from splashflow.experiment.results.findings import Findings

_SUMMARY = ("response", "unit", "replications", "failed", "clusters")
_DATATYPES: dict[type, Datatype] = {bool: "boolean", int: "integer", float: "double"}
_INTERVAL = ("mean", "se", "low", "high", "df")


def tabulate(findings: Findings) -> dict[str, bytes]:
    tables = {"results.csv": sheet(*results(findings)), "summary.csv": sheet(*summary(findings))}
    if findings.failures:
        header = [field.name for field in fields(Failure)]
        tables["failures.csv"] = sheet(header, map(astuple, findings.failures))
    return tables


def results(findings: Findings) -> tuple[list[str], Iterator[tuple[object, ...]]]:
    def rows() -> Iterator[tuple[object, ...]]:
        for condition in findings.conditions:
            seen, factors = condition.observations, condition.factors.values()
            columns = map(_items, (seen.clusters, seen.ok, *seen.responses.values()))
            for number, (cluster, ok, *values) in enumerate(zip(*columns, strict=True), 1):
                yield condition.no, number, cluster, "ok" if ok else "failed", *factors, *values

    factors = findings.conditions[0].factors
    return [*RESERVED_COLUMNS, *factors, *findings.manifest.responses], rows()


def results_sadl(findings: Findings) -> Actor:
    """Describes results.csv as a dataset."""
    manifest = findings.manifest
    fields = [
        Attribute(name=name, datatype="string" if name == "status" else "integer")
        for name in RESERVED_COLUMNS
    ]
    for name in findings.conditions[0].factors:
        kinds = {type(levels[name]) for levels in manifest.conditions.values()}
        datatype = _DATATYPES.get(kinds.pop(), "string") if len(kinds) == 1 else "string"
        fields.append(Attribute(name=name, datatype=datatype, unit=manifest.units.get(name)))
    gaps = "" if findings.missing else None
    fields += [Attribute(name=n, unit=u, missing_value=gaps) for n, u in manifest.responses.items()]
    return Actor(
        name=manifest.experiment,
        actor_type="data",
        description=f"The replications of the experiment {manifest.experiment}.",
        data=Data(location="results.csv", format=Format(delimiter=",", decimal=".")),
        attributes=tuple(fields),
    )


def _items(array: NDArray[Any]) -> Iterator[Any]:
    """A piece at a time, as Python's numbers take four times the memory."""
    pieces = (array[start : start + 10_000].tolist() for start in range(0, len(array), 10_000))
    return itertools.chain.from_iterable(pieces)


def summary(findings: Findings) -> tuple[list[str], Iterator[tuple[object, ...]]]:
    manifest = findings.manifest
    rows = (
        (
            *(condition.no, *condition.factors.values(), name, manifest.responses[name]),
            *(condition.replications, condition.missing, estimate.clusters),
            *(getattr(estimate, part) for part in _INTERVAL),
            manifest.confidence,
        )
        for condition in findings.conditions
        for name, estimate in condition.estimates.items()
    )
    own = [*_SUMMARY, *_INTERVAL, "confidence"]
    factors = [f"factor.{name}" if name in own else name for name in findings.conditions[0].factors]
    return ["condition", *factors, *own], rows
