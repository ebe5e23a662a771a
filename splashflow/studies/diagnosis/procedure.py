"""Test-drive a workflow: does each model use its seed, and only its seed?

One replication is run as usual. Each model then runs again on the very same inputs: once with the
same seed, and if it is stochastic with other seeds too. Parsed values are compared, because raw
files hold time stamps.
"""

import itertools
import uuid
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from splashflow.experiment.replicator import Replicator
from splashflow.plan.graph import Node
from splashflow.plan.ranges import Ranges
from splashflow.plan.reuse import ONCE, Round
from splashflow.plan.streams import Feed, Stream, demand
from splashflow.spec.digests import digest_of
from splashflow.spec.element import loose
from splashflow.stats.independence import rank_correlation
from splashflow.store import records
from splashflow.store.records import Failure, Output
from splashflow.tables.table import is_missing

FALSE_ALARMS = 0.001
"""The chance that any test of correlation flags a sound workflow."""
_MOST_FIELDS_TESTED = 5
_SHORT_PERIODS = {"rand", "randu", "minstd", "lcg", "ran0", "ran1"}

Outputs = dict[str, Output]


@dataclass(frozen=True)
class Finding:
    actor: str
    kind: str
    message: str
    remedy: str = ""
    severity: Literal["problem", "note"] = "problem"


@dataclass
class Diagnosis:
    runs: dict[str, int] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def diagnose(replicator: Replicator, runs: int) -> Diagnosis:
    plan, ledger = replicator.project.plan, replicator.ledger
    plain = Round(dict.fromkeys(plan.experiment.fractions, Fraction(1)))
    [block] = plan.blocks(plain, {plan.experiment.conditions[0]: 1})
    models = {name: node for name, node in plan.graph.nodes.items() if node.runnable}
    trials = {name: _trial(plan.streams[block.feeds[name].stream]) for name in models}
    plan.streams |= {trial.key: trial for trial in trials.values()}
    needed = demand([block])
    for name, trial in trials.items():
        count = min([runs, *(seeds.count for seeds in trial.seeds.values())])
        needed[trial.key] = Ranges([range(1, 1 + (count if models[name].stochastic else 1))])
    replicator.execute(needed)

    def outputs(key: str) -> dict[int, Outputs]:
        return {
            instance: {
                port: records.decode(record, port, replicator.folder.root)
                for port in records.ports(record)
            }
            for first, chunk in ledger.chunks(key, range(1, runs + 1))
            for instance, record in enumerate(chunk, first)
        }

    diagnosis = Diagnosis(failures=[failure for key in needed for failure in ledger.failures(key)])
    signals = {}
    for name, node in models.items():
        base, again = outputs(block.feeds[name].stream).get(1), outputs(trials[name].key)
        diagnosis.runs[name] = bool(base) + len(again)
        if base is None or 1 not in again:
            remedy = "mend the failure, in it or upstream"
            diagnosis.findings.append(Finding(name, "untested", "it could not be tested", remedy))
            continue
        diagnosis.findings += _seed_findings(node, base, again, trials[name])
        signals[name] = _signals(again, runs)
    diagnosis.findings += _correlations(signals)
    return diagnosis


def _trial(stream: Stream) -> Stream:
    """The same model and seeds on its first inputs, under a key that nothing is kept for."""
    feeds = {port: Feed(feed.stream, ONCE) for port, feed in stream.feeds.items()}
    return replace(stream, key=uuid.uuid4().hex, feeds=feeds)


def _seed_findings(
    node: Node, base: Outputs, again: dict[int, Outputs], trial: Stream
) -> list[Finding]:
    def seeds(instance: int) -> list[int]:
        return [source(instance) for source in trial.seeds.values()]

    name, found = node.name, []
    seedable = node.random is None or node.random.seedable
    difference = _difference(base, again[1])
    if difference and not node.stochastic:
        message = f"it is declared deterministic, but two runs differ: {difference}"
        found.append(
            Finding(name, "not deterministic", message, 'set simulation_type="stochastic"')
        )
    elif difference and seedable:
        found.append(
            Finding(
                name,
                "not repeatable",
                f"it ignores its seed, or has other randomness: two runs with one seed differ: {difference}"
                if node.seeds
                else f"it takes no seed, and two runs differ: {difference}",
                "check how the seed reaches it, remove the field if it is a timing, "
                'or declare <random seedable="false"/>',
            )
        )
    opaque = [port for port, output in base.items() if output.table is None]
    if changed := [port for port in opaque if base[port].digest != again[1][port].digest]:
        message = f"the file of {changed[0]} differs between two like runs, perhaps by a time stamp"
        found.append(Finding(name, "file differs", message, severity="note"))
    if (
        len(again) > 1
        and base
        and len({_content(outputs, seeds(i)) for i, outputs in again.items()}) == 1
    ):
        message = (
            f"it ignores its seed: {len(again)} runs with different seeds gave the same values"
        )
        if not node.seeds:
            message = f"it is declared stochastic, but {len(again)} runs gave the same values"
        remedy = "check how the seed reaches it, or declare it deterministic"
        found.append(Finding(name, "seed ignored", message, remedy))
    if node.random and loose(node.random.generator or "") in _SHORT_PERIODS:
        message = (
            f"{node.random.generator} has a short period, so long runs may share random numbers"
        )
        found.append(Finding(name, "short period", message, severity="note"))
    return found


def _difference(one: Outputs, other: Outputs) -> str | None:
    for port, output in one.items():
        for name, column in (output.table or {}).items():
            second = (other[port].table or {}).get(name, column[:0])
            if len(second) != len(column):
                return f"{port} has {len(column)} rows, then {len(second)}"
            if (differs := (column != second) & ~(is_missing(column) & is_missing(second))).any():
                return f"{port}.{name} is {column[differs][0]}, then {second[differs][0]}"
    return None


def _content(outputs: Outputs, seeds: list[int]) -> str:
    """Less any field that, beside others, only echoes the seed."""
    columns = [
        column.tolist() for output in outputs.values() for column in (output.table or {}).values()
    ]
    results = [
        values for values in columns if not (values and all(value in seeds for value in values))
    ]
    return digest_of([results or columns, [o.digest for o in outputs.values() if o.table is None]])


def _signals(runs: dict[int, Outputs], count: int) -> dict[str, NDArray[np.float64]]:
    """The mean of each numeric field in each run, for the fields that vary."""
    signals: dict[str, NDArray[np.float64]] = {}
    for instance, outputs in runs.items():
        for port, output in outputs.items():
            for name, column in (output.table or {}).items():
                if column.dtype.kind in "biuf" and len(known := column[np.isfinite(column)]):
                    signals.setdefault(f"{port}.{name}", np.full(count, np.nan))[instance - 1] = (
                        known.mean()
                    )
    varying = [item for item in signals.items() if np.nanmin(item[1]) < np.nanmax(item[1])]
    return dict(varying[:_MOST_FIELDS_TESTED])


def _correlations(signals: dict[str, dict[str, NDArray[np.float64]]]) -> list[Finding]:
    """Only seeds vary, so no run should tell of the next, or of another model's."""
    tests = [
        (actor, f"{name} and its value in the next run", values[:-1], values[1:])
        for actor, own in signals.items()
        for name, values in own.items()
    ]
    tests += [
        (actor, f"{name} and {other}.{other_name}", values, other_values)
        for actor, other in itertools.combinations(signals, 2)
        for name, values in signals[actor].items()
        for other_name, other_values in signals[other].items()
    ]
    found = {}
    for actor, pair, one, another in tests:
        rho, p = rank_correlation(one, another)
        if p < FALSE_ALARMS / len(tests):
            message = f"{pair} should be independent, but their rank correlation is {rho:.2f} (p = {p:.1g})"
            remedy = "see whether it seeds itself from the clock, or keeps state between runs"
            found[actor, "next run" in pair] = Finding(actor, "correlated", message, remedy)
    return list(found.values())
