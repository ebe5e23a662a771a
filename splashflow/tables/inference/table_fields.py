"""Name the fields of a table that was found among a file's rows, and choose its format."""

from collections.abc import Callable

from splashflow.spec.sadl import Attribute, Format, Layout
from splashflow.tables import headers
from splashflow.tables.inference import aligned, blocks, column_names, conventions
from splashflow.tables.inference.blocks import Block, Candidate, Row
from splashflow.tables.inference.guess import Guess, text_fields
from splashflow.tables.inference.words import is_unit_row, listed, unique_name

_CellsOf = Callable[[Row], list[str]]


def guess_of(candidate: Candidate) -> Guess | None:
    """Return a guess with a block's fields, and a format that does not yet say where it lies."""
    block, form = candidate.block, candidate.form
    top = (block.header or block.rows[0]).line
    preamble = "\n".join(row.text for row in candidate.rows if row.line < top)
    guess = Guess(form, [], preamble=preamble)
    name_fields = _name_blank_separated if form.type == "whitespace" else _name_delimited
    if block.header and block.header.is_comment and form.type == "whitespace":
        # A comment may have as many words as there are columns by chance.
        stated = column_names.stated(f"{preamble}\n{block.header.text}", block.width)
        if (
            stated
            and not block.is_ragged
            and stated != blocks.blank_separated_names(block.header, block)
        ):
            guess.form, guess.fields = Format(type="whitespace", header=False), text_fields(stated)
    cells_of = _all_cells if guess.fields else name_fields(guess, block)
    if not guess.fields:
        return None
    guess.first_row, guess.last_row = cells_of(block.rows[0]), cells_of(block.rows[-1])
    names = [field.name for field in guess.fields]
    if block.unit_rows and (
        guess.form.type != "whitespace" or block.unit_rows[0].width == len(names)
    ):
        units = next((row for row in block.unit_rows if is_unit_row(row.cells)), None)
        guess.units = dict(zip(names, cells_of(units), strict=True)) if units else {}
    conventions.apply(guess)
    if guess.fields[0].name == "column1" and guess.form.header is False and not block.header:
        _name_without_header(guess, block)
    if rival := _rival_header(block):
        guess.doubts.append(
            f"the header: line {top} was taken for it, but line {rival.line} may be"
        )
    if guess.fields[-1].name == f"column{len(names)}" and guess.form.header is False:
        guess.doubts.append("the fields' names: no header was found, so they are numbered")
    return guess


def _all_cells(row: Row) -> list[str]:
    return row.cells


def _name_without_header(guess: Guess, block: Block) -> None:
    """Rename numbered fields as the preamble lists them, or else those that hold a date's parts."""
    if len(guess.fields) != block.width:
        return
    names = column_names.stated(guess.preamble, block.width)
    if names is None:
        names = column_names.by_values([row.cells for row in block.rows])
        if parts := [name for name in names if not name.startswith("column")]:
            guess.doubts.append(f"the columns {listed(parts)}: they were named by their values")
    guess.fields = [
        field.model_copy(update={"name": name})
        for field, name in zip(guess.fields, names, strict=True)
    ]


def _rival_header(block: Block) -> Row | None:
    """Return the row above the header if it has as many names, so that the header may be data."""
    if block.header is None or block.header not in block.above[1:] or block.width == 1:
        return None
    row = block.above[block.above.index(block.header) - 1]
    is_alike = row.width == block.header.width and row.line == block.header.line - 1
    return row if is_alike and not row.is_comment and not is_unit_row(row.cells) else None


def _name_delimited(guess: Guess, block: Block) -> _CellsOf:
    """Give a guess its fields. Return the function that takes their cells from a row."""
    if block.header is None:
        guess.form = guess.form.model_copy(update={"header": False})
        guess.fields = _numbered_fields(block.width)
        if block.is_ragged:
            _allow_short_rows(guess)
            # Only a series is plainly one table, whatever its rows' lengths.
            guess.fields = guess.fields if all(map(blocks.starts_with_date, block.rows)) else []
        return lambda row: [*row.cells, *[""] * block.width][: block.width]
    headings = block.header.cells
    skipped = 1 if max(row.width for row in block.rows) > len(headings) else 0  # R's row names
    indices = _add_headed_fields(guess, headings, block)
    if any(len(row.cells) < block.header.width for row in block.rows):
        _allow_short_rows(guess)
    return lambda row: [[*row.cells, *[""] * len(headings)][skipped + index] for index in indices]


def _allow_short_rows(guess: Guess) -> None:
    guess.form = guess.form.model_copy(update={"short_rows": True})
    guess.doubts.append("the rows that end early: the rest of each was taken to be missing")


def _add_headed_fields(guess: Guess, headings: list[str], block: Block) -> list[int]:
    """Add a field for each heading, and return their columns. A blank or repeated one has a number."""
    indices, headings = [], headers.headings(headings, Layout())
    for index, heading in enumerate(headings):
        cells = [row.cells[index] for row in block.rows if index < len(row.cells)]
        counts = [[str(first + step) for step in range(len(cells))] for first in (0, 1)]
        if not heading and (not any(cells) or cells in counts or index == 0 == len(cells)):
            continue
        name = unique_name(heading or f"column{index + 1}", [field.name for field in guess.fields])
        column = index + 1 if not heading or headings.count(heading) > 1 else None
        guess.fields.append(Attribute(name=name, datatype="string", column=column))
        indices.append(index)
    if repeated := sorted({name for name in headings if name and headings.count(name) > 1}):
        guess.doubts.append(
            f"the headings that repeat ({listed(repeated)}): their columns are read by number, "
            'and column_groups="true" would stack them'
        )
    if all(field.column for field in guess.fields):
        guess.form = guess.form.model_copy(update={"header": True})
    if block.unit_rows:
        guess.form = guess.form.model_copy(update={"unit_rows": len(block.unit_rows)})
    return indices


def _name_blank_separated(guess: Guess, block: Block) -> _CellsOf:
    """Give a guess its fields. Return the function that takes their cells from a row."""
    header = block.header
    names = blocks.blank_separated_names(header, block) if header else None
    if header and (names == header.cells or (not names and blocks.has_row_numbers(header, block))):
        guess.form = Format(type="whitespace", header=True)
        _add_headed_fields(guess, header.cells, block)
        return lambda row: row.cells[-len(header.cells) :]
    if not names and (header or block.is_ragged):
        guess.form = Format(type="fixed", header=False)
        guess.fields, spans = aligned.fields_and_spans(block)
        if block.is_ragged or not header or (guess.fields and blocks.is_aligned(header, block)):
            guess.doubts.append(
                "the fields' columns: they were taken from how this sample is aligned"
            )
            return lambda row: [row.text[span].strip() for span in spans]
        names = aligned.names_above(block)
        guess.doubts.append("the fields' names: each is the heading that lies above its column")
    guess.form = Format(type="whitespace", header=False)
    guess.fields = [] if names else _numbered_fields(block.width)
    for name in names or ():
        guess.fields += text_fields([unique_name(name, [field.name for field in guess.fields])])
    return _all_cells


def _numbered_fields(count: int) -> list[Attribute]:
    return text_fields(f"column{number}" for number in range(1, count + 1))
