"""The replications of one condition, as the ledger has them."""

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
    ok: NDArray[np.bool_]
    """Whether every execution that the replication needs is done."""
    clusters: NDArray[np.int64]
    responses: dict[str, NDArray[np.float64]]
    """NaN where the replication is not ok."""


def observe(ledger: Ledger, blocks: Sequence[Block], responses: Iterable[str]) -> Observations:
    ok = np.concatenate([_all_done(ledger, block) for block in blocks])
    labels = np.concatenate([block.clusters.of_all(block.replications) for block in blocks])
    values = {}
    for name in responses:
        parts = [_values(ledger, b.feeds[response_node(name)], b.replications) for b in blocks]
        values[name] = np.where(ok, np.concatenate(parts), np.nan)
    return Observations(ok, numbered(labels) + 1, values)


def _all_done(ledger: Ledger, block: Block) -> NDArray[np.bool_]:
    ok = np.ones(block.count, dtype=bool)
    for feed in block.feeds.values():
        needed = Ranges([feed.reuse.image(block.replications)])
        for absent in needed.without(ledger.done(feed.stream)):
            users = feed.reuse.users(absent)
            ok[max(users.start - block.start - 1, 0) : users.stop - block.start - 1] = False
    return ok


def _values(ledger: Ledger, feed: Feed, replications: range) -> NDArray[np.float64]:
    span = feed.reuse.image(replications)
    values = np.full(len(span), np.nan)
    for first, records in ledger.chunks(feed.stream, span):
        values[first - span.start : first - span.start + len(records)] = list(map(float, records))
    return values[feed.reuse.of_all(replications) - span.start]
