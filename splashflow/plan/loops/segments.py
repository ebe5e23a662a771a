"""Chains the streams of a loop's segments, and feeds them to the nodes that stack their outputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from splashflow.plan import key_parts
from splashflow.plan.actions import DATA
from splashflow.plan.graph import Edge, Node, within_loop
from splashflow.plan.loops.actions import HAS_ENDED, Segment, Stack
from splashflow.spec.digests import digest_of

if TYPE_CHECKING:
    from splashflow.plan.streams import Feed, Stream

KeyedRecipe = Callable[[dict[str, str]], tuple[str, Mapping[str, str]]]
"""Completes a recipe with its revision, and returns it with its key."""


def later_segments(
    node: Node, first: "Stream", to_first: "Feed", keyed: KeyedRecipe
) -> list["Stream"]:
    """Return the streams of a loop's segments after the first.

    `to_first` feeds an instance of the first to the same instance of another. A segment's recipe
    holds only its periods and the key before it, so a longer horizon keeps the keys that there are.
    """
    action = node.action
    assert isinstance(action, Segment)
    edges = {HAS_ENDED: Edge(node.name, HAS_ENDED)}
    last_use = {}
    for step in action.steps:
        for port, lag in step.lags.items():
            edges |= {
                name: Edge(node.name, name, lag.edge.form) for name in step.carried_ports(port)
            }
            last_use[within_loop(step.name, port)] = lag.memory
    streams = [first]
    for periods in node.segments[1:]:
        previous = streams[-1].key
        recipe = {key_parts.EARLIER_PERIODS: previous, key_parts.PERIODS: str(periods[-1])}
        if key_parts.SEED in first.recipe:  # plan.json finds a stream's seeds by this part.
            recipe[key_parts.SEED] = first.recipe[key_parts.SEED]
        feeds = dict.fromkeys(edges, replace(to_first, stream=previous))
        for port, feed in first.feeds.items():
            if periods.start <= last_use.get(port, periods.start):
                feeds[port] = feed
        key, revised = keyed(recipe)
        # The catalogue keeps a loop's cost under the model of its last segment.
        model = digest_of([first.model, periods[-1]])
        streams.append(
            replace(
                first,
                key=key,
                recipe=revised,
                feeds=feeds,
                model=model,
                edges=edges,
                periods=periods,
            )
        )
    return streams[1:]


def fed_by_all(node: Node, stream: "Stream", earlier: Sequence[str]) -> "Stream":
    """Return the stream of a stack with an input for each output in each segment.

    Its recipe needs only the last segment, whose key covers the others.
    """
    action, loop = node.action, node.inputs[DATA].node
    assert isinstance(action, Stack)
    feeds, edges = dict(stream.feeds), {}
    for number, key in enumerate([*earlier, stream.feeds[DATA].stream]):
        feed = replace(stream.feeds[DATA], stream=key)
        for source in action.sources.values():
            port = segment_port(source, number)
            feeds[port], edges[port] = feed, Edge(loop, source)
    return replace(stream, feeds=feeds, edges=edges)


def segment_port(source: str, number: int) -> str:
    """Return the name of a stack's input for one port of a segment, which counts from 0."""
    return f"{source} in {number}"
