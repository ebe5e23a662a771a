"""Find the tables among rows of cells.

A *block* is a run of rows that have their values in the same columns, with the header above it.
"""

import itertools
import re
from dataclasses import dataclass, field
from functools import cached_property

from splashflow.spec.sadl import Format
from splashflow.tables import grid, missing
from splashflow.tables.inference.words import NUMBER, Kind, is_unit_row, kind_of

COMMENT = re.compile(r"\s*(#(?!\d)|[%!@]|//|\*(?= ))")
RULED = re.compile(r"(?:\* )?[\s|+,;#:]*+(?:(?:[-=_*]{3,}+|--:)[\s|+,;:]*+)*+")
# A report's line, such as "cost = 1,234" or "Total cost: 5".
_LABEL = re.compile(r"[^\W\d][^,;\t|]*(?:=|(?<!\d):|\.\.\.)\s*[+-]?\.?\d|(?<!\S)=\s")
_PLOT_COMMAND = re.compile(r'@\s.*"|@TYPE ')
_SUMMARY = re.compile(r"(?i)mean|average|avg|median|min(imum)?|max(imum)?|std|sd|count")
_MOST_UNIT_ROWS = 3
_MOST_STRAY_ROWS = 12
_MOST_TABLES_BETWEEN = 40


@dataclass
class Row:
    """A line that is not blank, and its stripped cells."""

    line: int
    text: str
    cells: list[str]

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell) for cell in self.cells]

    @cached_property
    def value_columns(self) -> set[int]:
        return {index for index, kind in enumerate(self.kinds) if kind == "value"}

    @cached_property
    def value_ends(self) -> set[int]:
        """Where the row's numbers end in its line."""
        return {match.end() for match in re.finditer(r"[\d.](?=[*#]?(?!\S))", self.text)}

    @property
    def is_comment(self) -> bool:
        return bool(COMMENT.match(self.text))

    @property
    def width(self) -> int:
        """The number of cells, without the empty ones at the end."""
        return max((count for count, cell in enumerate(self.cells, 1) if cell), default=0)


@dataclass
class Block:
    """A table, as rows of a file."""

    rows: list[Row]
    value_columns: set[int]
    above: list[Row]
    """The last few rows before the first, back to the previous block."""
    header: Row | None = None
    unit_rows: list[Row] = field(default_factory=list)
    strays: list[Row] = field(default_factory=list)
    """Rows among the table's that are not part of it."""
    repeats: int = 1
    """How many times its header comes."""

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    @property
    def is_ragged(self) -> bool:
        return len({len(row.cells) for row in self.rows}) > 1

    def accepts(self, row: Row, by_blanks: bool) -> bool:
        """Return whether a row has values where the block has them."""
        last = self.rows[-1]
        if row.is_comment and (0 in self.value_columns or not row.value_columns):
            return False
        if _LABEL.match(row.text.strip()) and not _LABEL.match(last.text.strip()):
            return False
        if 0 not in self.value_columns and starts_with_date(row):
            return False  # the rows so far were names and values, above a series
        kinds = [row.kinds[index] for index in self.value_columns if index < len(row.kinds)]
        if len(row.cells) == len(last.cells):
            if by_blanks and kinds.count("text") > kinds.count("value"):
                return False  # a sentence with a number in it
            if "value" in kinds or "text" not in kinds:
                return True
            # Under names, a row may have a word for its only value.
            is_named = not by_blanks and last.kinds[0] == "text" and row.line == last.line + 1
            is_header = any(row.cells == other.cells for other in self.above)
            return is_named and not is_header and kinds.count("text") == 1
        if by_blanks:  # some cells are blank, or a remark follows
            shared = row.value_ends & last.value_ends
            return len(shared) >= max(2, min(len(row.value_ends), len(last.value_ends)) - 1)
        return len(row.cells) > 1 and "value" in kinds and "text" not in kinds


@dataclass
class Candidate:
    """A block, with the format that split its rows and all the rows of its file."""

    block: Block
    form: Format
    rows: list[Row]

    @property
    def size(self) -> tuple[int, bool, int]:
        """What makes a table the best: its length, then a header, then its number of values."""
        block = self.block
        values = sum(len(row.value_columns) for row in block.rows)
        return len(block.rows) + bool(block.header), bool(block.header), values

    @property
    def lines(self) -> range:
        return range(self.block.rows[0].line, self.block.rows[-1].line + 1)


def find(rows: list[Row], by_blanks: bool) -> list[Block]:
    """Return the tables among the rows. `by_blanks` says that blanks part their cells."""
    blocks: list[Block] = []
    places = {row.line: place for place, row in enumerate(rows)}
    for run in _runs(rows, by_blanks):
        _find_header(run, by_blanks)
        start = places[(run.header or run.rows[0]).line]
        for block in blocks[-_MOST_TABLES_BETWEEN:]:
            between = rows[places[block.rows[-1].line] + 1 : start]
            if _continues(block, run, between):
                block.repeats += bool(run.header)
                block.strays += [row for row in between if not RULED.fullmatch(row.text)]
                block.rows += run.rows
                break
        else:
            blocks.append(run)
    for block in blocks:
        while len(block.rows) > 1 and _sums_up(block.rows[-1], block):
            block.strays.append(block.rows.pop())
    return [block for block in blocks if not _is_report(block, by_blanks)]


def starts_with_date(row: Row) -> bool:
    """Return whether a row's first cell is a date with a year of four digits."""
    return (
        row.kinds[0] == "value"
        and bool(re.search(r"\d{4}[-/ ]\w|\w[-/ .]\d{4}$", row.cells[0]))
        and not re.fullmatch(NUMBER, row.cells[0])
    )


def _sums_up(row: Row, block: Block) -> bool:
    """Return whether a row is labelled as a total, or as a mean or the like in a column of numbers."""
    label = row.cells[0]
    return bool(
        grid.TOTAL.fullmatch(label) or (0 in block.value_columns and _SUMMARY.fullmatch(label))
    )


def _runs(rows: list[Row], by_blanks: bool) -> list[Block]:
    """Return the runs of neighbouring rows that fit together."""
    runs: list[Block] = []
    between: list[Row] = []
    for row in rows:
        is_next = runs and not between
        if is_next and runs[-1].accepts(row, by_blanks) and not _repeats_first_row(row, runs[-1]):
            runs[-1].rows.append(row)
            runs[-1].value_columns |= row.value_columns
        elif RULED.fullmatch(row.text):
            continue
        elif _may_start_a_run(row, by_blanks):
            runs.append(Block([row], set(row.value_columns), between))
            between = []
        else:
            between.append(row)
    return runs


def _repeats_first_row(row: Row, block: Block) -> bool:
    """Return whether a row is a header with numbers among its names, which has come again."""
    return row.cells == block.rows[0].cells and _has_years(row)


def _may_start_a_run(row: Row, by_blanks: bool) -> bool:
    if row.is_comment or not row.value_columns or _LABEL.match(row.text.strip()):
        return False
    is_sentence = by_blanks and row.kinds.count("text") > 2 * len(row.value_columns)
    # A row of units may have a 1 for a column that has no dimension.
    words = [cell for cell in row.cells if cell != "1"]
    has_only_units = len(words) > 1 and all(kind_of(word) != "value" for word in words)
    return not is_sentence and not (has_only_units and is_unit_row(words))


def _take_in_empty_rows(block: Block) -> None:
    """Add the rows just above a block that are data whose values are all missing."""
    while block.above and not block.above[-1].is_comment:
        row = block.above[-1]
        if len(row.cells) != len(block.rows[0].cells) or row.line != block.rows[0].line - 1:
            return
        is_title = len(block.above) == 1 and row.width == 1  # padded with delimiters
        for index in block.value_columns & set(range(len(row.cells))):
            below = [other.cells[index] for other in block.rows if index < len(other.cells)]
            cell = row.cells[index]
            if is_title or not (cell.lower() in missing.MARKERS or cell in below):
                return
        block.rows.insert(0, block.above.pop())


def _find_header(block: Block, by_blanks: bool) -> None:
    """Set a block's header, which is the nearest row above that is not one of units."""
    _take_in_empty_rows(block)
    above = [row for row in block.above if row.text.strip(" \t#!")]
    # Comments may lie between a header and its rows.
    while len(above) > 1 and above[-1].is_comment and not _fits(above[-1], block, by_blanks):
        if all(row.is_comment for row in above):
            break
        above = above[:-1]
    unit_rows: list[Row] = []
    while len(above) > 1 and len(unit_rows) < _MOST_UNIT_ROWS:
        lower, upper = above[-1], above[-2]
        is_under_header = len(upper.cells) >= lower.width and _fits(upper, block, by_blanks)
        is_title = upper.is_comment and not lower.is_comment and upper.text.lstrip()[0] != "@"
        # Where blanks part the cells, only some columns may have a unit.
        is_sparse = by_blanks and len(lower.cells) < len(upper.cells) == block.width
        is_subheading = is_unit_row(lower.cells) or (is_sparse and lower.text[0] == " ")
        if not by_blanks and len(upper.cells) == len(lower.cells) == block.width:
            is_subheading |= _says_less(lower, above[-_MOST_UNIT_ROWS:-1])
        if not is_under_header or is_title or not is_subheading:
            break
        unit_rows.insert(0, above.pop())
    if above and _fits(above[-1], block, by_blanks):
        block.header, block.unit_rows = above[-1], unit_rows
        block.strays = [r for r in block.above if r.line > above[-1].line and r not in unit_rows]
    if len(block.rows) > 1 and _first_row_is_header(block):
        block.header, block.unit_rows, block.strays = block.rows.pop(0), [], []
        block.value_columns = set().union(*(row.value_columns for row in block.rows))


def _says_less(row: Row, higher: list[Row]) -> bool:
    """Return whether a row names at most half of the columns, and one just above it names them all."""
    count = len(row.cells)
    has_header = any(
        len(set(other.cells) - {""}) == len(other.cells) == count and not other.value_columns
        for other in higher
    )
    return has_header and len(set(row.cells) - {""}) <= max(count / 2, min(2, count - 1))


def _fits(row: Row, block: Block, by_blanks: bool) -> bool:
    """Return whether a row could be a block's header."""
    if _LABEL.match(row.text.strip()) or ("text" not in row.kinds and row.width > 1):
        return False
    if _PLOT_COMMAND.match(row.text) or _is_name_and_value(row):
        return False
    if not by_blanks:
        widest = max(row.width for row in block.rows)
        return len(row.cells) >= max(2, widest) or (
            len(row.cells) == widest - 1 > 0 and block.rows[0].text.startswith('"')
        )
    names = blank_separated_names(row, block)
    is_placed = is_aligned(row, block) or _stands_over_columns(row, block)
    return names is not None or has_row_numbers(row, block) or is_placed


def _is_name_and_value(row: Row) -> bool:
    """Return whether a row is like "Released,2023-02-15" or "easting,412000" in a preamble."""
    return row.width == 2 and row.kinds[:2] == ["text", "value"] and len(row.cells[1]) > 4


def blank_separated_names(header: Row, block: Block) -> list[str] | None:
    """Return a name for each column from a header whose names may hold blanks, or None."""
    text = header.text.lstrip(" \t#%!*").strip()
    splits = [header.cells, re.split(r"\s{2,}|\t", text), re.split(r"\s+(?![\s(\[])", text)]
    if "=" not in text:  # which would make it a list of settings
        splits.insert(0 if ", " in text else len(splits), re.split(r"\s*[,;|]\s*", text))
    if all(row.cells[0] == str(count) for count, row in enumerate(block.rows[:99])):
        splits.append(["row", *header.cells])  # as pandas prints a table
    fitting = (names for names in splits if len(names) == block.width)
    return None if block.is_ragged else next(fitting, None)


def has_row_numbers(header: Row, block: Block) -> bool:
    """Return whether each row starts with a number that the header leaves out, as R prints it."""
    is_one_wider = not block.is_ragged and block.width == len(header.cells) + 1
    counts = all(row.cells[0] == str(count) for count, row in enumerate(block.rows[:99], 1))
    is_quoted = header.text.startswith('"') and block.rows[0].text.startswith('"')
    return is_one_wider and (counts or is_quoted)


def is_aligned(header: Row, block: Block) -> bool:
    """Return whether most numbers end where a heading does."""
    heading_ends = {match.end() for match in re.finditer(r"\S+", header.text)}
    value_ends = block.rows[0].value_ends
    return len(heading_ends & value_ends) >= max(2, 0.6 * len(value_ends))


def _stands_over_columns(header: Row, block: Block) -> bool:
    """Return whether a row's words are spaced out so that most columns have one above them."""
    if block.is_ragged or len(re.findall(r"\S {2,}(?=\S)", header.text)) < 3:
        return False
    words = [match.span() for match in re.finditer(r"\S+", header.text)]
    cells = [match.span() for match in re.finditer(r"\S+", block.rows[0].text)]
    headed = [any(a < stop and start < b for a, b in words) for start, stop in cells]
    return sum(headed) >= 0.6 * len(cells) and len(header.value_columns) <= 1


def _has_years(row: Row) -> bool:
    values = [row.cells[index] for index in sorted(row.value_columns)]
    if len(values) < 2 or not all(re.fullmatch(r"[12]\d{3}", value) for value in values):
        return False
    steps = {int(later) - int(earlier) for earlier, later in itertools.pairwise(values)}
    return "text" in row.kinds and steps in ({1}, {5}, {10}, {-1})


def _first_row_is_header(block: Block) -> bool:
    """Return whether the first row is a header that has numbers, such as years, among its names."""
    first, rest = block.rows[0], block.rows[1:]
    if block.header and len(block.header.cells) == len(first.cells) == block.header.width:
        return False
    if any(row.width > len(first.cells) for row in rest) or _is_name_and_value(first):
        return False
    heads_values = (
        kind == "text" and all(index in row.value_columns for row in rest)
        for index, kind in enumerate(first.kinds)
    )
    return _has_years(first) or any(heads_values)


def _continues(block: Block, later: Block, between: list[Row]) -> bool:
    """Return whether a later run is more of the same table, below its header or a few stray rows."""
    if later.header:
        return block.header is not None and later.header.cells == block.header.cells
    if len(between) > _MOST_STRAY_ROWS or (len(block.rows) == 1 and not block.header):
        return False
    if any(len(row.cells) == block.width > 1 and not row.value_columns for row in between[:-1]):
        return False  # that may be the header of another table
    is_alike = later.width == block.width and later.value_columns == block.value_columns
    return is_alike or later.rows[0].kinds == block.rows[-1].kinds


def _is_report(block: Block, by_blanks: bool) -> bool:
    """Return whether the rows are sentences or timings, and not a table of results."""
    if (
        block.header
        and len(re.findall(r"(?i)\b(min|avg|max|cpu|wall) time", block.header.text)) > 1
    ):
        return True
    if any(_LABEL.search(row.text) for row in block.rows[:1]) and not block.header:
        return True
    is_mostly_words = len(block.value_columns) <= block.width / 2
    return by_blanks and is_mostly_words and (not block.header or len(block.rows) < 2)
