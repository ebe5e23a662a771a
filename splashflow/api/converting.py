"""A mapper, run alone."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from splashflow.api.builder import PathLike, make_rules
from splashflow.errors import NOWHERE, Location, invalid, located
from splashflow.mapping.standalone import Conversion
from splashflow.spec.rules import POLICIES, Rules, Taml
from splashflow.spec.writer import to_xml
from splashflow.store.records import replacing
from splashflow.tables.table import Table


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
        descriptions = [Path(path).resolve() for path in (source, target) if path is not None]
        self._rules = make_rules(fields or {}, methods or {}, **policies)
        self._conversion = Conversion(descriptions, self._rules, output)
        self._notes: Counter[str] = Counter()

    @property
    def steps(self) -> list[str]:
        """What it does, in words and SQL."""
        return self._conversion.pipeline.steps()

    @property
    def notes(self) -> list[str]:
        """Warnings, and what the last conversion filled in or left out."""
        return [
            *self._conversion.warnings,
            *(f"{note} ({count:,})" for note, count in self._notes.items()),
        ]

    def __call__(self, table: Any = None, /, **tables: Any) -> Table:
        """Convert a mapping of columns or a data frame. Several inputs are given by name."""
        self._notes = Counter()
        named = self._conversion.named(tables if table is None else {"": table})
        return self._conversion.pipeline(
            {name: dict(one.items()) for name, one in named.items()}, self._notes
        )

    def convert_file(self, data: PathLike | Mapping[str, PathLike], out: PathLike) -> int:
        """Convert a file, or several by their inputs' names. Returns the number of rows written."""
        self._notes = Counter()
        paths = {
            k: Path(v)
            for k, v in self._conversion.named(
                data if isinstance(data, Mapping) else {"": data}
            ).items()
        }
        to = Path(out)
        self._conversion.check_files(paths, to)
        first = next(iter(paths.values()))
        try:
            with (
                replacing(to) as draft,
                located(Location(first.resolve()) if len(paths) == 1 else NOWHERE),
            ):
                return self._conversion.write(paths, draft, self._notes, may_stream=draft != to)
        except OSError as error:
            raise invalid(
                f"cannot write {to}: {error.strerror}", "name another output file"
            ) from None

    def _as_taml(self) -> bytes:
        rules: Rules = self._rules
        return to_xml(
            Taml(field_rules=rules.field_rules, **rules.model_dump(include=set(POLICIES)))
        ).encode()
