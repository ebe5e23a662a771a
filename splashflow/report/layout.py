"""Tables, counts and lists in plain text."""

from collections.abc import Sequence
from dataclasses import dataclass

from splashflow.tables.cells import format_value


@dataclass(frozen=True)
class Table:
    """A table of a study's answer. A page shows it as a real table, and `str` lays it out as text."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    left: Sequence[str] = ()
    """The columns that are aligned left. The others are aligned right."""
    caption: str = ""

    @property
    def cells(self) -> list[list[str]]:
        """The rows, with each value as text."""
        return [[_cell(value) for value in row] for row in self.rows]

    @property
    def filled_columns(self) -> list[int]:
        """The indexes of the columns that are not blank in every row."""
        columns = enumerate(zip(*self.cells, strict=True))
        return [index for index, column in columns if any(column)]

    def __str__(self) -> str:
        cells = [list(self.header), *self.cells]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [self.caption] if self.caption else []
        for row in cells:
            padded = [
                cell.ljust(width) if name in self.left else cell.rjust(width)
                for name, cell, width in zip(self.header, row, widths, strict=True)
            ]
            lines.append("  ".join(padded).rstrip())
        return "\n".join(lines)


def table(header: Sequence[str], rows: Sequence[Sequence[object]], left: Sequence[str] = ()) -> str:
    """Lay out a table. Columns named in `left` are aligned left, and the others right."""
    return str(Table(header, rows, left))


def _cell(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else format_value(value)


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 run" or "1,200 runs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(words: list[str]) -> str:
    """Join words as "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"
