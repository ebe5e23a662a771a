"""Gather the values that the HTML templates show of an experiment, from its folder alone."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.experiment.results import bands
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.experiment.results.outputs import group_alike
from splashflow.experiment.results.series import estimate_series
from splashflow.plan import key_parts
from splashflow.plan.loops.actions import NOTES_PREFIX
from splashflow.plan.outline import ActorOutline, LinkOutline, Outline, SeriesOutline
from splashflow.plan.ranges import Ranges
from splashflow.plan.streams import demand
from splashflow.report import planning, timeline
from splashflow.report.charts import Chart, Charts
from splashflow.report.conclusion import conclude
from splashflow.report.layout import plural
from splashflow.report.naming import Naming
from splashflow.report.series_charts import SeriesCharts
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest

_MOST_RESPONSES = 12
_MOST_SERIES = 12
_MOST_PANELS = 6
_DIGEST_LENGTH = 32


@dataclass
class Usage:
    """One node's executions: how many ran, their total time, and how often each note was made."""

    runs: int = 0
    seconds: float = 0
    notes: Counter[str] = field(default_factory=Counter)


def overview(findings: Findings, cautions: list[str], outline: Outline | None) -> dict[str, Any]:
    """Return the template values for the conclusion and the tables, which need no plot."""
    manifest = findings.manifest
    naming = Naming(manifest)
    return {
        "findings": findings,
        "manifest": manifest,
        "outline": outline or _outline_from_manifest(manifest),
        "naming": naming,
        "conclusions": [conclude(findings, name, naming) for name in manifest.responses],
        "cautions": cautions,
    }


def full_report(
    findings: Findings, cautions: list[str], outline: Outline | None, ledger: Ledger, root: Path
) -> dict[str, Any]:
    """Return the template values for the full report, and draw its plots."""
    manifest = findings.manifest
    context = overview(findings, cautions, outline)
    charts = Charts(findings, context["naming"])
    over_time = SeriesCharts(findings, context["naming"])
    plotted = list(manifest.responses)[:_MOST_RESPONSES]
    fans, left_out = _fan_charts(findings, context["outline"], over_time, ledger, root)
    series, other_series = _series_charts(findings, context["outline"], over_time, ledger, root)
    left_out += other_series
    if unplotted := len(manifest.responses) - len(plotted):
        left_out.append(
            f"There are tables and no plots for {plural(unplotted, 'further response')}."
        )
    estimates = {name: charts.estimates(name) for name in plotted}
    distributions = [
        draw(name) for name in plotted for draw in (charts.distribution, charts.exceedance)
    ]
    where_time_went = timeline.lay_out(ledger.usage(), _timeline_labels(manifest))
    timeline_files = timeline.draw(where_time_went) if where_time_went.bars else {}
    return context | {
        "estimates": estimates,
        "distributions": [chart for chart in distributions if chart],
        "series": fans + series,
        "left_out": left_out,
        "plots": charts.files | over_time.files | timeline_files,
        "timeline": where_time_went,
        "usage": _usage(manifest, ledger),
        "caching": planning.to_dict(findings)["caching"],
        "gains": planning.gains(findings),
        "fractions": manifest.node_fractions(),
        "ending": [line for line in planning.ending(findings) if line not in cautions],
        "hashes": _file_hashes(manifest),
    }


def _fan_charts(
    findings: Findings, outline: Outline, charts: SeriesCharts, ledger: Ledger, root: Path
) -> tuple[list[Chart], list[str]]:
    """Plot the declared series. Return the charts, and sentences on what was left out."""
    drawn, left_out = [], []
    for series in outline.series:
        every_panel = (
            (group, curves)
            for group in group_alike(findings.conditions, series.actor)
            for curves in estimate_series(series, group[0], findings.manifest, ledger, root)
        )
        try:
            panels = list(itertools.islice(every_panel, _MOST_PANELS + 1))
        except InputError as error:
            left_out.append(f"{series.name} is not drawn: {error.problems[0].message}.")
            continue
        if len(panels) > _MOST_PANELS:
            left_out.append(f"Of {series.name}, only the first {_MOST_PANELS} series are drawn.")
        if panels:
            drawn.append(charts.fan(series, panels[:_MOST_PANELS]))
        else:
            left_out.append(f"{series.name} is not drawn, as no replication has a row of it.")
    return drawn, left_out


def _series_charts(
    findings: Findings, outline: Outline, charts: SeriesCharts, ledger: Ledger, root: Path
) -> tuple[list[Chart], list[str]]:
    """Plot the actors' time series. Return the charts, and sentences on what was left out."""
    drawn: list[Chart] = []
    left_out = []
    declared = {(series.actor, series.port, series.field) for series in outline.series}
    for actor in outline.actors:
        if not actor.series:
            continue
        groups = bands.group_by_shared_runs(findings.conditions, actor.name)
        for port, series in actor.series.items():
            output = f"{actor.name}.{port}"
            room = _MOST_SERIES - len(drawn)
            names = [name for name in series.fields if (actor.name, port, name) not in declared]
            fields, skipped = names[:room], names[room:]
            if skipped:
                left_out.append(f"Not drawn, of {output}: {', '.join(skipped)}.")
            if not fields:
                continue
            try:
                panels = _first_panels(groups, (actor.name, port), series, ledger, root)
            except InputError:
                left_out.append(f"{output} is not drawn, as its kept tables are gone.")
                continue
            if len(panels) > _MOST_PANELS:
                left_out.append(f"Of {output}, only the first {_MOST_PANELS} series are drawn.")
            if panels:
                drawn += [
                    charts.series(output, series, name, panels[:_MOST_PANELS]) for name in fields
                ]
    return drawn, left_out


def _first_panels(
    groups: list[list[ConditionFindings]],
    output: tuple[str, str],
    series: SeriesOutline,
    ledger: Ledger,
    root: Path,
) -> list[bands.Panel]:
    """Read the groups' panels, and stop once there are more than can be drawn."""
    panels: list[bands.Panel] = []
    for group in groups:
        panels += bands.panels(group, output, series, ledger, root)
        if len(panels) > _MOST_PANELS:
            break
    return panels


def _timeline_labels(manifest: Manifest) -> dict[str, str]:
    """Return the node of each stream. A stack is named after an actor, whose time it is not."""
    return {
        key: "stacking periods" if manifest.nodes[node] == "loop" else node
        for key, node in manifest.stream_nodes().items()
    }


def _usage(manifest: Manifest, ledger: Ledger) -> dict[str, Usage]:
    """Add up each node's executions. Only mappers have notes to count, in a loop or outside one."""
    nodes = manifest.stream_nodes()
    by_node: dict[str, Usage] = defaultdict(Usage)
    for stream, needed in demand(manifest.blocks).items():
        usage = by_node[nodes[stream]]
        runs, seconds = ledger.cost(stream)
        usage.runs += runs
        usage.seconds += seconds
        if key_parts.MAPPING in manifest.streams[stream]:
            for _, notes in _notes(ledger, stream, needed):
                usage.notes.update(notes)
        elif key_parts.PERIODS in manifest.streams[stream]:
            for port, notes in _notes(ledger, stream, needed):
                if port.startswith(NOTES_PREFIX):
                    by_node[port.removeprefix(NOTES_PREFIX)].notes.update(notes)
    return by_node


def _notes(ledger: Ledger, stream: str, needed: Ranges) -> Iterator[tuple[str, Mapping[str, int]]]:
    """Yield the notes on each port of these executions."""
    for instances in needed:
        for _, chunk in ledger.chunks(stream, instances):
            for record in chunk:
                yield from records.notes(record).items()


def _file_hashes(manifest: Manifest) -> dict[str, list[tuple[str, str]]]:
    """Return the name and hash of each file that each node depends on, without repeats."""
    files: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for block in manifest.blocks:
        for node, feed in block.feeds.items():
            files[node] += _files_in_recipe(manifest.streams[feed.stream])
    return {node: list(dict.fromkeys(pairs)) for node, pairs in files.items()}


def _files_in_recipe(recipe: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    for key, value in recipe.items():
        if key.startswith(key_parts.FILE_PREFIX):
            yield key.removeprefix(key_parts.FILE_PREFIX), value
        elif key.startswith(key_parts.PARAMETER_PREFIX):
            # A file that is a parameter's value has its hash after its name.
            path, _, digest = value.rpartition(" ")
            if path and len(digest) == _DIGEST_LENGTH and digest.isalnum():
                yield Path(path).name, digest


def _outline_from_manifest(manifest: Manifest) -> Outline:
    """Rebuild the actors and links from plan.json, for a folder that has no outline.json."""
    block = manifest.blocks[0]
    nodes = manifest.stream_nodes()

    def sources(node: str) -> Iterator[str]:
        """Yield the actors that feed a node, looking through any mappers."""
        for key, value in manifest.streams[block.feeds[node].stream].items():
            if not key.startswith(key_parts.DATA_PREFIX):
                continue
            source = nodes[value.split()[0]]
            if manifest.nodes[source] == "mapper":
                yield from sources(source)
            else:
                yield source

    actors, links = [], []
    for name, kind in manifest.nodes.items():
        if kind in ("actor", "dataset"):
            is_stochastic = name in block.fractions
            actors.append(ActorOutline(name, "stochastic model" if is_stochastic else kind))
            links += [LinkOutline(source, name, f"{source} to {name}") for source in sources(name)]
    return Outline(manifest.experiment, "", actors, links, {})
