"""Makes one node of a loop's body, so that to the rest of planning the loop is an ordinary model.

It has the parameters, seeds, files and outside inputs of all its members, each under its member's name.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splashflow.errors import Problems, invalid
from splashflow.plan import key_parts
from splashflow.plan.actions import Values
from splashflow.plan.graph import Node, values_of_member, within_loop
from splashflow.plan.loops.actions import Ending, Lag, Segment, Step
from splashflow.plan.named_seeds import seed_bounds
from splashflow.plan.runnable import Runnable
from splashflow.spec.workflow import Converge, Loop

_SEEDS_FOR_EACH_PERIOD = 1000
"""With fewer, the replications of an ordinary experiment often share a seed."""


@dataclass(frozen=True)
class LoopRunnable(Runnable):
    """Asks each member what planning needs to know of a model."""

    members: Mapping[str, tuple[Runnable, frozenset[str]]]
    """Each model of the body, with its linked ports."""

    @property
    def parameters_in_file_names(self) -> set[str]:
        models = [model for model, _ in self.members.values()]
        return {name for model in models for name in model.parameters_in_file_names}

    def files_for(self, values: Values) -> dict[str, Path]:
        return {
            _of_member(label, name): path
            for name, (model, _) in self.members.items()
            for label, path in model.files_for(values_of_member(values, name)).items()
        }

    def check_values(self, values: Values, fed_ports: Collection[str]) -> None:
        for name, (model, linked_ports) in self.members.items():
            model.check_values(values_of_member(values, name), linked_ports)


def loop_node(
    name: str,
    loop: Loop,
    nodes: Mapping[str, Node],
    lags: Mapping[str, Mapping[str, Lag]],
    stacked: Mapping[str, tuple[str, ...]],
    ending: Ending | None,
    problems: Problems,
) -> Node:
    """Return the node that runs these nodes in each period. `stacked` has each member's outputs."""
    order, iterated = _order(nodes, lags)
    has_fixed_point = any(lag.periods == 0 for ports in lags.values() for lag in ports.values())
    if loop.converge and not has_fixed_point and not problems.errors:
        remedy = 'give lag="0" to the link whose data is to settle, or remove it'
        raise invalid(f"nothing in {name} is iterated", remedy, loop.converge.at)
    body = {step: nodes[step] for step in order}
    steps = tuple(
        Step(step, node.action, node.inputs, lags.get(step, {}), stacked.get(step, ()))
        for step, node in body.items()
    )
    action = _segment(loop, steps, iterated, ending, body)
    segments = tuple(
        range(first, min(first + loop.checkpoint, loop.periods + 1))
        for first in range(1, loop.periods + 1, loop.checkpoint)
    )
    meaning = _meaning(action, body) | {key_parts.PERIODS: len(segments[0])}
    files = {
        _of_member(label, step): path
        for step, node in body.items()
        for label, path in node.files.items()
    }
    models = {
        step: (node.runnable, frozenset(node.inputs))
        for step, node in body.items()
        if node.runnable
    }
    for node in body.values():
        _warn_of_few_seeds(node, loop.periods, problems)
    return Node(
        name,
        "actor",
        loop.at,
        action,
        meaning,
        files,
        inputs={
            within_loop(step, port): edge
            for step, node in body.items()
            for port, edge in node.inputs.items()
            if edge.node not in body
        },
        runnable=LoopRunnable(action, meaning, files, models),
        stochastic=any(node.stochastic for node in body.values()),
        bindings={
            within_loop(step, port): bindings
            for step, node in body.items()
            for port, bindings in node.bindings.items()
        },
        seeds=tuple(
            (within_loop(step, port), field)
            for step, node in body.items()
            for port, field in node.seeds
        ),
        body=body,
        segments=segments,
    )


def _order(
    nodes: Mapping[str, Node], lags: Mapping[str, Mapping[str, Lag]]
) -> tuple[list[str], range]:
    """Return the steps sources first, and the positions of those that a fixed point repeats.

    Those lie between the two ends of a link with lag 0. All others run once in each period.
    """
    import networkx as nx

    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(nodes)
    for name, node in nodes.items():
        graph.add_edges_from((e.node, name) for e in node.inputs.values() if e.node in nodes)
    affected, needed = set(), set()
    for target, ports in lags.items():
        for lag in ports.values():
            if lag.periods == 0:
                affected |= {target, *nx.descendants(graph, target)}
                needed |= {lag.edge.node, *nx.ancestors(graph, lag.edge.node)}
    order = list(nx.lexicographical_topological_sort(graph))
    before = [name for name in order if name not in affected]
    repeated = [name for name in order if name in affected and name in needed]
    after = [name for name in order if name in affected and name not in needed]
    return [*before, *repeated, *after], range(len(before), len(before) + len(repeated))


def _segment(
    loop: Loop,
    steps: tuple[Step, ...],
    iterated: range,
    ending: Ending | None,
    body: Mapping[str, Node],
) -> Segment:
    """Return the loop's action, which keeps to the limits of all its models."""
    models = [node.runnable.action for node in body.values() if node.runnable]
    folders = [model.folder for model in models] or [loop.at.folder]
    hosts = {model.host for model in models}
    return Segment(
        inputs=(),
        outputs=(),
        env={},
        timeout=None,
        retries=0,
        folder=Path(os.path.commonpath([folder.absolute() for folder in folders])),
        cores=max((model.cores for model in models if model.cores), default=None),
        concurrency=min((model.concurrency for model in models if model.concurrency), default=None),
        host=hosts.pop() if len(hosts) == 1 else None,
        workdir="",
        steps=steps,
        iterated=iterated,
        converge=loop.converge or Converge(),
        ending=ending,
    )


def _meaning(action: Segment, body: Mapping[str, Node]) -> dict[str, Any]:
    """Return what is hashed into the keys of the loop's streams. The horizon is not among it."""
    meaning = {
        _of_member(part, name): value
        for name, node in body.items()
        for part, value in node.meaning.items()
    }
    meaning[key_parts.LOOP_LINKS] = {
        step.name: [
            {port: repr(edge) for port, edge in step.inputs.items() if edge.node in body},
            {port: repr(lag) for port, lag in step.lags.items()},
        ]
        for step in action.steps
    }
    meaning[key_parts.CONVERGENCE] = action.converge.meaning()
    meaning[key_parts.ENDING] = repr(action.ending)
    return meaning


def _of_member(part: str, member: str) -> str:
    return f"{part}{key_parts.OF_MEMBER}{member}"


def _warn_of_few_seeds(node: Node, periods: int, problems: Problems) -> None:
    for _, field in node.seeds:
        low, high = seed_bounds(field)
        if periods > 1 and periods <= high - low + 1 < _SEEDS_FOR_EACH_PERIOD * periods:
            problems.warn(
                field.at,
                f"{node.name} has only {high - low + 1:,} seeds, and takes one in each of {periods:,} "
                "periods, so replications will share some",
                "widen the seed's min and max, if the model allows",
            )
