"""Parse a block of a large CSV file with pyarrow, which is optional, and faster than DuckDB.

It takes only the plainest cells. A block that has any other is left to DuckDB.
"""

import codecs
import importlib.util
from collections.abc import Mapping
from typing import Any

import numpy as np

from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import blocks, missing
from splashflow.tables.columns import DATETIME, Column
from splashflow.tables.pieces import Coded, Piece

_MISSING = ["", "NA", "NaN", "nan"]
_FIRST_DATE = np.datetime64("1000-01-01")
_LARGEST_INTEGER = 10**15


def suits(layout: Layout) -> bool:
    """Return whether pyarrow is there, and a repeated header or a code cannot pass for a value."""
    has_date_codes = any(f.datatype == "datetime" and missing.codes(f) for f in layout.attributes)
    is_telling = blocks.telling_field(layout) is not None
    return is_telling and not has_date_codes and importlib.util.find_spec("pyarrow") is not None


def parse(
    block: bytes, layout: Layout, delimiter: str, columns: Mapping[str, int], width: int
) -> Piece | None:
    """Return the declared fields of some whole lines of `width` cells, or None if in any doubt."""
    import pyarrow
    from pyarrow import csv

    if not _is_plain(block, layout):
        return None
    text = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    types = {"double": "float64", "integer": "int64"}
    wanted = {str(columns[f.name]): types.get(f.datatype, text) for f in layout.attributes}
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pyarrow.py_buffer(block),
            csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter, quote_char='"' if b'"' in block else False),
            csv.ConvertOptions(
                column_types=wanted, include_columns=list(wanted), null_values=_MISSING
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    if not table.num_rows:
        return None
    piece: dict[str, Column | Coded] = {}
    may_be_blank = np.ones(table.num_rows, dtype=bool)
    for field in layout.attributes:
        cells = table[str(columns[field.name])]
        array = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
        column: Column | Coded | None
        if field.numeric:
            column = _numbers(array, field)
            may_be_blank &= np.isnan(column) if column is not None and array.null_count else False
        elif field.datatype == "datetime":
            column = _dates(array)
            may_be_blank[:] = False
        else:
            texts = np.array([cell.strip() for cell in array.dictionary.to_pylist()], dtype=str)
            column = Coded(_values(array.indices, np.int32), texts)
        if column is None:
            return None
        piece[field.name] = column
    return None if may_be_blank.any() else piece


def _is_plain(block: bytes, layout: Layout) -> bool:
    """Return whether a block has no comment, and nothing that pyarrow would take too kindly."""
    if b"#" in block or block.startswith(codecs.BOM_UTF8):
        return False
    if any(field.datatype == "integer" for field in layout.attributes):
        for letter in (b"x", b"X"):
            if letter in block and b"0" + letter in block:
                return False
    return block.isascii() or "\N{REPLACEMENT CHARACTER}" not in block.decode(errors="replace")


def _dates(array: Any) -> Column | None:
    """Return a column of dates, or None if any is missing, or is in a form that we do not read."""
    import pyarrow

    texts = array.dictionary
    lengths = np.diff(np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1))
    try:
        dates = _values(texts.cast(pyarrow.timestamp("us")), DATETIME)
    except pyarrow.ArrowInvalid:
        return None
    if (lengths == len("2021-03-04T06")).any() or (dates < _FIRST_DATE).any():
        return None
    return dates.take(_values(array.indices, np.int32))


def _numbers(array: Any, field: Attribute) -> Column | None:
    """Return a column of numbers, or None if the usual reader might read it otherwise."""
    if field.datatype == "integer":
        column = _filled(array, _values(array, np.int64))
        return (
            None if ((column >= _LARGEST_INTEGER) | (column <= -_LARGEST_INTEGER)).any() else column
        )
    column = _filled(array, _values(array, np.float64))
    return None if np.isnan(column).sum() != array.null_count else column


def _values(array: Any, dtype: Any) -> Column:
    """Return an array's data as it lies in memory. Its own `to_numpy` would import pandas."""
    return np.frombuffer(array.buffers()[1] or b"", dtype, len(array))


def _filled(array: Any, values: Column) -> Column:
    if not array.null_count:
        return values
    bits = np.frombuffer(array.buffers()[0], np.uint8)
    return np.where(np.unpackbits(bits, count=len(array), bitorder="little"), values, np.nan)
