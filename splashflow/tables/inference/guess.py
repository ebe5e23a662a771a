"""A guess at a file's layout."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from splashflow.spec.sadl import Attribute, Format

_MOST_FIELDS = 40

Cells = Mapping[str, list[str]]
"""Each field's values, as the text that the file has."""


@dataclass
class Guess:
    """A format and fields of text, with what else the file shows of them."""

    form: Format
    fields: list[Attribute]
    doubts: list[str] = field(default_factory=list)
    preamble: str = ""
    """The text above the table."""
    units: dict[str, str] = field(default_factory=dict)
    """What a row of units says of each field."""
    missing_codes: dict[str, str] = field(default_factory=dict)
    """The code for a missing value that the file's kind prescribes for each field."""
    timezone: str | None = None
    first_row: list[str] | None = None
    """The cells of the first row, as they were seen when the guess was made."""
    last_row: list[str] | None = None
    row_count: int | None = None

    @classmethod
    def of_first(cls, form: Format, fields: list[Attribute]) -> "Guess":
        """Return a guess with the first of many fields that are picked out by a path or a pattern."""
        doubts = []
        if len(fields) > _MOST_FIELDS:
            doubts.append(
                f"the fields: only the first {_MOST_FIELDS} of {len(fields)} are declared"
            )
        return cls(form, fields[:_MOST_FIELDS], doubts)

    def agrees_with(self, cells: Cells) -> bool:
        """Return whether the format's reader gave the very rows that the guess was made from."""
        columns = list(cells.values())
        if not columns[0] or self.row_count not in (None, len(columns[0])):
            return False
        ends = ((self.first_row, 0), (self.last_row, -1))
        return all(row in (None, [column[index] for column in columns]) for row, index in ends)


def text_fields(names: Iterable[str]) -> list[Attribute]:
    """Return a field of text for each name."""
    return [Attribute(name=name, datatype="string") for name in names]
