"""Check tables that an earlier version stored against the files from which it read them.

Whether it misread a model's output depends on what the file held, which no stream's key can say. So
some of the files that are kept are read again, and the user is told of any that now give another table.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from splashflow.errors import InputError
from splashflow.mapping import corrections
from splashflow.plan.actions import Load, Program
from splashflow.plan.graph import Graph, Node
from splashflow.plan.streams import Block, Plan
from splashflow.spec.digests import digest_path
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.tables.files import read_table
from splashflow.tables.table import Table

_MOST_STREAMS = 20
"""How many of a node's streams have their first run checked."""


def misread_outputs(graph: Graph, blocks: Sequence[Block], ledger: Ledger, root: Path) -> list[str]:
    """Return a warning for each node whose stored table is not what its file gives."""
    warnings = []
    for name, node in graph.nodes.items():
        if not isinstance(node.action, Program | Load):
            continue
        keys = list(dict.fromkeys(block.feeds[name].stream for block in blocks))
        for key in keys[:_MOST_STREAMS]:
            first = next(iter(ledger.done(key)), range(0))[:1]
            stored = ledger.records(key, first) if first else []
            if stored and (finding := _finding(node, stored[0], root)):
                warnings.append(f"{name}: its kept results may be wrong. {finding}")
                break
    return warnings


def corrected_datasets(plan: Plan, blocks: Sequence[Block], ledger: Ledger) -> dict[str, str]:
    """Return, for each dataset that was stored before a correction, why its users run again."""
    reasons = {}
    for name, node in plan.graph.nodes.items():
        if not isinstance(node.action, Load) or not blocks:
            continue
        recipe = plan.streams[blocks[0].feeds[name].stream].recipe
        parts = [part for part in recipe if part in corrections.OF_DATASETS]
        uncorrected = {part: value for part, value in recipe.items() if part not in parts}
        if parts and uncorrected in ledger.recipes(name):
            reasons[name] = f"{name}: what rests on it ran again, as {parts[0]} has been corrected"
    return reasons


def _finding(node: Node, record: bytes, root: Path) -> str | None:
    """Say how one of a record's tables differs from its file, and what to do. None if none does."""
    for port in records.read_by_first_version(record):
        try:
            output = records.decode(record, port, root)
        except InputError:
            continue  # Whatever needs a lost table reports it.
        path = root / (output.file or "")
        if isinstance(node.action, Load):
            table, remedy = node.action.stored_table, "run afresh in another folder with --out"
            if large_layout := node.action.large_layout:
                table = read_table(node.action.path, large_layout).table
        elif isinstance(node.action, Program) and path.is_file():
            if digest_path(path) != output.digest:
                continue
            layout = next(declared for declared in node.action.outputs if declared.name == port)
            try:
                table, remedy = read_table(path, layout).table, f"run with --rerun {node.name}"
            except InputError as error:
                return f"An earlier version read what this one refuses:\n{error}"
        else:
            continue
        if not are_equal(table or {}, output.table or {}):
            return f"An earlier version misread {output.file}\n  {remedy}"
    return None


def are_equal(table: Table, other: Table) -> bool:
    """Return whether two tables have the same fields, kinds and values, missing ones included."""
    return table.keys() == other.keys() and all(
        column.dtype.kind == other[name].dtype.kind
        and np.array_equal(column, other[name], equal_nan=column.dtype.kind in "fM")
        for name, column in table.items()
    )
