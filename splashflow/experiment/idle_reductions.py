"""Warn of a `reduce` that has only one row to work on, where a `statistic` was probably meant."""

from splashflow.errors import InputError, Problem
from splashflow.experiment.replicator import Replicator
from splashflow.plan.actions import DATA
from splashflow.plan.graph import Edge
from splashflow.store import records
from splashflow.tables.pieces import LargeTable
from splashflow.tables.table import rows

_EXECUTIONS_LOOKED_AT = 30
_INSTEAD = {
    "quantile": 'write statistic="quantile" level="{level}"',
    "median": 'write statistic="quantile" level="0.5"',
    "max": 'ask for a high quantile, with statistic="quantile" level="0.99"',
    "min": 'ask for a low quantile, with statistic="quantile" level="0.01"',
}
_OTHERWISE = "use statistic, which is the mean by default"


def idle_reductions(replicator: Replicator) -> list[Problem]:
    """Return a warning for each response that reduces an output whose first runs have one row."""
    warnings = []
    for node in replicator.project.plan.graph.nodes.values():
        reducer = node.action.reducer
        if reducer is None:
            continue
        response = reducer.response
        if response.reduce in (None, "count", "integral") or response.where:
            continue
        if _has_one_row(replicator, node.inputs[DATA]):
            instead = _INSTEAD.get(response.reduce or "", _OTHERWISE)
            warnings.append(
                Problem(
                    response.at,
                    f'reduce="{response.reduce}" does nothing in "{response.name}", because it '
                    "works within one replication, and that output has one row",
                    f"remove it; across replications, {instead.format(level=response.quantile)}",
                )
            )
    return warnings


def _has_one_row(replicator: Replicator, output: Edge) -> bool:
    """Whether the output has one row in the first and the last block's first executions."""
    seen = False
    for block in (replicator.blocks[0], replicator.blocks[-1]):
        feed = block.feeds[output.node]
        instances = feed.reuse.image(block.replications)
        # The first execution alone usually settles it, and a large table is then read only once.
        for span in (instances[:1], instances[1:_EXECUTIONS_LOOKED_AT]):
            for _, chunk in replicator.ledger.chunks(feed.stream, span):
                for record in chunk:
                    try:
                        table = records.decode(record, output.port, replicator.folder.root).table
                    except InputError:
                        return False  # its kept table is gone
                    if isinstance(table, LargeTable) or rows(table or {}) != 1:
                        return False
                    seen = True
    return seen
