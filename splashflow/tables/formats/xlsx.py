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
from splashflow.tables import blocks, grid, headers, lines, unit_rows
from splashflow.tables.columns import is_missing
from splashflow.tables.grid import Row
from splashflow.tables.table import Parsed, Table

_MOST_CHARACTERS = 32_767
_MOST_ROWS = 1_048_576


def check(layout: Layout, reading: bool) -> None:
    if importlib.util.find_spec("openpyxl") is None:
        raise invalid("the xlsx format needs openpyxl", "run: pip install openpyxl")
    headers.check(layout, reading)


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    header, sections = _find_sheet(
        raw, layout, lambda cells: form.header is False or headers.is_header(cells, layout)
    )
    if form.header is False:
        width = max(len(cells) for section in sections for _, cells in section.rows)
        header = headers.without_header(layout, width)

    def data_rows(header: Row, rows: list[Row]) -> list[Row]:
        kept = dict(lines.matching([(number, ",".join(cells)) for number, cells in rows], form))
        width = len(header[1])
        return [(n, cells + [""] * (width - len(cells))) for n, cells in rows if n in kept]

    return blocks.read(sections, header, data_rows, layout)._replace(plain=False)


def header_cells(raw: bytes, layout: Layout, fits: Callable[[list[str]], bool]) -> Row:
    """Return the first row that `fits`."""
    return _find_sheet(raw, layout, fits)[0]


def _find_sheet(
    raw: bytes, layout: Layout, fits: Callable[[list[str]], bool]
) -> tuple[Row, list[blocks.Section]]:
    """Return the header and the sections of the only sheet that has a header that `fits`."""
    values = _load_sheets(raw, layout.format.sheet, data_only=True)
    formulas = _load_sheets(raw, layout.format.sheet, data_only=False)
    sheets = {name: _sections(cells, layout) for name, cells in values.items()}
    seen = []
    sheet_headers = {}
    for name, sections in sheets.items():
        searched = sections[:1] if layout.format.occurrence is None else sections
        top = [row for section in searched for row in section.rows[: grid.MOST_TITLE_ROWS]]
        seen += top
        if header := next((row for row in top if fits(row[1])), None):
            sheet_headers[name] = header
    if not sheet_headers:
        raise grid.no_header(seen, layout)
    if len(sheet_headers) > 1:
        remedy = f'give sheet="..." one of: {", ".join(sheet_headers)}'
        raise invalid("several sheets could be meant", remedy)
    name = next(iter(sheet_headers))
    _refuse_uncomputed_formulas(values[name], formulas[name])
    return sheet_headers[name], sheets[name]


def _refuse_uncomputed_formulas(values: list[Any], formulas: list[Any]) -> None:
    """Refuse a formula that was saved without its value, which would read as missing."""
    value_cells = itertools.chain.from_iterable(values)
    formula_cells = itertools.chain.from_iterable(formulas)
    for cell, source in zip(value_cells, formula_cells, strict=True):
        if source.data_type == "f" and cell.value is None and cell.data_type == "n":
            message = f"the formula in {source.coordinate} was saved without its value"
            raise invalid(message, "open the workbook and save it again", Location(line=source.row))


def _sections(cells: list[Any], layout: Layout) -> list[blocks.Section]:
    """Return a sheet's rows as text, without those that are blank or outside the table."""
    rows = {
        number: [grid.as_cell(cell.value, layout) for cell in row]
        for number, row in enumerate(cells, 1)
    }
    texts = [
        (number, ",".join(row) if "".join(row).strip() else "") for number, row in rows.items()
    ]
    return [
        blocks.Section([(number, rows[number]) for number, text in part.lines if text], part.ended)
        for part in lines.sections(texts, layout.format)
    ]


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
    cells = grid.to_cells(table, layout)
    top = [] if layout.format.header is False else [list(cells)]
    top += unit_rows.rows_to_write(layout, list(cells))
    for column_number, (name, texts) in enumerate(cells.items(), 1):
        _refuse_too_much(name, texts, len(top))
        column = table[name]
        entries = list(zip(column.tolist(), texts, is_missing(column), strict=True))
        entries[:0] = [(row[column_number - 1], row[column_number - 1], False) for row in top]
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


def _refuse_too_much(name: str, texts: list[str], header_rows: int) -> None:
    """Refuse a column that a sheet cannot hold. openpyxl would cut long text without a word."""
    remedy = "use another format, such as csv or parquet"
    if len(texts) + header_rows > _MOST_ROWS:
        raise invalid(f"a sheet holds {_MOST_ROWS:,} rows, and not {len(texts):,}", remedy)
    for row, text in enumerate(texts, 1):
        if len(text) > _MOST_CHARACTERS:
            raise invalid(
                f'"{name}" has {len(text):,} characters in row {row}, '
                f"and a cell of xlsx holds {_MOST_CHARACTERS:,}",
                remedy,
            )
