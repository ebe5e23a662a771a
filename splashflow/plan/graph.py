"""The checked DAG. Datasets, inserted mappers and responses are nodes, just as models are."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from splashflow.errors import Location
from splashflow.plan.actions import Action, Measure, Values
from splashflow.plan.feeds import Edge as Edge
from splashflow.plan.parameters import Binding, Parameter, Parameters
from splashflow.plan.responses import Definition
from splashflow.plan.runnable import Runnable
from splashflow.plan.series import SeriesDefinition
from splashflow.plan.uncertain_inputs import UncertainInputs
from splashflow.plan.wiring import Wiring
from splashflow.spec.digests import Digests, digest_of
from splashflow.spec.sadl import Attribute, Random, Statistics
from splashflow.spec.workflow import Workflow

Kind = Literal["actor", "dataset", "mapper", "response", "scramble", "loop"]
"""A loop is an "actor". A "loop" node only serves one, as by stacking a member's outputs."""

RESERVED_COLUMNS = ("condition", "replication", "cluster", "status")
"""The columns that results.csv always has, whose names no response or factor may take."""


@dataclass(frozen=True)
class Node:
    """One step of the workflow that computes something, before any condition is chosen."""

    name: str
    kind: Kind
    at: Location
    action: Action
    meaning: Mapping[str, Any]
    """What is hashed into its streams' keys, under the names in `key_parts`."""
    files: Mapping[str, Path] = field(default_factory=dict)
    """The files that it reads whatever its parameters are, by label."""
    inputs: Mapping[str, Edge] = field(default_factory=dict)
    runnable: Runnable | None = None
    """Set if it runs a user's model, or a command that prints a dataset."""
    stochastic: bool = False
    bindings: Mapping[str, Mapping[str, Binding]] = field(default_factory=dict)
    """Where each parameter gets its value, by port and then by attribute."""
    seeds: tuple[tuple[str, Attribute], ...] = ()
    """The port and attribute of each seed parameter."""
    statistics: Statistics | None = None
    """What its SADL says of its cost and variance. None unless it is a model."""
    random: Random | None = None
    measure: Measure | None = None
    """Set if it is a response, whose action this is."""
    is_random_by_draws: bool = False
    """Whether it is stochastic only because it has uncertain parameters."""
    draws_from: frozenset[str] = frozenset()
    """The other stochastic nodes whose executions decide its uncertain parameters."""
    body: Mapping[str, "Node"] = field(default_factory=dict)
    """If it is a loop: the nodes that it runs in each period, sources first."""
    segments: tuple[range, ...] = ()
    """If it is a loop: the periods from each checkpoint to the next."""

    @property
    def parts(self) -> list["Node"]:
        """The nodes of a loop's body. Any other node is its own only part."""
        return list(self.body.values()) or [self]

    @property
    def parents(self) -> set[str]:
        """The nodes whose executions each of its own rests on."""
        return {edge.node for edge in self.inputs.values()} | self.draws_from

    @property
    def has_own_noise(self) -> bool:
        """Whether its results vary when its parameters and inputs do not."""
        return self.stochastic and not self.is_random_by_draws

    @property
    def all_bindings(self) -> list[Binding]:
        return [binding for by_name in self.bindings.values() for binding in by_name.values()]


@dataclass(frozen=True)
class Graph:
    """A checked workflow: its nodes, and the parameters that an experiment may set."""

    workflow: Workflow
    nodes: Mapping[str, Node]
    """The nodes by name, sources first. After a problem, some are absent."""
    actors: Mapping[str, bool | None]
    """Whether each of the workflow's actors is stochastic, or None if it could not be read."""
    parameters: Parameters
    digests: Digests
    shared: Mapping[str, list[Parameter]]
    """The parameters of each data actor."""
    wiring: Wiring
    responses: Mapping[str, Definition] = field(default_factory=dict)
    """What is estimated of each response, in the workflow's order."""
    series: tuple[SeriesDefinition, ...] = ()
    uncertain: UncertainInputs = field(default_factory=UncertainInputs)
    """The experiment's uncertain inputs, which `with_uncertainty` adds."""

    @functools.cached_property
    def ancestors(self) -> dict[str, frozenset[str]]:
        """The stochastic ancestors of each node."""
        ancestors: dict[str, frozenset[str]] = {}
        for name, node in self.nodes.items():
            upstream: set[str] = set()
            for parent in node.parents:
                if parent in ancestors:
                    upstream |= ancestors[parent]
                    if self.nodes[parent].stochastic:
                        upstream.add(parent)
            ancestors[name] = frozenset(upstream)
        return ancestors

    @functools.cached_property
    def parts(self) -> dict[str, Node]:
        """The nodes by name, with each loop's body in place of the loop and its stacks."""
        nodes = [node for node in self.nodes.values() if node.kind != "loop"]
        return {part.name: part for node in nodes for part in node.parts}

    def fingerprint(self) -> dict[str, str]:
        """Return a hash of what each node computes, which does not depend on where its files are."""
        return {
            name: digest_of([node.meaning, sorted(map(self.digests, node.files.values()))])
            for name, node in self.nodes.items()
        }

    def lineage(self, name: str) -> list[str]:
        """Return a node and everything upstream of it, sources first."""
        needed = {name}
        for other in reversed(list(self.nodes)):
            if other in needed:
                needed.update(edge.node for edge in self.nodes[other].inputs.values())
        return [other for other in self.nodes if other in needed]

    def response_nodes(self, response: str) -> list[str]:
        """Return a response's node, or the nodes of the responses that it is computed from."""
        return [response_node(name) for name in self.responses[response].measured or [response]]

    def is_random(self, response: str) -> bool:
        """Whether a response depends on a stochastic actor."""
        return any(self.ancestors[node] for node in self.response_nodes(response))

    @property
    def stochastic(self) -> dict[str, frozenset[str]]:
        """The stochastic actors, sources first, each with its stochastic ancestors."""
        return {name: self.ancestors[name] for name, node in self.nodes.items() if node.stochastic}


def response_node(name: str) -> str:
    """Return the name of the node that computes a response."""
    return f"response:{name}"


def within_loop(member: str, port: str) -> str:
    """Return a loop's name for the port of one of its members."""
    return f"{member}.{port}"


def values_of_member(values: Values, member: str) -> Values:
    """Return one member's share of a loop's parameters, by its own ports."""
    prefix = within_loop(member, "")
    return {
        port.removeprefix(prefix): parameters
        for port, parameters in values.items()
        if port.startswith(prefix)
    }
