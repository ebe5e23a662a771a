"""Reads the responses of one condition's replications from the ledger."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from splashflow.plan.expressions import evaluate
from splashflow.plan.graph import response_node
from splashflow.plan.ranges import Ranges
from splashflow.plan.responses import Definition
from splashflow.plan.streams import Block, Feed
from splashflow.stats.interval import numbered
from splashflow.stats.statistic import Floats
from splashflow.store.ledger import Ledger

_NONE: Mapping[str, Definition] = MappingProxyType({})


@dataclass(frozen=True)
class Observations:
    """One condition's results, as arrays with an element for each replication."""

    ok: NDArray[np.bool_]
    """Whether every execution that the replication needs is done, and its responses are numbers."""
    clusters: NDArray[np.int64]
    """The replication's cluster, numbered from 1."""
    responses: dict[str, Floats]
    """The values of each response, with NaN where the replication is not ok or it is undefined."""
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    not_numbers: dict[str, int] = field(default_factory=dict)
    """For each expression that should always have a value, in how many replications it has none."""

    def sample(self, response: str) -> Floats:
        """Return what a response's statistic is taken from, which for a ratio has two columns."""
        definition = self.definitions.get(response)
        if definition is None or definition.ratio is None:
            return self.responses[response]
        return np.column_stack([evaluate(side, self.responses) for side in definition.ratio])


def observe(
    ledger: Ledger,
    blocks: Sequence[Block],
    responses: Iterable[str],
    definitions: Mapping[str, Definition] = _NONE,
) -> Observations:
    """Return the observations of one condition, given its blocks.

    `definitions` must hold those of the responses that are computed from others. All of those are
    returned, since one that is not a number makes its replication count as failed.
    """
    ok = np.concatenate([_all_done(ledger, block) for block in blocks])
    labels = np.concatenate([b.numbering.clusters.of_all(b.replications) for b in blocks])
    computed = {name: d for name, d in definitions.items() if d.expression}
    names = [*responses, *(name for d in computed.values() for name in d.measured), *computed]
    values = {}
    for name in dict.fromkeys(names):
        if name not in computed:
            parts = [_values(ledger, b.feeds[response_node(name)], b.replications) for b in blocks]
            values[name] = np.concatenate(parts)
    not_numbers = {}
    for name, definition in computed.items():
        values[name] = evaluate(definition.expression or "", values)
        unusable = ~np.isfinite(values[name])
        values[name][unusable] = np.nan
        if not (definition.may_be_undefined or definition.ratio) and (ok & unusable).any():
            not_numbers[name] = int(np.sum(ok & unusable))
            ok &= ~unusable
    for column in values.values():
        column[~ok] = np.nan
    in_order = {name: values[name] for name in names}
    return Observations(ok, numbered(labels) + 1, in_order, definitions, not_numbers)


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
