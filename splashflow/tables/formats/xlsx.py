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
    header, rows = _find_sheet(
        raw, layout, lambda cells: form.header is False or grid.is_header(cells, layout)
    )
    if form.header is False:
        header = (0, list(layout.fields))
    header_line, names = header
    texts = [(number, ",".join(cells)) for number, cells in rows if number > header_line]
    kept = dict(lines.matching(texts, form))
    body = []
    for number, cells in rows:
        if number in kept:
            padding = [""] * (len(names) - len(cells))
            body.append((number, cells + padding))
    return Parsed(grid.from_rows(header, body, layout).table)


def header_cells(raw: bytes, layout: Layout, fits: Callable[[list[str]], bool]) -> Row:
    """Return the first row that `fits`."""
    return _find_sheet(raw, layout, fits)[0]


def _find_sheet(
    raw: bytes, layout: Layout, fits: Callable[[list[str]], bool]
) -> tuple[Row, list[Row]]:
    """Return the header and all the rows of the only sheet that has a header that `fits`."""
    values = _load_sheets(raw, layout.format.sheet, data_only=True)
    formulas = _load_sheets(raw, layout.format.sheet, data_only=False)
    sheets = {name: _rows(cells, layout) for name, cells in values.items()}
    tops = {name: rows[: grid.MOST_TITLE_ROWS] for name, rows in sheets.items()}
    headers = {}
    for name, top in tops.items():
        fitting = [row for row in top if fits(row[1])]
        if fitting:
            headers[name] = fitting[0]
    if not headers:
        raise grid.no_header([row for top in tops.values() for row in top], layout)
    if len(headers) > 1:
        remedy = f'give sheet="..." one of: {", ".join(headers)}'
        raise invalid("several sheets could be meant", remedy)
    name = next(iter(headers))
    _refuse_uncomputed_formulas(values[name], formulas[name])
    return headers[name], sheets[name]


def _refuse_uncomputed_formulas(values: list[Any], formulas: list[Any]) -> None:
    """Refuse a formula that was saved without its value, which would read as missing."""
    value_cells = itertools.chain.from_iterable(values)
    formula_cells = itertools.chain.from_iterable(formulas)
    for cell, source in zip(value_cells, formula_cells, strict=True):
        if source.data_type == "f" and cell.value is None and cell.data_type == "n":
            message = f"the formula in {source.coordinate} was saved without its value"
            raise invalid(message, "open the workbook and save it again", Location(line=source.row))


def _rows(cells: list[Any], layout: Layout) -> list[Row]:
    """Return a sheet's rows as text, without those that are blank or outside the table."""
    rows = {
        number: [grid.as_cell(cell.value, layout) for cell in row]
        for number, row in enumerate(cells, 1)
    }
    texts = [
        (number, ",".join(row) if "".join(row).strip() else "") for number, row in rows.items()
    ]
    return [(number, rows[number]) for number, text in lines.section(texts, layout.format) if text]


def _load_sheets(raw: bytes, name: str | None, data_only: bool) -> dict[str, list[Any]]:
    """Return the rows of the named sheet, or of all. `data_only` gives values for formulas."""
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
    for column_number, (name, texts) in enumerate(grid.to_cells(table, layout).items(), 1):
        column = table[name]
        entries = list(zip(column.tolist(), texts, is_missing(column), strict=True))
        if layout.format.header is not False:
            entries.insert(0, (name, name, False))
        for row, (value, text, missing) in enumerate(entries, 1):
            is_number = type(value) in (int, float)
            try:
                cell = sheet.cell(row, column_number, text if missing or is_number else value)
            except IllegalCharacterError:
                raise invalid(f"{text!r} cannot be written in xlsx", "use another format") from None
            # A number goes in as its exact digits, and text that begins with = stays text.
            if isinstance(cell.value, str):
                cell.data_type = "n" if is_number and math.isfinite(float(value)) else "s"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
