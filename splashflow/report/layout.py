"""Tables and counts in plain text."""

from collections.abc import Sequence

from splashflow.tables.cells import format_value


def table(header: Sequence[str], rows: Sequence[Sequence[object]], left: Sequence[str] = ()) -> str:
    """Columns named in `left` are set left, and the others right."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = [str.ljust if name in left else str.rjust for name in header]
    return "\n".join(
        "  ".join(
            side(c, width) for c, width, side in zip(row, widths, sides, strict=True)
        ).rstrip()
        for row in cells
    )


def _cell(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else format_value(value)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
