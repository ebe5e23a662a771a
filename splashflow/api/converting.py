"""A mapper, run alone."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from splashflow.api.builder import PathLike, make_rules
from splashflow.errors import NOWHERE, Location, Problems, invalid, located, suggest
from splashflow.mapping import streaming
from splashflow.mapping.mapper import End
from splashflow.mapping.pipeline import Pipeline, plan_pipeline, rules_for
from splashflow.spec.actors import load_actor, load_layout
from splashflow.spec.rules import POLICIES, Rules, Taml
from splashflow.spec.sadl import Layout
from splashflow.spec.writer import to_xml
from splashflow.store.records import replacing
from splashflow.tables import files, large
from splashflow.tables.table import Table, rows


class Mapper:
    """Converts data from one SADL description to another, or as a mapper actor's SADL says.

    `fields`, `methods` and the policies are as for `Workflow.link`. `output` chooses among a
    mapper actor's outputs. Raises InputError for whatever cannot be converted.
    """

    def __init__(
        self,
        source: PathLike,
        target: PathLike | None = None,
        fields: Mapping[str, str] | None = None,
        methods: Mapping[str, str] | None = None,
        *,
        output: str | None = None,
        **policies: str | None,
    ) -> None:
        problems = Problems()
        self._descriptions = [Path(path).resolve() for path in (source, target) if path is not None]
        self._rules = make_rules(fields or {}, methods or {}, **policies)
        pipeline = None
        with problems.catching(NOWHERE):
            pipeline = (
                self._between(problems) if target is not None else self._actor(output, problems)
            )
        problems.raise_any()
        assert pipeline is not None
        self._pipeline = pipeline
        self._warnings = [str(warning) for warning in problems.warnings]
        self._notes: Counter[str] = Counter()

    def _between(self, problems: Problems) -> Pipeline | None:
        given, wanted = (load_layout(path, problems) for path in self._descriptions)
        if given is None or wanted is None:
            return None
        self._sources: dict[str, Layout] = {"source": given}
        self._target: Layout = wanted
        taml = self._rules.taml and str(Path(self._rules.taml).resolve())
        rules = self._rules.model_copy(update={"at": wanted.at, "taml": taml})
        source, target = (path.name for path in self._descriptions)
        return plan_pipeline({"source": End(source, given)}, End(target, wanted), rules, problems)

    def _actor(self, output: str | None, problems: Problems) -> Pipeline | None:
        if (actor := load_actor(self._descriptions[0], problems)) is None or problems.errors:
            return None
        if actor.actor_type != "mapper" or actor.execution or self._rules.stated():
            remedy = "name a source and a target description, or only a mapper actor that has its own rules"
            raise invalid("this is not all that a conversion needs", remedy, actor.at)
        ports = {port.name: port for port in actor.outputs}
        if (name := output or (actor.outputs[0].name if len(ports) == 1 else "")) not in ports:
            raise invalid(
                f"say which output of {actor.name} is meant", suggest(name, ports), actor.at
            )
        self._sources, self._target = {port.name: port for port in actor.inputs}, ports[name]
        ends = {port.name: End(port.name, port) for port in actor.inputs}
        return plan_pipeline(ends, End(name, ports[name]), rules_for(actor, ports[name]), problems)

    @property
    def steps(self) -> list[str]:
        """What it does, in words and SQL."""
        return self._pipeline.steps()

    @property
    def notes(self) -> list[str]:
        """Warnings, and what the last conversion filled in or left out."""
        return [*self._warnings, *(f"{note} ({count:,})" for note, count in self._notes.items())]

    def __call__(self, table: Any = None, /, **tables: Any) -> Table:
        """Convert a mapping of columns or a data frame. Several inputs are given by name."""
        self._notes = Counter()
        named = self._named(tables if table is None else {"": table})
        return self._pipeline({name: dict(one.items()) for name, one in named.items()}, self._notes)

    def convert_file(self, data: PathLike | Mapping[str, PathLike], out: PathLike) -> int:
        """Convert a file, or several by their inputs' names. Returns the number of rows written."""
        self._notes = Counter()
        paths = {
            k: Path(v)
            for k, v in self._named(data if isinstance(data, Mapping) else {"": data}).items()
        }
        to = Path(out)
        self._check_files(paths, to)
        first, plain = next(iter(paths.values())), self._pipeline.mapper
        try:
            with (
                replacing(to) as draft,
                located(Location(first.resolve()) if len(paths) == 1 else NOWHERE),
            ):
                is_large = (
                    first.is_file() and first.stat().st_size >= large.LEAST_BYTES and draft != to
                )
                if is_large and self._pipeline.query is None and streaming.can_stream(plain, first):
                    return streaming.stream(plain, first, draft, self._notes)
                tables = {
                    name: files.read_table(path, self._sources[name]).table
                    for name, path in paths.items()
                }
                table = self._pipeline(tables, self._notes)
                draft.write_bytes(files.render_table(table, self._target))
        except OSError as error:
            raise invalid(
                f"cannot write {to}: {error.strerror}", "name another output file"
            ) from None
        return rows(table)

    def _named(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        if list(given) == [""] and len(self._sources) == 1:
            return dict.fromkeys(self._sources, given[""])
        if given.keys() != self._sources.keys():
            raise invalid(
                "the inputs are not those of the mapper",
                f"give each of: {', '.join(self._sources)}",
            )
        return given

    def _check_files(self, paths: Mapping[str, Path], out: Path) -> None:
        problems = Problems()
        for layout, reading in [
            *((one, True) for one in self._sources.values()),
            (self._target, False),
        ]:
            if files.is_opaque(layout) or not (reading or files.is_writable(layout)):
                message = f"this data cannot be {'read' if reading else 'written'} as a table"
                problems.error(layout.at, message, "declare a table's format")
            files.check_format(layout, problems, reading=reading)
        problems.raise_any()
        inputs = (*self._descriptions, *paths.values())
        if out.is_file() and any(path.exists() and out.samefile(path) for path in inputs):
            raise invalid("the output would overwrite an input", "name another output file")

    def _as_taml(self) -> bytes:
        rules: Rules = self._rules
        return to_xml(
            Taml(field_rules=rules.field_rules, **rules.model_dump(include=set(POLICIES)))
        ).encode()
