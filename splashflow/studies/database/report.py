"""A database that has been built, and its answer to a query."""

import math
import shlex
from dataclasses import asdict

from splashflow.experiment.results.findings import Findings
from splashflow.report import plots
from splashflow.report.layout import plural
from splashflow.report.study import Report, described, listed, precisely
from splashflow.stats.controls import ControlledEstimate
from splashflow.studies.database.format import Database

_FEW = 50


def built(database: Database, findings: Findings, folder: str) -> Report:
    name, controls = next(iter(database.responses.items()))
    names = [axis.name for axis in database.axes]
    data = {
        "points": len(database.places),
        "size": database.size,
        "query_replications": len(controls.rows),
    }
    example = " ".join(f"--set {shlex.quote(one)}=VALUE" for one in names)
    made = Report(
        f"The database has {plural(len(database.places), 'point')} over {listed(names)}, with {database.size:,} "
        f"replications at each, and {len(controls.rows):,} more that a query repeats.",
        f"Ask it with:\n  splashflow database query {shlex.quote(folder)} {example}",
        data,
    )
    goal = plots.labelled(name, findings.manifest.responses[name])
    columns = [[one.factors[factor] for one in findings.conditions] for factor in names[:2]]
    with plots.drawing(
        made.files, "database.png", f"Mean {name} at the database's points"
    ) as figure:
        axes = figure.subplots()
        if len(columns) == 1:
            axes.scatter(columns[0], controls.means, color=plots.INK)
        else:
            figure.colorbar(axes.scatter(*columns, c=controls.means, s=60), label=goal)
        labels = [plots.labelled(one, findings.manifest.units.get(one)) for one in names]
        axes.set(xlabel=labels[0], ylabel=[*labels, goal][1])
    return made


def answered(
    found: ControlledEstimate, findings: Findings, name: str, warnings: list[str]
) -> Report:
    unit, plain = findings.manifest.responses[name], found.plain
    at = described(1, findings.manifest).removeprefix("condition 1 (")[:-1]
    mean, low, high = precisely(found.mean, found.low, found.high)
    if not plain.se:
        warnings = [
            *warnings,
            "every replication gave the same value: a rare event may not have come yet",
        ]
    if plain.n < _FEW:
        warnings = [
            *warnings,
            f"with fewer than {_FEW} replications, the interval is often too narrow",
        ]
    conclusion = [
        f"The mean {name} at {at} is {mean}{f' {unit}' if unit else ''} "
        f"({100 * findings.manifest.confidence:g}% interval {low} to {high}).",
        *(f"Warning: {warning}." for warning in warnings),
    ]
    naive = "{} ({} to {})".format(*precisely(plain.mean or 0, plain.low or 0, plain.high or 0))
    gain = found.variance_reduction
    details = f"The {plain.n:,} replications alone give {naive}.\n{_gain(found)}"
    data = asdict(found) | {
        "controls": [i + 1 for i in found.controls],
        "variance_reduction": gain,
        "warnings": warnings,
    }
    made = Report("\n".join(conclusion), details, data)
    made.caveat = (
        "These are from the query's replications alone. The conclusion also uses the database."
    )
    with plots.drawing(
        made.files, "query.png", f"Mean {name} at {at}", plots.tall_enough(2)
    ) as figure:
        axes = figure.subplots()
        bars = [(found.mean, found.low, found.high), (plain.mean or 0, plain.low, plain.high)]
        plots.intervals(axes, bars, [plots.ACCENT, plots.MUTED])
        axes.set_yticks([0, 1], ["with the database", "replications alone"])
        axes.set_xlabel(plots.labelled(name, unit))
    return made


def _gain(found: ControlledEstimate) -> str:
    if not found.controls:
        return "No point of the database could serve as a control."
    gain = found.variance_reduction or math.inf
    change = (
        "all but gone"
        if gain > 1e9
        else f"{gain:,.1f} times smaller"
        if gain > 1.05
        else "no smaller"
    )
    return f"With {plural(len(found.controls), 'control')} from the database, the variance is {change}."
