"""Finds the cycles among a workflow's actors.

networkx is slow to load, so this is used only once a workflow is known to have a cycle.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Cycle(NamedTuple):
    """A cycle, and all the actors that lie on any cycle with it."""

    path: list[str]
    """It begins and ends with the actor that the workflow lists first."""
    component: list[str]


def find_cycle(needs: Mapping[str, Sequence[str]]) -> Cycle:
    """Return a shortest cycle through the first actor that is on any.

    `needs` has the sources of each actor, in the workflow's order.
    """
    import networkx as nx

    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(needs)
    graph.add_edges_from((source, name) for name, sources in needs.items() for source in sources)
    components = {name: part for part in nx.strongly_connected_components(graph) for name in part}
    first = next(name for name in needs if components[name].intersection(needs[name]))
    paths = nx.single_source_shortest_path(graph, first)
    path = min((paths[source] for source in needs[first] if source in paths), key=len)
    return Cycle([*path, first], [name for name in needs if name in components[first]])
