"""Judge a model's repeated runs. Parsed values are compared, because raw files hold time stamps."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from splashflow.plan.graph import Node
from splashflow.plan.streams import Stream
from splashflow.spec.digests import digest_of
from splashflow.spec.element import loose
from splashflow.stats.independence import rank_correlation
from splashflow.store.records import Output
from splashflow.tables.table import is_missing

FALSE_ALARMS = 0.001
"""The chance that any test of correlation flags a sound workflow."""
_MOST_FIELDS_TESTED = 5
_SHORT_PERIODS = {"rand", "randu", "minstd", "lcg", "ran0", "ran1"}

Outputs = dict[str, Output]
"""What one run wrote, by port."""
FieldMeans = dict[str, NDArray[np.float64]]
"""For each field, its mean in each run."""


@dataclass(frozen=True)
class Finding:
    """A problem with one actor, or a note on it."""

    actor: str
    kind: str
    message: str
    remedy: str = ""
    severity: Literal["problem", "note"] = "problem"


def check_repeatable(node: Node, first: Outputs, again: Outputs) -> Iterator[Finding]:
    """Compare two runs that had the same inputs and the same seed."""
    difference = first_difference(first, again)
    seedable = node.random is None or node.random.seedable
    if difference and not node.has_own_noise:
        message = f"it is declared deterministic, but two runs differ: {difference}"
        remedy = 'set simulation_type="stochastic", or remove the field if it is a timing'
        yield Finding(node.name, "not deterministic", message, remedy)
    elif difference and seedable:
        if node.seeds:
            fault = "it ignores its seed, or has other randomness: two runs with one seed differ"
        else:
            fault = "it takes no seed, and two runs differ"
        remedy = (
            "check how the seed reaches it, remove the field if it is a timing, "
            'or declare <random seedable="false"/>'
        )
        yield Finding(node.name, "not repeatable", f"{fault}: {difference}", remedy)
    for port, output in first.items():
        if output.table is None and output.digest != again[port].digest:
            message = f"the file of {port} differs between two like runs, perhaps by a time stamp"
            yield Finding(node.name, "file differs", message, severity="note")
            break


def check_seed_use(node: Node, runs: Mapping[int, Outputs], stream: Stream) -> Iterator[Finding]:
    """Look at runs that differed only in their seeds, which `stream` gives by instance."""
    contents = set()
    for instance, outputs in runs.items():
        contents.add(_content(outputs, [seeds(instance) for seeds in stream.seeds.values()]))
    if len(runs) > 1 and runs[1] and len(contents) == 1:
        if node.seeds:
            fault = f"it ignores its seed: {len(runs)} runs with different seeds"
        else:
            fault = f"it is declared stochastic, but {len(runs)} runs"
        remedy = "check how the seed reaches it, or declare it deterministic"
        yield Finding(node.name, "seed ignored", f"{fault} gave the same values", remedy)
    if node.random and loose(node.random.generator or "") in _SHORT_PERIODS:
        message = (
            f"{node.random.generator} has a short period, so long runs may share random numbers"
        )
        yield Finding(node.name, "short period", message, severity="note")


def field_means(runs: Mapping[int, Outputs], count: int) -> FieldMeans:
    """Return the mean in each of `count` runs of the first few numeric fields that vary."""
    means: FieldMeans = {}
    for instance, outputs in runs.items():
        for port, output in outputs.items():
            for name, column in (output.table or {}).items():
                if column.dtype.kind in "biuf" and np.isfinite(column).any():
                    series = means.setdefault(f"{port}.{name}", np.full(count, np.nan))
                    series[instance - 1] = column[np.isfinite(column)].mean()
    varying = [name for name, series in means.items() if np.nanmin(series) < np.nanmax(series)]
    return {name: means[name] for name in varying[:_MOST_FIELDS_TESTED]}


def check_independence(means: Mapping[str, FieldMeans]) -> list[Finding]:
    """Test that no run is correlated with the next one, or with another model's run."""
    tests = []
    for actor, fields in means.items():
        for name, series in fields.items():
            tests.append((actor, f"{name} and its value in the next run", series[:-1], series[1:]))
    for actor, other in itertools.combinations(means, 2):
        for name, series in means[actor].items():
            for other_name, other_series in means[other].items():
                tests.append((actor, f"{name} and {other}.{other_name}", series, other_series))
    # An actor gets at most one finding of each of the two kinds.
    findings = {}
    for actor, pair, left, right in tests:
        rho, p = rank_correlation(left, right)
        if p < FALSE_ALARMS / len(tests):
            message = f"{pair} should be independent, but their rank correlation is {rho:.2f} (p = {p:.1g})"
            remedy = "see whether it seeds itself from the clock, or keeps state between runs"
            findings[actor, "next run" in pair] = Finding(actor, "correlated", message, remedy)
    return list(findings.values())


def first_difference(first: Outputs, second: Outputs) -> str | None:
    """Describe the first value in which two runs differ."""
    for port, output in first.items():
        for name, column in (output.table or {}).items():
            other = (second[port].table or {}).get(name, column[:0])
            if len(other) != len(column):
                return f"{port} has {len(column)} rows, then {len(other)}"
            differs = (column != other) & ~(is_missing(column) & is_missing(other))
            if differs.any():
                return f"{port}.{name} is {column[differs][0]}, then {other[differs][0]}"
    return None


def _content(outputs: Outputs, seeds: list[int]) -> str:
    """Hash a run's outputs. A field that only echoes the seed is left out, if there are others."""
    columns = [
        column.tolist() for output in outputs.values() for column in (output.table or {}).values()
    ]
    results = [
        values for values in columns if not (values and all(value in seeds for value in values))
    ]
    file_digests = [output.digest for output in outputs.values() if output.table is None]
    return digest_of([results or columns, file_digests])
