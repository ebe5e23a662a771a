"""Check a large table against its layout, a piece at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from splashflow.errors import InputError, Location, located
from splashflow.spec.sadl import Layout
from splashflow.tables.grouping import by_entity
from splashflow.tables.pieces import Coded, LargeTable, Piece, as_table, collect, row_count
from splashflow.tables.predicates import check_constraints
from splashflow.tables.series import check_series, check_stamps
from splashflow.tables.table import Table, conform


def conformed(given: Iterable[Piece], layout: Layout, *, complete: bool = False) -> Table:
    """Return pieces as one table, after all that `conform` and `check_table` do."""

    def checked(piece: Piece) -> Piece:
        table = conform(as_table(piece), layout)
        check_stamps(table, layout)
        check_constraints(table, layout)
        return {
            name: piece[name] if isinstance(piece[name], Coded) and kept.dtype.kind == "U" else kept
            for name, kept in table.items()
        }

    table = collect(each_piece(checked, given))
    check_time_axis(table, layout, complete=complete)
    return table


def each_piece(function: Callable[[Piece], Piece], given: Iterable[Piece]) -> Iterator[Piece]:
    """Yield a function's result for each piece. An error says where its piece begins."""
    remaining, first_row = iter(given), 1
    for piece in remaining:
        context = f"counting row {first_row:,} as row 1:" if first_row > 1 else ""
        try:
            with located(Location(), context):
                result = function(piece)
        except InputError:
            deque(remaining, maxlen=0)  # The rest of a file may show that it was misread.
            raise
        yield result
        first_row += row_count(piece)


def check_time_axis(table: Table, layout: Layout, *, complete: bool) -> None:
    """Do as `check_series` does, for a table of either kind."""
    if layout.time and isinstance(table, LargeTable):
        names = (layout.time.field, *layout.time.by)
        for entities in by_entity(table.pieces(names), layout.time.by):
            check_series(entities, layout, complete=complete)
    else:
        check_series(table, layout, complete=complete)
