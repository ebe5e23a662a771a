"""Convert a large table a few series at a time, in memory that does not grow with its size.

The same mapper that converts a small table gets it in pieces. If it moves the rows in time, they are
first sorted by entity on disk, and the pieces are cut between entities.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from splashflow.mapping.mapper import Mapper
from splashflow.tables.grouping import by_entity
from splashflow.tables.large_checks import check_time_axis, each_piece
from splashflow.tables.pieces import Piece, as_table, collect
from splashflow.tables.table import Table

_SAID_ONCE = ("the source covers", "the target covers")
"""The beginnings of the notes that are about a whole table, and count nothing."""


def convert(
    mapper: Mapper, given: Iterable[Piece], notes: Counter[str], rows: int | None = None
) -> Table:
    """Convert a table's pieces with a mapper that does not regrid. The result may be large too."""
    if mapper.alignment:
        return collect(_aligned(mapper, given, notes, rows))
    # The rows keep their order, so a piece may hold any part of a series.
    of_rows = replace(mapper, target=mapper.target.model_copy(update={"time": None}))
    table = collect(each_piece(lambda piece: of_rows(as_table(piece), notes), given))
    check_time_axis(table, mapper.target, complete=True)
    return table


def _aligned(
    mapper: Mapper, given: Iterable[Piece], notes: Counter[str], rows: int | None
) -> Iterator[Table]:
    assert mapper.source.time is not None
    for entities in by_entity(given, mapper.source.time.by, rows):
        new: Counter[str] = Counter()
        yield mapper(entities, new)
        notes.update({n: k for n, k in new.items() if not (n.startswith(_SAID_ONCE) and notes[n])})
