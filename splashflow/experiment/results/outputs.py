"""Read one output's tables for all the replications of a condition."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid
from splashflow.experiment.results.findings import ConditionFindings
from splashflow.spec.digests import digest_bytes
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.tables.table import Table


def kept_tables(
    condition: ConditionFindings, actor: str, port: str, ledger: Ledger, root: Path
) -> Iterator[tuple[Table, NDArray[np.int64]]]:
    """Yield each execution's table, with the successful replications that use it, counted from 0."""
    ok, earlier = condition.observations.ok, 0
    for block in condition.blocks:
        feed = block.feeds[actor]
        instances = feed.reuse.of_all(block.replications)
        for first, chunk in ledger.chunks(feed.stream, feed.reuse.image(block.replications)):
            bounds = earlier + np.searchsorted(instances, np.arange(first, first + len(chunk) + 1))
            for record, start, stop in zip(chunk, bounds, bounds[1:], strict=False):
                users = start + np.flatnonzero(ok[start:stop])
                if len(users):
                    yield table_of(record, actor, port, root), users
        earlier += block.count


def table_of(record: bytes, actor: str, port: str, root: Path) -> Table:
    """Return the table that one execution's record holds for an output."""
    output = records.decode(record, port, root)
    if output.table is None:
        raise invalid(f"{actor}.{port} is not a table", f"read {root / (output.file or '')}")
    return output.table


def group_alike(
    conditions: Sequence[ConditionFindings], actor: str
) -> list[list[ConditionFindings]]:
    """Group the conditions whose replications use the same executions of an actor in the same way."""
    groups: dict[object, list[ConditionFindings]] = {}
    for condition in conditions:
        observed = condition.observations
        feeds = tuple((block.feeds[actor], block.replications) for block in condition.blocks)
        used = digest_bytes(observed.ok.tobytes() + observed.clusters.tobytes())
        groups.setdefault((feeds, used), []).append(condition)
    return list(groups.values())
