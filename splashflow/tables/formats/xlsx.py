"""Excel workbooks, through openpyxl. A formula gives the value that was saved with it."""

import importlib.util
import io
import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

from splashflow.errors import InputError, Location, invalid, suggest
from splashflow.spec.sadl import Layout
from splashflow.tables import grid, lines
from splashflow.tables.columns import is_missing
from splashflow.tables.grid import Row
from splashflow.tables.table import Parsed, Table


def check(layout: Layout, reading: bool) -> None:
    if importlib.util.find_spec("openpyxl") is None:
        raise invalid("the xlsx format needs openpyxl", "run: pip install openpyxl")


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    header, rows = _find(
        raw, layout, lambda cells: form.header is False or grid.is_header(cells, layout)
    )
    header = (0, list(layout.fields)) if form.header is False else header
    kept = dict(lines.matching([(n, ",".join(cells)) for n, cells in rows if n > header[0]], form))
    body = [(n, cells + [""] * (len(header[1]) - len(cells))) for n, cells in rows if n in kept]
    return Parsed(grid.from_rows(header, body, layout).table)


def header_cells(raw: bytes, layout: Layout, fits: Callable[[list[str]], bool]) -> Row:
    return _find(raw, layout, fits)[0]


def _find(raw: bytes, layout: Layout, fits: Callable[[list[str]], bool]) -> tuple[Row, list[Row]]:
    """The header and the rows of the one sheet that has such a header."""
    values, formulas = (_sheets(raw, layout.format.sheet, data_only) for data_only in (True, False))
    sheets = {name: _rows(cells, layout) for name, cells in values.items()}
    tops = {name: rows[: grid.MOST_TITLE_ROWS] for name, rows in sheets.items()}
    found = {name: row for name, top in tops.items() for row in reversed(top) if fits(row[1])}
    if not found:
        raise grid.no_header([row for top in tops.values() for row in top], layout)
    if len(found) > 1:
        raise invalid(
            "several sheets could be meant", f'give sheet="..." one of: {", ".join(found)}'
        )
    [(name, header)] = found.items()
    for cell, source in zip(
        *map(itertools.chain.from_iterable, (values[name], formulas[name])), strict=True
    ):
        if source.data_type == "f" and cell.value is None and cell.data_type == "n":
            message = f"the formula in {source.coordinate} was saved without its value"
            raise invalid(message, "open the workbook and save it again", Location(line=source.row))
    return header, sheets[name]


def _rows(cells: list[Any], layout: Layout) -> list[Row]:
    rows = {n: [grid.as_cell(cell.value, layout) for cell in row] for n, row in enumerate(cells, 1)}
    texts = [(n, ",".join(row) if "".join(row).strip() else "") for n, row in rows.items()]
    return [(n, rows[n]) for n, text in lines.section(texts, layout.format) if text]


def _sheets(raw: bytes, name: str | None, data_only: bool) -> dict[str, list[Any]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
            if name is not None and name not in book.sheetnames:
                raise invalid(f'there is no sheet "{name}"', suggest(name, book.sheetnames))
            sheets: list[Any] = [sheet for sheet in book.worksheets if name in (None, sheet.title)]
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs write a size that is too small
            return {sheet.title: list(sheet.iter_rows()) for sheet in sheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets out whatever its zip and XML readers raise
        raise invalid(f"this is not an xlsx workbook: {error}", "save it as .xlsx") from None


def write(table: Table, layout: Layout) -> bytes:
    import openpyxl
    from openpyxl.utils.exceptions import IllegalCharacterError

    book = openpyxl.Workbook()
    sheet: Any = book.active
    sheet.title = layout.format.sheet or "Sheet1"
    top = int(layout.format.header is not False)
    for place, (name, texts) in enumerate(grid.to_cells(table, layout).items(), 1):
        column = table[name]
        values = [*[name] * top, *column.tolist()]
        absent = [*[False] * top, *is_missing(column)]
        for row, (value, text, missing) in enumerate(
            zip(values, [*[name] * top, *texts], absent, strict=True), 1
        ):
            is_number = type(value) in (int, float)
            try:
                cell = sheet.cell(row, place, text if missing or is_number else value)
            except IllegalCharacterError:
                raise invalid(f"{text!r} cannot be written in xlsx", "use another format") from None
            # A number goes in as its exact digits, and text that begins with = stays text.
            if isinstance(cell.value, str):
                cell.data_type = "n" if is_number and math.isfinite(float(value)) else "s"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
