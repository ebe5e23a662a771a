"""The corrections that have changed results since they were first stored.

Each is a part of the recipe of whatever it may change, and of nothing else. So just those results
are run again, and the part's name tells the user why. The names are hashed: do not reword them.
"""

import re
from collections.abc import Collection, Iterable

from splashflow.spec.sadl import Layout
from splashflow.tables import date_formats, dates, grid, missing, sql_text
from splashflow.tables.pieces import expanded, pieces_of
from splashflow.tables.table import Parsed, Table, is_missing

PERIODS = "splashflow's reading of a date as the period that holds it"
WEEKS = "splashflow's reading of week numbers"
NOT_A_NUMBER = "splashflow's comparison of 0/0 in SQL"
CASE = "splashflow's handling of names that differ only in case"
TONNE = "splashflow's reading of the unit mt"
AREAS = "splashflow's areas of regions in this coordinate system"
MISSING_CODES = "splashflow's reading of missing_value"
COLUMNS = "splashflow's choice of this file's columns and rows"
OF_DATASETS = (WEEKS, MISSING_CODES, COLUMNS)


def as_parts(corrections: Iterable[str]) -> dict[str, bool]:
    """Return corrections as parts of a node's meaning."""
    return dict.fromkeys(corrections, True)


def is_correction(part: str) -> bool:
    """Return whether a part of a recipe is one of the corrections."""
    return part.startswith("splashflow's ")


def of_reading(layouts: Iterable[Layout]) -> list[str]:
    """Return the corrections to the reading of files with these layouts."""
    formats = [field.date_format or "" for layout in layouts for field in layout.attributes]
    return [WEEKS] if any(map(date_formats.has_week_alone, formats)) else []


def of_missing_codes(layouts: Iterable[Layout], table: Table | None = None) -> list[str]:
    """Return the corrections to values with these layouts, or just to this table of them.

    A list of numbers, and a code that is a date, were once read as values.
    """
    for field in (field for layout in layouts for field in layout.attributes):
        is_date = field.datatype == "datetime" and re.search(dates.ISO, field.missing_value or "")
        if not (is_date or missing.lists_numbers(field)):
            continue
        if table is None or any(
            is_missing(expanded(p[field.name])).any() for p in pieces_of(table)
        ):
            return [MISSING_CODES]
    return []


def of_files(layouts: Iterable[Layout]) -> list[str]:
    """Return the corrections to the files that a command reads and writes."""
    in_parquet = [layout.fields for layout in layouts if layout.format.type == "parquet"]
    return [CASE] if any(map(grid.differ_only_in_case, in_parquet)) else []


def of_dataset(layout: Layout, parsed: Parsed | None) -> list[str]:
    """Return the corrections that have changed a stored dataset's table."""
    if parsed is None:
        return []
    columns = [COLUMNS] if parsed.corrected else []
    return of_reading([layout]) + of_missing_codes([layout], parsed.table) + columns


def of_units(source: str | None, target: str | None) -> list[str]:
    """Return the corrections to a conversion between two units."""
    has_mt = [bool(re.search(r"\bmt\b", unit)) for unit in (source, target) if unit]
    return [TONNE] if sorted(has_mt) == [False, True] else []


def of_sql(condition: str | None, fields: Collection[str]) -> list[str]:
    """Return the corrections to a condition on these fields."""
    if not condition:
        return []
    corrections = []
    if sql_text.condition_false_for_nan(condition) != condition:
        corrections.append(NOT_A_NUMBER)
    # An output that declares no fields may have any.
    if (
        not fields
        or sql_text.with_aliases(condition, sql_text.aliases(fields), fields) != condition
    ):
        corrections.append(CASE)
    return corrections
