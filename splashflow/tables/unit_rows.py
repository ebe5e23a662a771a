"""The rows under a header that give the columns' units or types, and no data."""

import re
from collections.abc import Mapping, Sequence

from splashflow.spec.sadl import Layout
from splashflow.tables import headers
from splashflow.tables.grid import Row

MOST = 3
"""How many such rows are looked for."""
NOTE = 'skipped units under the header, as unit_rows="..." on <format> does without a warning'

# The USGS's RDB files give each column a width and a type, as in 20d or 14n.
_RDB_TYPE = re.compile(r"\d*[sdn]")
_UNIT = re.compile(
    r"""-* | units?:? | \[[^\d].*\] | \((?![A-Z]{1,2}\))[^\d].*\) | (?!n/)[^\W\d]\S*/\w\S*
    | [%$€£] | [°º]\ ?[CF]? | deg\ ?[CF]? | [mck]?m[23]? | [mk]?g | [hkM]?Pa | [kMG]?Wh? | [kM]?J | K
    | s | sec | min | h | hr | hours? | d | days? | yr | years? | ha | ft | cfs | ppm | ppb""",
    re.VERBOSE,
)


def count(body: Sequence[Row], columns: Mapping[str, int], layout: Layout) -> int:
    """Return how many rows at the top of a table plainly hold units.

    A row of data that has only a word for its value, such as "trace", must never count.
    """
    for index, (_, cells) in enumerate(body[:MOST]):
        if not _holds_units([cell.strip() for cell in cells], columns, layout, index > 0):
            return index
    return min(len(body), MOST)


def _holds_units(
    cells: list[str], columns: Mapping[str, int], layout: Layout, follows_units: bool
) -> bool:
    typed = [
        (field, cells[columns[field.name]])
        for field in layout.attributes
        if headers.is_typed(field) and columns.get(field.name, len(cells)) < len(cells)
    ]
    if typed and len(cells) > 1 and all(map(_RDB_TYPE.fullmatch, cells)):
        return not any(field.flags or field.unit in ("s", "d") for field, _ in typed)
    if any(map(headers.starts_as_number, cells)):
        return False
    if not any(headers.is_word(cell, field) and cell.strip("-") for field, cell in typed):
        return False
    for field, cell in typed:
        # A row of data has a date, and a date has digits unless its format is only a name.
        needs_digits = field.datatype == "datetime" and re.search(
            "%[Yyd]", field.date_format or "%Y"
        )
        lacks_date = headers.is_word(cell, field) or follows_units
        if needs_digits and lacks_date and not re.search(r"\d", cell):
            return True
    declared = {field.unit for field in layout.attributes}
    return all(cell in declared or _UNIT.fullmatch(cell) for cell in cells)


def rows_to_write(layout: Layout, names: Sequence[str]) -> list[list[str]]:
    """Return the rows that the format's `unit_rows` asks for. The first has the fields' units."""
    if not layout.format.unit_rows or layout.format.header is False:
        return []
    units = {field.name: field.unit for field in layout.attributes}
    blank_rows = [["-"] * len(names)] * (layout.format.unit_rows - 1)
    return [[units.get(name) or "-" for name in names], *blank_rows]
