"""Run one mapper on one file."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from splashflow.errors import Location, Problems, invalid, located
from splashflow.mapping.mapper import End, plan_mapper
from splashflow.spec.actors import load_layout
from splashflow.spec.sadl import Rules
from splashflow.store.records import write_whole
from splashflow.tables import files
from splashflow.tables.table import rows


@dataclass(frozen=True)
class Converted:
    rows: int
    steps: list[str]
    notes: list[str]


def convert_file(source: Path, target: Path, data: Path, out: Path, rules: Rules) -> Converted:
    """Convert `data`, which `source` describes, into `out`, as `target` describes it."""
    problems = Problems()
    ends = [_end(path.resolve(), path is source, problems) for path in (source, target)]
    problems.raise_any()
    given, wanted = (end for end in ends if end)
    mapper = plan_mapper(given, wanted, rules.model_copy(update={"at": wanted.layout.at}), problems)
    problems.raise_any()
    assert mapper is not None
    if out.is_file() and any(
        path.exists() and out.samefile(path) for path in (source, target, data)
    ):
        raise invalid("the output would overwrite an input", "name another output file")
    notes: Counter[str] = Counter()
    with located(Location(data.resolve())):
        table = mapper(files.read_table(data, given.layout).table, notes)
        content = files.render_table(table, wanted.layout)
    try:
        if out.exists() and not out.is_file():
            out.write_bytes(content)
        else:
            write_whole(out.resolve(), content)
    except OSError as error:
        raise invalid(f"cannot write {out}: {error.strerror}", "name another output file") from None
    said = [*map(str, problems.warnings), *(f"{note} ({count:,})" for note, count in notes.items())]
    return Converted(rows(table), mapper.steps(), said)


def _end(path: Path, reading: bool, problems: Problems) -> End | None:
    with problems.catching(Location()):
        if actor := load_layout(path, problems):
            if files.is_opaque(actor) or not (reading or files.is_writable(actor)):
                verb = "read" if reading else "written"
                raise invalid(
                    f"this data cannot be {verb} as a table", "declare a table's format", actor.at
                )
            files.check_format(actor, problems, reading=reading)
            return End(path.name, actor)
    return None
