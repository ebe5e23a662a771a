"""What a repository says of its entries."""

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
"""The name of an actor that is in no workflow."""

_KINDS = {"model": "model", "data": "dataset", "mapper": "mapper"}


def tick(layout: Layout) -> str | None:
    time = layout.time
    if time is None or time.observations == "irregular":
        return "irregular" if time else None
    return f"{time.value:g} {time.unit or 'tick'}"


def summary(layout: Layout) -> str:
    fields = ", ".join(labelled(f.name, f.unit) for f in layout.attributes if not f.random_seed)
    return (fields or "no fields declared") + f"; tick {tick(layout)}" * bool(layout.time)


def datasets(graph: Graph, side: str) -> dict[str, Layout]:
    """The ports of a workflow as one actor, or of the actor that is alone in it."""
    alone = graph.workflow.members[0].built is not None
    ends = graph.wiring.ports(ALONE if alone else "", side)
    return {
        name: end.layout
        for name, end in ends.items()
        if side == "output" or end.layout.data_type == "dataset"
    }


def described(graph: Graph) -> dict[str, Any]:
    """The parts of an entry that follow from its files."""
    workflow, actors = graph.workflow, graph.wiring.actors
    alone = workflow.members[0].built
    ports = {side: datasets(graph, side) for side in ("input", "output")}
    metadata = _metadata(actors.values(), {**ports["input"], **ports["output"]})
    if alone is None:
        metadata |= {"actor": list(actors), "response": [r.name for r in workflow.responses]}
    return {
        "kind": _KINDS[alone.actor_type] if alone else "workflow",
        "title": workflow.name,
        "description": prose((alone or workflow).description),
        "metadata": metadata,
        **{f"{side}s": {n: summary(p) for n, p in own.items()} for side, own in ports.items()},
    }


def of_experiment(results: Actor, outline: Outline | None) -> dict[str, Any]:
    metadata = _metadata([], {"": results})
    if outline:
        metadata["actor"] = [actor.name for actor in outline.actors]
        metadata["response"] = list(outline.responses)
    return {
        "kind": "experiment",
        "title": results.name,
        "description": " ".join(
            filter(None, [results.description, outline.description if outline else ""])
        ),
        "metadata": metadata,
        "outputs": {"": summary(results)},
    }


def _metadata(actors: Iterable[Actor], ports: Mapping[str, Layout]) -> dict[str, list[str]]:
    found: dict[str, list[str | None]] = defaultdict(list)
    for actor in actors:
        found["owner"].append(actor.owner)
        found["model_type"].append(actor.model_type)
        if actor.actor_type == "model":
            nature = "stochastic" if actor.stochastic else "deterministic"
            found["simulation_type"] += [actor.simulation_type, nature]
        for port in (port for port in actor.inputs if port.data_type != "dataset"):
            found["parameter"] += [f.name for f in port.attributes if not f.random_seed]
            found["unit"] += [f.unit for f in port.attributes]
    for name, layout in ports.items():
        found["port"].append(name)
        found["field"] += layout.fields
        found["unit"] += [f.unit for f in layout.attributes]
        found["format"].append(layout.format.type)
        found["tick"].append(tick(layout))
    return {key: list(dict.fromkeys(filter(None, values))) for key, values in found.items()}


def listing(found: Sequence[Mapping[str, Any]]) -> str:
    header = ("name", "version", "kind", "description")
    rows = [
        (
            e["name"],
            e["version"],
            e["kind"],
            textwrap.shorten(e["description"], 70, placeholder="..."),
        )
        for e in found
    ]
    return table(header, rows, header) if rows else "Nothing matches."


def feeders(found: Sequence[Mapping[str, Any]]) -> str:
    lines = []
    for place, one in enumerate(found, 1):
        port = f", output {one['port']}" * bool(one["port"])
        lines.append(f"{place}. {one['name']}@{one['version']}{port}: {one['fit']}")
        lines += [f'     <field name="{n}" from="{s}"/>' for n, s in one["fields"].items()]
        lines += [f"     {step}" for step in one["steps"]]
        lines += [f"     warning: {warning}" for warning in one["warnings"]]
    if any(one["fields"] for one in found):
        lines.append(
            "Rules are chosen by dimension and name. Check that the fields mean the same thing."
        )
    return "\n".join(lines) or "Nothing in the repository can feed that port."


def details(entry: Mapping[str, Any]) -> str:
    name, version = entry["name"], entry["version"]
    history = table(
        header := ("version", "added", "by", "changes", "note"),
        [
            (h["version"], h["added"][:10], h["added_by"], _changes(h), h["note"])
            for h in entry["history"]
        ],
        header,
    )
    facts = [
        *(
            f"{side} {port}".strip() + f": {text}"
            for side in ("input", "output")
            for port, text in entry[f"{side}s"].items()
        ),
        *(
            f"{key}: {', '.join(own)}"
            for key, own in entry["metadata"].items()
            if own and key not in ("port", "field", "unit", "tick")
        ),
        f"files, in {entry['folder']}: {textwrap.shorten(', '.join(entry['files']), 300, placeholder='...')}",
    ]
    heading = f'{name}@{version}: {entry["kind"]} "{entry["title"]}"\n{textwrap.fill(entry["description"], 100)}'
    use = f'In a workflow: <actor name="{name}" ref="{name}" version="{version}"/>'
    return "\n\n".join([heading.strip(), "\n".join(facts), history, use])


def _changes(version: Mapping[str, Any]) -> str:
    parts = [f"{how} {', '.join(files)}" for how, files in version["changes"].items() if files]
    return textwrap.shorten("; ".join(parts), 60, placeholder="...")
