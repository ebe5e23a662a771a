"""Gather what the report says of an experiment, from its folder alone."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.experiment.results import bands
from splashflow.experiment.results.findings import Findings
from splashflow.plan.outline import ActorOutline, LinkOutline, Outline, SeriesOutline
from splashflow.plan.streams import demand
from splashflow.report import planning
from splashflow.report.charts import Chart, Charts
from splashflow.report.conclusion import conclude
from splashflow.report.layout import plural
from splashflow.report.naming import Naming
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest

_MOST_RESPONSES = 12
_MOST_SERIES = 12
_MOST_PANELS = 6


@dataclass
class Usage:
    """What one node's executions took, and what they noted."""

    runs: int = 0
    seconds: float = 0
    notes: Counter[str] = field(default_factory=Counter)


def overview(findings: Findings, cautions: list[str], outline: Outline | None) -> dict[str, Any]:
    """The conclusion and the tables, which need no plot."""
    manifest = findings.manifest
    naming = Naming(manifest)
    return {
        "findings": findings,
        "manifest": manifest,
        "outline": outline or _bare_outline(manifest),
        "naming": naming,
        "conclusions": [conclude(findings, name, naming) for name in manifest.responses],
        "cautions": cautions,
    }


def whole(
    findings: Findings, cautions: list[str], outline: Outline | None, ledger: Ledger, root: Path
) -> dict[str, Any]:
    context = overview(findings, cautions, outline)
    charts = Charts(findings, context["naming"])
    plotted = list(findings.manifest.responses)[:_MOST_RESPONSES]
    series, left_out = _series(findings, context["outline"], charts, ledger, root)
    if more := len(findings.manifest.responses) - len(plotted):
        left_out.append(f"{plural(more, 'further response')} have tables and no plots.")
    return context | {
        "estimates": {name: charts.estimates(name) for name in plotted},
        "distributions": [chart for name in plotted if (chart := charts.distribution(name))],
        "series": series,
        "left_out": left_out,
        "plots": charts.files,
        "usage": _usage(findings.manifest, ledger),
        "caching": planning.to_dict(findings)["caching"],
        "fractions": {
            name: feed.fraction for name, feed in findings.manifest.main_block().feeds.items()
        },
        "ending": [line for line in planning.ending(findings) if line not in cautions],
        "hashes": _hashes(findings.manifest),
    }


def _series(
    findings: Findings, outline: Outline, charts: Charts, ledger: Ledger, root: Path
) -> tuple[list[Chart], list[str]]:
    drawn: list[Chart] = []
    left_out = []
    for actor in outline.actors:
        groups = bands.sharing(findings.conditions, actor.name) if actor.series else []
        for port, series in actor.series.items():
            output, fields = (
                f"{actor.name}.{port}",
                list(series.fields)[: _MOST_SERIES - len(drawn)],
            )
            if skipped := list(series.fields)[len(fields) :]:
                left_out.append(f"Not drawn, of {output}: {', '.join(skipped)}.")
            try:
                panels = (
                    list(_panels(groups, (actor.name, port), series, ledger, root))
                    if fields
                    else []
                )
            except InputError:
                left_out.append(f"{output} is not drawn, as its kept tables are gone.")
                continue
            shown = panels[:_MOST_PANELS]
            drawn += [charts.series(output, series, name, shown) for name in fields if shown]
            if len(panels) > len(shown):
                left_out.append(f"Of {output}, only the first {len(shown)} series are drawn.")
    return drawn, left_out


def _panels(
    groups: list[Any], output: tuple[str, str], series: SeriesOutline, ledger: Ledger, root: Path
) -> Iterator[bands.Panel]:
    """Until there is one more than is drawn."""
    count = 0
    for group in groups:
        if count > _MOST_PANELS:
            return
        count += len(own := bands.panels(group, output, series, ledger, root))
        yield from own


def _usage(manifest: Manifest, ledger: Ledger) -> dict[str, Usage]:
    nodes = manifest.stream_nodes()
    found: dict[str, Usage] = defaultdict(Usage)
    for key, needed in demand(manifest.blocks).items():
        usage, (runs, seconds) = found[nodes[key]], ledger.cost(key)
        usage.runs += runs
        usage.seconds += seconds
        if "the mapping" in manifest.streams[key]:
            for record in (
                r for span in needed for _, own in ledger.chunks(key, span) for r in own
            ):
                for notes in records.notes(record):
                    usage.notes.update(notes)
    return found


def _hashes(manifest: Manifest) -> dict[str, list[tuple[str, str]]]:
    """Each actor's files. A file that is a parameter's value has its hash after its name."""
    found: dict[str, dict[tuple[str, str], None]] = defaultdict(dict)
    for name, feed in (item for block in manifest.blocks for item in block.feeds.items()):
        for part, value in manifest.streams[feed.stream].items():
            file, _, digest = value.rpartition(" ")
            if part.startswith("file "):
                found[name][part.removeprefix("file "), value] = None
            elif part.startswith("parameter ") and file and len(digest) == 32 and digest.isalnum():
                found[name][Path(file).name, digest] = None
    return {name: list(own) for name, own in found.items()}


def _bare_outline(manifest: Manifest) -> Outline:
    """For a folder that has none: what the plan alone tells."""
    feeds = manifest.blocks[0].feeds
    owners = manifest.stream_nodes()
    stochastic = manifest.blocks[0].fractions

    def sources(node: str) -> Iterator[str]:
        recipe = manifest.streams[feeds[node].stream]
        for part in (part for part in recipe if part.startswith("the data for ")):
            source = owners[recipe[part].split()[0]]
            yield from sources(source) if manifest.nodes[source] == "mapper" else [source]

    names = [name for name, kind in manifest.nodes.items() if kind in ("actor", "dataset")]
    return Outline(
        manifest.experiment,
        "",
        [
            ActorOutline(n, "stochastic model" if n in stochastic else manifest.nodes[n])
            for n in names
        ],
        [
            LinkOutline(source, name, f"{source} to {name}")
            for name in names
            for source in sources(name)
        ],
        {},
    )
