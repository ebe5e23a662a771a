"""A conversion that is planned from SADL files alone, outside any workflow."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from splashflow.errors import NOWHERE, Problems, invalid, suggest
from splashflow.mapping import streaming
from splashflow.mapping.mapper import End
from splashflow.mapping.pipeline import Pipeline, plan_pipeline, rules_for
from splashflow.spec.actors import load_actor, load_layout
from splashflow.spec.rules import Rules
from splashflow.spec.sadl import Layout
from splashflow.tables import files, large
from splashflow.tables.table import rows


class Conversion:
    def __init__(self, descriptions: list[Path], rules: Rules, output: str | None) -> None:
        problems = Problems()
        self._descriptions, self._rules = descriptions, rules
        pipeline = None
        with problems.catching(NOWHERE):
            pipeline = (
                self._between(problems) if len(descriptions) == 2 else self._actor(output, problems)
            )
        problems.raise_any()
        assert pipeline is not None
        self.pipeline = pipeline
        self.warnings = [str(warning) for warning in problems.warnings]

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

    def named(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        if list(given) == [""] and len(self._sources) == 1:
            return dict.fromkeys(self._sources, given[""])
        if given.keys() != self._sources.keys():
            raise invalid(
                "the inputs are not those of the mapper",
                f"give each of: {', '.join(self._sources)}",
            )
        return given

    def check_files(self, paths: Mapping[str, Path], out: Path) -> None:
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

    def write(
        self, paths: Mapping[str, Path], draft: Path, notes: Counter[str], *, may_stream: bool
    ) -> int:
        first, plain = next(iter(paths.values())), self.pipeline.mapper
        is_large = first.is_file() and first.stat().st_size >= large.LEAST_BYTES and may_stream
        if is_large and self.pipeline.query is None and streaming.can_stream(plain, first):
            return streaming.stream(plain, first, draft, notes)
        tables = {
            name: files.read_table(path, self._sources[name]).table for name, path in paths.items()
        }
        table = self.pipeline(tables, notes)
        draft.write_bytes(files.render_table(table, self._target))
        return rows(table)
