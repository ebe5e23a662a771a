"""Read a CSV file that lists the factors of a sensitivity study, with a row for each."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

from splashflow.errors import Location, Problems, invalid, located
from splashflow.experiment.redesign import Redesign, named_levels
from splashflow.spec.decoding import decode, read_bytes

_DIRECTIONS = {"": False, "+": False, "increasing": False, "-": True, "decreasing": True}
"""Whether each entry of the column `direction` says that the factor lowers the response."""
_HEADER = "begin it with the line: factor,low,high,direction"


@dataclass(frozen=True)
class FactorTable:
    """The rows of such a file, by the factors' names and in the file's order."""

    levels: dict[str, list[str]]
    """Each factor's low and high level, or none if the model's are to be used."""
    decreasing: list[str]
    places: dict[str, Location]

    def added_to(self, asked: Redesign) -> Redesign:
        """Return the design with these factors after its own, whose levels take precedence."""
        given = {name: list(levels) for name, levels in named_levels(asked.factors).items()}
        factors = {
            name: given.get(name) or self.levels.get(name, []) for name in given | self.levels
        }
        places = {name: at for name, at in self.places.items() if not given.get(name)}
        return replace(asked, factors=factors, places=places)


def read_factor_table(path: Path) -> FactorTable:
    """Read the file, and raise InputError with all of its problems."""
    path = path.resolve()
    with located(Location(path)):
        text, _ = decode(read_bytes(path), None)
    lines = text.splitlines()
    delimiter = max(",;\t", key="".join(lines[:1]).count)
    reader = csv.reader(lines, delimiter=delimiter)
    header = [name.strip().lower() for name in next(reader, [])]
    if "factor" not in header or ("low" in header) != ("high" in header):
        raise invalid("this is no table of factors", _HEADER, Location(path, 1))
    table, problems = FactorTable({}, [], {}), Problems()
    for cells in reader:
        if not any(cell.strip() for cell in cells):
            continue
        at = Location(path, reader.line_num)
        with problems.catching(at):
            if len(cells) > len(header):
                raise invalid("this row has more cells than the header", "use a decimal point")
            _add_row(table, dict(zip(header, map(str.strip, cells), strict=False)), at)
    problems.raise_any()
    if not table.levels:
        raise invalid("this table lists no factor", "add a row for each", Location(path))
    return table


def _add_row(table: FactorTable, row: dict[str, str], at: Location) -> None:
    name, direction = row.get("factor", ""), row.get("direction", "").lower()
    levels = [level for level in (row.get("low"), row.get("high")) if level]
    if not name or len(levels) == 1:
        raise invalid("this row is not complete", "give a factor, and both its levels or neither")
    if name in table.levels:
        raise invalid(f'"{name}" is listed twice', "keep one")
    if direction not in _DIRECTIONS:
        raise invalid(f'"{direction}" is no direction', "write increasing or decreasing")
    if levels and not _are_in_order(*levels):
        remedy = "a factor that lowers the response has the direction decreasing"
        raise invalid(f'the low level of "{name}" is not below its high level', remedy)
    table.levels[name], table.places[name] = levels, at
    if _DIRECTIONS[direction]:
        table.decreasing.append(name)


def _are_in_order(low: str, high: str) -> bool:
    try:
        return float(low) < float(high)
    except ValueError:
        return low != high
