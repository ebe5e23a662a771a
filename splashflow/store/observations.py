"""Reads the responses of one condition's replications from the ledger."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.plan.graph import response_node
from splashflow.plan.ranges import Ranges
from splashflow.plan.streams import Block, Feed
from splashflow.stats.interval import numbered
from splashflow.store.ledger import Ledger


@dataclass(frozen=True)
class Observations:
    """One condition's results, as arrays with an element for each replication."""

    ok: NDArray[np.bool_]
    """Whether every execution that the replication needs is done."""
    clusters: NDArray[np.int64]
    """The replication's cluster, numbered from 1."""
    responses: dict[str, NDArray[np.float64]]
    """The values of each response, with NaN where the replication is not ok."""


def observe(ledger: Ledger, blocks: Sequence[Block], responses: Iterable[str]) -> Observations:
    """Return the observations of one condition, given its blocks."""
    ok = np.concatenate([_all_done(ledger, block) for block in blocks])
    labels = np.concatenate([b.numbering.clusters.of_all(b.replications) for b in blocks])
    values = {}
    for name in responses:
        parts = [_values(ledger, b.feeds[response_node(name)], b.replications) for b in blocks]
        values[name] = np.where(ok, np.concatenate(parts), np.nan)
    return Observations(ok, numbered(labels) + 1, values)


def unobserved(count: int, responses: Iterable[str]) -> Observations:
    """Return stand-ins for replications that are not read, in arrays that take no memory."""
    values = dict.fromkeys(responses, np.broadcast_to(np.nan, count))
    return Observations(np.broadcast_to(False, count), np.broadcast_to(0, count), values)


def _all_done(ledger: Ledger, block: Block) -> NDArray[np.bool_]:
    """Return, for each of a block's replications, whether all its executions have finished."""
    ok = np.ones(block.count, dtype=bool)
    first = block.replications.start
    for feed in block.feeds.values():
        needed = Ranges([feed.reuse.image(block.replications)])
        for absent in needed.without(ledger.done(feed.stream)):
            users = feed.reuse.users(absent)
            ok[max(users.start - first, 0) : users.stop - first] = False
    return ok


def _values(ledger: Ledger, feed: Feed, replications: range) -> NDArray[np.float64]:
    """Return a response's value in each replication, with NaN where it has none."""
    span = feed.reuse.image(replications)
    values = np.full(len(span), np.nan)
    for first, records in ledger.chunks(feed.stream, span):
        offset = first - span.start
        values[offset : offset + len(records)] = list(map(float, records))
    return values[feed.reuse.of_all(replications) - span.start]
