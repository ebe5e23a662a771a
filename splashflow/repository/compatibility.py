"""How well an output would feed a port. The mapper's own planner is the judge."""

from dataclasses import dataclass, field

from splashflow.errors import InputError, Problems
from splashflow.mapping.mapper import End
from splashflow.mapping.matching import correspondences
from splashflow.mapping.pipeline import plan_pipeline
from splashflow.mapping.units import UnitSystem
from splashflow.spec.rules import FieldRule, Rules
from splashflow.spec.sadl import Layout
from splashflow.tables import files

GRADES = ("as it is", "converted", "with rules", "a guess", "unchecked")


@dataclass(frozen=True)
class Fit:
    grade: str
    fields: dict[str, str] = field(default_factory=dict)
    """The source of each field that needs a rule."""
    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def rank(self) -> tuple[int, ...]:
        return GRADES.index(self.grade), len(self.warnings), len(self.fields), len(self.steps)


def fit(source: End, target: End) -> Fit | None:
    """None if renaming fields is not enough."""
    given, wanted = source.layout, target.layout
    if not (given.attributes and wanted.attributes):
        return Fit("unchecked") if files.is_opaque(given) == files.is_opaque(wanted) else None
    try:
        fields = correspondences(given, wanted, UnitSystem.of(given.units, wanted.units))
    except InputError:
        return None
    rules = Rules(field_rules=tuple(FieldRule(name=n, source=s) for n, s in fields.items()))
    problems = Problems()
    if (pipeline := plan_pipeline({"": source}, target, rules, problems)) is None:
        return None
    steps = pipeline.steps()
    grade = "converted" if steps else "as it is"
    if fields:
        grade = "with rules" if _are_measured(given, wanted, fields) else "a guess"
    return Fit(grade, fields, steps, [warning.message for warning in problems.warnings])


def _are_measured(given: Layout, wanted: Layout, fields: dict[str, str]) -> bool:
    """Without units, any number would fit any other."""
    return all(wanted.fields[name].unit and given.fields[s].unit for name, s in fields.items())
