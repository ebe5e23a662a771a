"""Gives a checked workflow as a networkx graph, for users' own analysis and drawing."""

import networkx as nx

from splashflow.errors import Problems
from splashflow.plan.assembly import assemble
from splashflow.plan.outline import outline
from splashflow.spec.eml import Eml
from splashflow.spec.workflow import Workflow


def checked_network(workflow: Workflow) -> "nx.MultiDiGraph[str]":
    """Return a node for each actor and an edge for each link. Raises InputError for any fault."""
    problems = Problems()
    graph = assemble(workflow, problems)
    problems.raise_any()
    summary = outline(graph, Eml())
    network: nx.MultiDiGraph[str] = nx.MultiDiGraph(name=workflow.name)
    for actor in summary.actors:
        network.add_node(
            actor.name,
            kind=actor.kind,
            stochastic=bool(graph.actors[actor.name]),
            loop=actor.loop,
            responses=[name for name, r in summary.responses.items() if r.actor == actor.name],
        )
    for link in summary.links:
        network.add_edge(
            link.source,
            link.target,
            output=link.output,
            input=link.input,
            steps=link.steps,
            lag=link.lag,
            initial=link.is_initial,
        )
    return network
