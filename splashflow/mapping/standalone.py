"""A conversion that is planned from SADL files alone, outside any workflow."""

import contextlib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from splashflow.errors import NOWHERE, Location, Problems, invalid, located, suggest
from splashflow.mapping import streaming
from splashflow.mapping.mapper import End
from splashflow.mapping.pipeline import Pipeline, plan_pipeline, rules_for
from splashflow.spec.actors import load_actor, load_layout
from splashflow.spec.rules import Rules
from splashflow.spec.sadl import Layout
from splashflow.tables import files, large, large_writing
from splashflow.tables.pieces import LargeTable
from splashflow.tables.table import Table, rows


class StandaloneMapping:
    """A planned pipeline, with the layouts in which its files are read and written.

    `descriptions` holds either a source's SADL file and a target's, or only that of a mapper actor.
    `output` chooses among a mapper actor's outputs. Raises InputError if no pipeline can be planned.
    """

    def __init__(self, descriptions: list[Path], rules: Rules, output: str | None) -> None:
        self._descriptions = descriptions
        self._rules = rules
        problems = Problems()
        pipeline = None
        with problems.catching(NOWHERE):
            if len(descriptions) == 2:
                pipeline = self._plan_between_descriptions(problems)
            else:
                pipeline = self._plan_mapper_actor(output, problems)
        problems.raise_any()
        assert pipeline is not None
        self.pipeline = pipeline
        self.warnings = [str(warning) for warning in problems.warnings]

    def _plan_between_descriptions(self, problems: Problems) -> Pipeline | None:
        source_file, target_file = self._descriptions
        source = load_layout(source_file, problems)
        target = load_layout(target_file, problems)
        if source is None or target is None or problems.errors:
            return None
        self._sources: dict[str, Layout] = {"source": source}
        self._target: Layout = target
        taml = self._rules.taml
        if taml:
            taml = str(Path(taml).resolve())
        rules = self._rules.model_copy(update={"at": target.at, "taml": taml})
        sources = {"source": End(source_file.name, source)}
        return plan_pipeline(sources, End(target_file.name, target), rules, problems)

    def _plan_mapper_actor(self, output: str | None, problems: Problems) -> Pipeline | None:
        actor = load_actor(self._descriptions[0], problems)
        if actor is None or problems.errors:
            return None
        if actor.actor_type != "mapper" or actor.execution or self._rules.stated():
            remedy = "name a source and a target description, or only a mapper actor that has its own rules"
            raise invalid("this is not all that a conversion needs", remedy, actor.at)
        outputs = {port.name: port for port in actor.outputs}
        name = output or ""
        if not name and len(outputs) == 1:
            name = actor.outputs[0].name
        if name not in outputs:
            message = f"say which output of {actor.name} is meant"
            raise invalid(message, suggest(name, outputs), actor.at)
        target = outputs[name]
        self._sources = {port.name: port for port in actor.inputs}
        self._target = target
        sources = {port.name: End(port.name, port) for port in actor.inputs}
        return plan_pipeline(sources, End(name, target), rules_for(actor, target), problems)

    def by_input(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the given data by the name of its input. The only input needs no name."""
        if list(given) == [""] and len(self._sources) == 1:
            return dict.fromkeys(self._sources, given[""])
        if given.keys() != self._sources.keys():
            raise invalid(
                "the inputs are not those of the mapper",
                f"give each of: {', '.join(self._sources)}",
            )
        return given

    def check_files(self, paths: Mapping[str, Path], out: Path) -> None:
        """Raise InputError unless every format is a table's, and `out` is none of the inputs."""
        problems = Problems()
        remedy = "declare a table's format"
        for source in self._sources.values():
            if files.is_opaque(source):
                problems.error(source.at, "this data cannot be read as a table", remedy)
            files.check_format(source, problems, reading=True)
        if files.is_opaque(self._target) or not files.is_writable(self._target):
            problems.error(self._target.at, "this data cannot be written as a table", remedy)
        files.check_format(self._target, problems, reading=False)
        problems.raise_any()
        inputs = (*self._descriptions, *paths.values())
        if out.is_file() and any(path.exists() and out.samefile(path) for path in inputs):
            raise invalid("the output would overwrite an input", "name another output file")

    def write(self, paths: Mapping[str, Path], out: Path, notes: Counter[str]) -> int:
        """Convert the inputs' files, write the result to `out`, and return its number of rows.

        A large file is converted in pieces if the pipeline allows it.
        """
        first = next(iter(paths.values()))
        with located(Location(first.resolve()) if len(paths) == 1 else NOWHERE):
            table = self._converted(paths, notes)
            if isinstance(table, LargeTable) and large.is_simple(self._target):
                return large_writing.write(table, self._target, out)
            table = dict(table)
            out.write_bytes(files.render_table(table, self._target))
        return rows(table)

    def _converted(self, paths: Mapping[str, Path], notes: Counter[str]) -> Table:
        mapper, first = self.pipeline.mapper, next(iter(paths.values()))
        # Aligning checks each series anyway, so the file need not be read and checked beforehand.
        if self.pipeline.can_stream and mapper.alignment and large.is_large(first):
            with contextlib.suppress(large.Irregular):
                return streaming.convert(mapper, large.read_pieces(first, mapper.source), notes)
        tables = {}
        for name, path in paths.items():
            parsed = files.read_table(path, self._sources[name], may_be_large=True)
            tables[name] = parsed.table
            notes.update(parsed.notes)
        return self.pipeline(tables, notes)
