"""The public `Mapper`, which converts data outside any workflow."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from splashflow.api.builder import PathLike, make_rules
from splashflow.errors import invalid
from splashflow.mapping.standalone import StandaloneMapping
from splashflow.spec.rules import POLICIES, Taml
from splashflow.spec.writer import to_xml
from splashflow.store.records import replacing
from splashflow.tables.frames import frame_columns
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
        self._conversion = StandaloneMapping(descriptions, self._rules, output)
        self._notes: Counter[str] = Counter()

    @property
    def steps(self) -> list[str]:
        """The steps of the conversion, in words and SQL."""
        return self._conversion.pipeline.steps()

    @property
    def notes(self) -> list[str]:
        """Warnings, and what the last conversion filled in or left out."""
        counted = [f"{note} ({count:,})" for note, count in self._notes.items()]
        return [*self._conversion.warnings, *counted]

    def __call__(self, table: Any = None, /, **tables: Any) -> Table:
        """Convert a mapping of columns or a data frame. Several inputs are given by name."""
        self._notes = Counter()
        given = self._conversion.by_input(tables if table is None else {"": table})
        columns = {name: frame_columns(frame) for name, frame in given.items()}
        return self._conversion.pipeline(columns, self._notes)

    def convert_file(self, data: PathLike | Mapping[str, PathLike], out: PathLike) -> int:
        """Convert a file, or several by their inputs' names. Returns the number of rows written."""
        self._notes = Counter()
        given = self._conversion.by_input(data if isinstance(data, Mapping) else {"": data})
        paths = {name: Path(path) for name, path in given.items()}
        out = Path(out)
        self._conversion.check_files(paths, out)
        try:
            with replacing(out) as draft:
                return self._conversion.write(paths, draft, self._notes)
        except OSError as error:
            message = f"cannot write {out}: {error.strerror}"
            raise invalid(message, "name another output file") from None

    def _as_taml(self) -> bytes:
        """Return the rules that were given, as the contents of a TAML file."""
        policies = self._rules.model_dump(include=set(POLICIES))
        return to_xml(Taml(field_rules=self._rules.field_rules, **policies)).encode()
