"""Bring together the rows of each entity of a large table, by a merge sort on disk.

Each piece is sorted by its keys and written out as a *run*. A sample of the keys then shows where to
cut them into ranges of about equally many rows. Each range is read from every run, and merged.
"""

import os
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from splashflow.tables import pieces
from splashflow.tables.pieces import Coded, Piece, expanded, in_threads, joined
from splashflow.tables.table import Column, Table

Indices = NDArray[np.intp]

_SAMPLES_PER_RANGE = 64


class _Stored(NamedTuple):
    """Where an array lies in a `_Scratch`."""

    offset: int
    dtype: np.dtype[Any]
    length: int


class _Scratch:
    """A temporary file of arrays, which several threads may write and read."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115 - `by_entity` closes it
        self._lock = threading.Lock()

    def put(self, array: Column) -> _Stored:
        with self._lock:
            offset = self.file.tell()
            self.file.write(array.view(np.uint8).data)
            self.file.flush()
        return _Stored(offset, array.dtype, len(array))

    def get(self, stored: _Stored, start: int = 0, stop: int | None = None) -> Column:
        size, stop = stored.dtype.itemsize, stored.length if stop is None else stop
        content = os.pread(self.file.fileno(), size * (stop - start), stored.offset + size * start)
        return np.frombuffer(content, stored.dtype)


class _Run(NamedTuple):
    """A piece that is sorted by entity."""

    keys: dict[str, _Stored]
    """The key fields, with one row for each entity."""
    counts: _Stored
    """The number of rows of each entity."""
    values: dict[str, _Stored]
    """The other fields."""


def by_entity(
    given: Iterable[Piece], keys: Sequence[str], rows: int | None = None
) -> Iterator[Table]:
    """Yield tables of about so many rows, which never split an entity, in the order of its keys.

    An entity's rows keep their order. With no keys there is one entity, and so one table. Every
    piece is read before the first table is made.
    """
    if not keys:
        yield joined(list(given))
        return
    step = max((rows or pieces.ROWS) // _SAMPLES_PER_RANGE, 1)
    scratch = _Scratch()
    with scratch.file:
        written = list(in_threads(lambda piece: _write_run(piece, keys, step, scratch), given))
        runs = [run for run, _ in written]
        samples = np.sort(_as_records(joined([sample for _, sample in written])))
        per_range = max((rows or pieces.ROWS) // step, 1)
        cuts = samples[per_range::per_range]
        bounds = np.stack([_bounds(run, cuts, scratch) for run in runs])
        ranges = (bounds[:, index : index + 2] for index in range(len(cuts) + 1))
        filled = (span for span in ranges if (span[:, 0] != span[:, 1]).any())
        yield from in_threads(lambda span: _merge(runs, span, scratch), filled)


def _write_run(
    piece: Piece, keys: Sequence[str], step: int, scratch: _Scratch
) -> tuple[_Run, Table]:
    """Sort and store a piece. Return its run, and the keys of one in `step` of its rows."""
    numbers = _entity_numbers([piece[name] for name in keys])
    order = _stable_order(numbers)
    counts = np.bincount(numbers)
    counts = counts[counts > 0]
    first_rows = order[np.cumsum(counts) - counts]
    # Runs are often alike, and would then all give the same samples if these began at one row.
    sampled_rows = order[np.random.default_rng(scratch.file.tell()).integers(step) :: step]
    run = _Run(
        {name: scratch.put(_take(piece[name], first_rows)) for name in keys},
        scratch.put(counts),
        {name: scratch.put(_take(piece[name], order)) for name in piece if name not in keys},
    )
    return run, {name: _take(piece[name], sampled_rows) for name in keys}


def _bounds(run: _Run, cuts: Column, scratch: _Scratch) -> Indices:
    """Return the entity and the row at which each range begins in a run, and at which the last ends."""
    keys = _as_records({name: scratch.get(stored) for name, stored in run.keys.items()})
    common = np.result_type(keys, cuts)
    entities = [0, *np.searchsorted(keys.astype(common), cuts.astype(common)), len(keys)]
    rows = np.concatenate([[0], np.cumsum(scratch.get(run.counts))])
    return np.column_stack([entities, rows[entities]])


def _merge(runs: Sequence[_Run], spans: Indices, scratch: _Scratch) -> Table:
    """Return one range as a table. `spans` has the bounds at which it begins and ends in each run."""
    key_parts, count_parts, value_parts = [], [], []
    for run, ((first, first_row), (last, last_row)) in zip(runs, spans.tolist(), strict=True):
        if first < last:
            key_parts.append({name: scratch.get(s, first, last) for name, s in run.keys.items()})
            count_parts.append(scratch.get(run.counts, first, last))
            value_parts.append(
                {name: scratch.get(s, first_row, last_row) for name, s in run.values.items()}
            )
    keys, counts = joined(key_parts), np.concatenate(count_parts)
    # The rows of one entity in one run are a segment, and segments are moved whole.
    order = _stable_order(_entity_numbers(list(keys.values())))
    starts, counts = (np.cumsum(counts) - counts)[order], counts[order]
    rows = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    table = {name: np.repeat(column[order], counts) for name, column in keys.items()}
    return table | {name: column[rows] for name, column in joined(value_parts).items()}


def _entity_numbers(keys: Sequence[Column | Coded]) -> Indices:
    """Return a small number for each row, which sorts as its keys do."""
    numbers = _ranks(keys[0])
    for column in keys[1:]:
        ranks = _ranks(column)
        numbers = _ranks(numbers * (ranks.max() + 1) + ranks)
    return numbers


def _ranks(column: Column | Coded) -> Indices:
    """Return the number of distinct values that are below each row's."""
    if isinstance(column, Coded):
        return _ranks(column.texts).take(column.codes)
    # Asking for the index makes numpy sort stably, which is quick for what is partly in order.
    return np.unique(column, return_index=True, return_inverse=True)[2]


def _stable_order(numbers: Indices) -> Indices:
    """Return the order of some numbers. numpy sorts the smallest types in linear time."""
    return np.argsort(numbers.astype(np.min_scalar_type(numbers.max())), kind="stable")


def _take(column: Column | Coded, rows: Indices) -> Column:
    if isinstance(column, Coded):
        return expanded(Coded(column.codes[rows], column.texts))
    return column[rows]


def _as_records(table: Table) -> Column:
    """Return a table as one array whose items compare field by field."""
    return np.asarray(np.rec.fromarrays(list(table.values())))
