"""Describe a repository's entries: the metadata that is stored, and the text that is printed."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from splashflow.plan.graph import Graph
from splashflow.plan.outline import Outline, prose
from splashflow.report.layout import table
from splashflow.report.plots import labelled
from splashflow.spec.sadl import Actor, Layout

ALONE = "it"
"""The name that an actor is given when it is loaded alone, outside any workflow."""

_ENTRY_KINDS = {"model": "model", "data": "dataset", "mapper": "mapper"}
"""The kind of entry for each type of actor."""
_SHOWN_WITH_PORTS = ("port", "field", "unit", "tick")
"""The metadata that the summaries of an entry's ports show already."""


def tick(layout: Layout) -> str | None:
    """Return the time step of a series, such as "1 day" or "irregular". Other data have none."""
    time = layout.time
    if time is None:
        return None
    if time.observations == "irregular":
        return "irregular"
    return f"{time.value:g} {time.unit or 'tick'}"


def summary(layout: Layout) -> str:
    """Describe a port in one line: its fields with their units, and its time step."""
    fields = [labelled(f.name, f.unit) for f in layout.attributes if not f.random_seed]
    text = ", ".join(fields) or "no fields declared"
    if layout.time:
        text += f"; tick {tick(layout)}"
    return text


def datasets(graph: Graph, side: str) -> dict[str, Layout]:
    """Return the "input" or "output" ports that carry data, and not parameters.

    They are those of the workflow seen as one actor, or of the actor that is alone in it.
    """
    is_lone_actor = graph.workflow.members[0].built is not None
    ends = graph.wiring.ports(ALONE if is_lone_actor else "", side)
    return {
        name: end.layout
        for name, end in ends.items()
        if side == "output" or end.layout.data_type == "dataset"
    }


def entry_fields(graph: Graph) -> dict[str, Any]:
    """Return the parts of an actor's or a workflow's entry that follow from its files."""
    workflow, actors = graph.workflow, graph.wiring.actors
    lone_actor = workflow.members[0].built
    inputs, outputs = datasets(graph, "input"), datasets(graph, "output")
    metadata = _metadata(actors.values(), inputs | outputs)
    if lone_actor is None:
        metadata["actor"] = list(actors)
        metadata["response"] = [response.name for response in workflow.responses]
    return {
        "kind": _ENTRY_KINDS[lone_actor.actor_type] if lone_actor else "workflow",
        "title": workflow.name,
        "description": prose((lone_actor or workflow).description),
        "metadata": metadata,
        "inputs": {name: summary(layout) for name, layout in inputs.items()},
        "outputs": {name: summary(layout) for name, layout in outputs.items()},
    }


def of_experiment(results: Actor, outline: Outline | None) -> dict[str, Any]:
    """Return the parts of an experiment's entry. `results` describes its results.csv."""
    metadata = _metadata([], {"": results})
    descriptions = [results.description]
    if outline:
        metadata["actor"] = [actor.name for actor in outline.actors]
        metadata["response"] = list(outline.responses)
        descriptions.append(outline.description)
    return {
        "kind": "experiment",
        "title": results.name,
        "description": " ".join(text for text in descriptions if text),
        "metadata": metadata,
        "outputs": {"": summary(results)},
    }


def _metadata(actors: Iterable[Actor], ports: Mapping[str, Layout]) -> dict[str, list[str]]:
    """Return the distinct values that a search can match, under each key."""
    metadata: dict[str, list[str | None]] = defaultdict(list)
    for actor in actors:
        metadata["owner"].append(actor.owner)
        metadata["model_type"].append(actor.model_type)
        if actor.actor_type == "model":
            nature = "stochastic" if actor.stochastic else "deterministic"
            metadata["simulation_type"] += [actor.simulation_type, nature]
        for port in actor.inputs:
            if port.data_type != "dataset":
                metadata["parameter"] += [f.name for f in port.attributes if not f.random_seed]
                metadata["unit"] += [f.unit for f in port.attributes]
    for name, layout in ports.items():
        metadata["port"].append(name)
        metadata["field"] += layout.fields
        metadata["unit"] += [f.unit for f in layout.attributes]
        metadata["format"].append(layout.format.type)
        metadata["tick"].append(tick(layout))
    return {key: list(dict.fromkeys(filter(None, values))) for key, values in metadata.items()}


def listing(entries: Sequence[Mapping[str, Any]]) -> str:
    """Return the entries that a search matched, as a table."""
    if not entries:
        return "Nothing matches."
    header = ("name", "version", "kind", "description")
    rows = [
        (entry["name"], entry["version"], entry["kind"], _shortened(entry["description"], 70))
        for entry in entries
    ]
    return table(header, rows, left=header)


def feeders(candidates: Sequence[Mapping[str, Any]]) -> str:
    """List the entries that could feed a port, each with the rules and steps that it needs."""
    if not candidates:
        return "Nothing in the repository can feed that port."
    lines = []
    for rank, feeder in enumerate(candidates, 1):
        port = f", output {feeder['port']}" if feeder["port"] else ""
        lines.append(f"{rank}. {feeder['name']}@{feeder['version']}{port}: {feeder['fit']}")
        for name, source in feeder["fields"].items():
            lines.append(f'     <field name="{name}" from="{source}"/>')
        lines += [f"     {step}" for step in feeder["steps"]]
        lines += [f"     warning: {warning}" for warning in feeder["warnings"]]
    if any(feeder["fields"] for feeder in candidates):
        lines.append(
            "Rules are chosen by dimension and name. Check that the fields mean the same thing."
        )
    return "\n".join(lines)


def details(entry: Mapping[str, Any]) -> str:
    """Describe one entry in full: its ports, metadata, files and history, and how to use it."""
    name, version = entry["name"], entry["version"]
    title = f'{name}@{version}: {entry["kind"]} "{entry["title"]}"'
    heading = f"{title}\n{textwrap.fill(entry['description'], 100)}".strip()
    facts = []
    for side in ("input", "output"):
        for port, text in entry[f"{side}s"].items():
            label = f"{side} {port}".strip()
            facts.append(f"{label}: {text}")
    for key, values in entry["metadata"].items():
        if values and key not in _SHOWN_WITH_PORTS:
            facts.append(f"{key}: {', '.join(values)}")
    facts.append(f"files, in {entry['folder']}: {_shortened(', '.join(entry['files']), 300)}")
    usage = f'In a workflow: <actor name="{name}" ref="{name}" version="{version}"/>'
    return "\n\n".join([heading, "\n".join(facts), _history(entry["history"]), usage])


def _history(versions: Sequence[Mapping[str, Any]]) -> str:
    header = ("version", "added", "by", "changes", "note")
    rows = []
    for version in versions:
        date = version["added"][: len("YYYY-MM-DD")]
        changes = "; ".join(
            f"{change} {', '.join(files)}" for change, files in version["changes"].items() if files
        )
        changes = _shortened(changes, 60)
        rows.append((version["version"], date, version["added_by"], changes, version["note"]))
    return table(header, rows, left=header)


def _shortened(text: str, width: int) -> str:
    return textwrap.shorten(text, width, placeholder="...")
