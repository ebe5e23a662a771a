"""The checked DAG. Datasets, inserted mappers and responses are nodes, just as models are."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from splashflow.errors import Location
from splashflow.plan.actions import Action
from splashflow.plan.models import Runnable
from splashflow.plan.parameters import Binding, Parameter, Parameters
from splashflow.plan.wiring import Wiring
from splashflow.spec.digests import Digests, digest_of
from splashflow.spec.sadl import Attribute, Random, Statistics
from splashflow.spec.workflow import Workflow

Kind = Literal["actor", "dataset", "mapper", "response"]

RESERVED_COLUMNS = ("condition", "replication", "cluster", "status")


@dataclass(frozen=True)
class Edge:
    node: str
    port: str
    form: Literal["table", "same", "bytes"] = "table"
    """What the target gets: the parsed table, the file if it is plain, or the file as it is."""


@dataclass(frozen=True)
class Node:
    name: str
    kind: Kind
    at: Location
    action: Action
    meaning: Mapping[str, Any]
    files: Mapping[str, Path] = field(default_factory=dict)
    inputs: Mapping[str, Edge] = field(default_factory=dict)
    runnable: Runnable | None = None
    stochastic: bool = False
    bindings: Mapping[str, Mapping[str, Binding]] = field(default_factory=dict)
    seeds: tuple[tuple[str, Attribute], ...] = ()
    statistics: Statistics | None = None
    """What its SADL says. None for what is no model."""
    random: Random | None = None


@dataclass(frozen=True)
class Graph:
    workflow: Workflow
    nodes: Mapping[str, Node]
    """Sources first. After a problem, some are absent."""
    actors: Mapping[str, bool | None]
    """Whether each of the workflow's actors is stochastic, or None if it could not be read."""
    parameters: Parameters
    digests: Digests
    shared: Mapping[str, list[Parameter]]
    """The parameters of each data actor."""
    wiring: Wiring

    @functools.cached_property
    def ancestors(self) -> dict[str, frozenset[str]]:
        """The stochastic ancestors of each node."""
        found: dict[str, frozenset[str]] = {}
        for name, node in self.nodes.items():
            parents = {edge.node for edge in node.inputs.values() if edge.node in found}
            own = [parent for parent in parents if self.nodes[parent].stochastic]
            found[name] = frozenset(own).union(*(found[parent] for parent in parents))
        return found

    def fingerprint(self) -> dict[str, str]:
        """What each node computes, wherever its files are."""
        return {
            name: digest_of([node.meaning, sorted(map(self.digests, node.files.values()))])
            for name, node in self.nodes.items()
        }

    def lineage(self, name: str) -> list[str]:
        """A node and everything upstream of it, sources first."""
        found = {name}
        for other in reversed(list(self.nodes)):
            if other in found:
                found.update(edge.node for edge in self.nodes[other].inputs.values())
        return [other for other in self.nodes if other in found]

    @property
    def stochastic(self) -> dict[str, frozenset[str]]:
        """The stochastic actors, sources first, each with its stochastic ancestors."""
        return {name: self.ancestors[name] for name, node in self.nodes.items() if node.stochastic}


def response_node(name: str) -> str:
    return f"response:{name}"
