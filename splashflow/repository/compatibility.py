"""Grades how well an output would feed a port, by planning the mapper between them."""

from dataclasses import dataclass, field

from splashflow.errors import InputError, Problems
from splashflow.mapping.mapper import End
from splashflow.mapping.matching import correspondences
from splashflow.mapping.pipeline import plan_pipeline
from splashflow.spec.rules import FieldRule, Rules
from splashflow.spec.sadl import Layout
from splashflow.tables import files
from splashflow.tables.units import UnitSystem

GRADES = ("as it is", "converted", "with rules", "a guess", "unchecked")
"""From best to worst. docs/repository.md says what each means."""


@dataclass(frozen=True)
class Fit:
    """How well an output suits a port, and what linking them would take."""

    grade: str
    fields: dict[str, str] = field(default_factory=dict)
    """The source of each field that needs a rule."""
    steps: list[str] = field(default_factory=list)
    """The conversions that the mapper would make, in words."""
    warnings: list[str] = field(default_factory=list)

    @property
    def rank(self) -> tuple[int, ...]:
        """A sort key by which the best fit comes first."""
        return GRADES.index(self.grade), len(self.warnings), len(self.fields), len(self.steps)


def fit(source: End, target: End) -> Fit | None:
    """Return how well the source fits the target, or None if it needs more rules than renames."""
    given, wanted = source.layout, target.layout
    if not (given.attributes and wanted.attributes):
        return Fit("unchecked") if files.is_opaque(given) == files.is_opaque(wanted) else None
    try:
        fields = correspondences(given, wanted, UnitSystem.of(given.units, wanted.units))
    except InputError:
        return None
    renames = tuple(FieldRule(name=name, source=origin) for name, origin in fields.items())
    problems = Problems()
    pipeline = plan_pipeline({"": source}, target, Rules(field_rules=renames), problems)
    if pipeline is None:
        return None
    steps = pipeline.steps()
    grade = "converted" if steps else "as it is"
    if fields:
        grade = "with rules" if _have_units(given, wanted, fields) else "a guess"
    return Fit(grade, fields, steps, [warning.message for warning in problems.warnings])


def _have_units(given: Layout, wanted: Layout, fields: dict[str, str]) -> bool:
    """Return whether both ends of each rename have a unit. Without, any number fits any other."""
    return all(
        wanted.fields[name].unit and given.fields[source].unit for name, source in fields.items()
    )
