"""Report on a database that has been built, and on its answer to a query."""

import math
import shlex
from dataclasses import asdict

from splashflow.experiment.results.findings import Findings
from splashflow.report import plots
from splashflow.report.layout import listed, plural
from splashflow.report.study import Report, described, percent, precisely
from splashflow.stats.controls import ControlledEstimate, rests_on_few_events
from splashflow.studies import unseen
from splashflow.studies.database.format import Controls, Database

_ADVISED_REPLICATIONS = 50
_NOTABLE_GAIN = 1.05
_TOTAL_GAIN = 1e9
"""Beyond this gain, what remains of the variance is rounding error."""


def built(database: Database, findings: Findings, folder: str) -> Report:
    """Say what a new database holds and how to query it, and plot its first response."""
    response, controls = next(iter(database.responses.items()))
    factors = [axis.name for axis in database.axes]
    conclusion = (
        f"The database has {plural(len(database.places), 'point')} over {listed(factors)}, with {database.size:,} "
        f"replications at each, and {len(controls.rows):,} more that a query repeats."
    )
    example = " ".join(f"--set {shlex.quote(factor)}=VALUE" for factor in factors)
    details = f"Ask it with:\n  splashflow database query {shlex.quote(folder)} {example}"
    data = {
        "points": len(database.places),
        "size": database.size,
        "query_replications": len(controls.rows),
    }
    files = _plot_points(findings, factors, response, controls)
    return Report(conclusion, details, data, files, notes=unseen.in_each_condition(findings))


def _plot_points(
    findings: Findings, factors: list[str], response: str, controls: Controls
) -> dict[str, bytes]:
    """Plot the means against the only factor, or as colours over the first two."""
    manifest = findings.manifest
    response_label = plots.labelled(response, manifest.responses[response])
    labels = [plots.labelled(factor, manifest.units.get(factor)) for factor in factors]
    levels = [[c.factors[factor] for c in findings.conditions] for factor in factors[:2]]
    title = f"Mean {response} at the database's points"
    files: dict[str, bytes] = {}
    with plots.drawing(files, "database.png", title) as figure:
        axes = figure.subplots()
        if len(factors) == 1:
            axes.scatter(levels[0], controls.means, color=plots.INK)
            axes.set(xlabel=labels[0], ylabel=response_label)
        else:
            dots = axes.scatter(levels[0], levels[1], c=controls.means, s=60)
            figure.colorbar(dots, label=response_label)
            axes.set(xlabel=labels[0], ylabel=labels[1])
    return files


def answered(
    estimate: ControlledEstimate, findings: Findings, name: str, warnings: list[str]
) -> Report:
    """Report a query's estimate of the response `name`, beside that without the database."""
    unit, plain = findings.manifest.responses[name], estimate.plain
    point = described(1, findings.manifest).removeprefix("condition 1 (")[:-1]
    warnings = list(warnings)
    if not plain.se:
        warnings.append("every replication gave the same value: a rare event may not have come yet")
    elif rests_on_few_events(findings.conditions[0].observations.responses[name]):
        warnings.append(
            "a few replications carry nearly all the variance, as with a rare event, so the interval "
            "may be too narrow: build the database with a larger -n, and ask again"
        )
    if plain.n < _ADVISED_REPLICATIONS:
        warnings.append(
            f"with fewer than {_ADVISED_REPLICATIONS} replications, the interval is often too narrow"
        )
    mean, low, high = precisely(estimate.mean, estimate.low, estimate.high)
    if unit:
        mean += f" {unit}"
    conclusion = (
        f"The mean {name} at {point} is {mean} "
        f"({percent(findings.manifest.confidence)} interval {low} to {high})."
    )
    plain_mean, plain_low, plain_high = precisely(plain.mean or 0, plain.low or 0, plain.high or 0)
    details = (
        f"The {plain.n:,} replications alone give {plain_mean} ({plain_low} to {plain_high}).\n"
        f"{_describe_gain(estimate)}"
    )
    data = asdict(estimate) | {
        "controls": [column + 1 for column in estimate.controls],
        "variance_reduction": estimate.variance_reduction,
        "warnings": warnings,
    }
    answer = Report(
        conclusion,
        details,
        data,
        _plot_answer(estimate, f"Mean {name} at {point}", plots.labelled(name, unit)),
        caveat="The estimates for the condition are from the query's replications alone. "
        "The conclusion also uses the database.",
    )
    for warning in warnings:
        answer.qualify(f"Warning: {warning}.")
    answer.notes += unseen.in_each_condition(findings)
    return answer


def _plot_answer(estimate: ControlledEstimate, title: str, label: str) -> dict[str, bytes]:
    plain = estimate.plain
    rows = [(estimate.mean, estimate.low, estimate.high), (plain.mean or 0, plain.low, plain.high)]
    files: dict[str, bytes] = {}
    with plots.drawing(files, "query.png", title, plots.tall_enough(len(rows))) as figure:
        axes = figure.subplots()
        plots.intervals(axes, rows, [plots.ACCENT, plots.MUTED])
        axes.set_yticks([0, 1], ["with the database", "replications alone"])
        axes.set_xlabel(label)
    return files


def _describe_gain(estimate: ControlledEstimate) -> str:
    if not estimate.controls:
        return "No point of the database could serve as a control."
    gain = estimate.variance_reduction or math.inf
    if gain > _TOTAL_GAIN:
        change = "all but gone"
    elif gain > _NOTABLE_GAIN:
        change = f"{gain:,.1f} times smaller"
    else:
        change = "no smaller"
    controls = plural(len(estimate.controls), "control")
    return f"With {controls} from the database, the variance is {change}."
