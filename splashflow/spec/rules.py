"""The models of mapping rules, which a link, a mapper or a TAML file gives.

They say what cannot be worked out from the descriptions of the two sides' data.
"""

from typing import Annotated, Literal

from splashflow.spec.element import CONTENT, NOTE, Child, Element, Named, Note, Prose, Root

Interpolation = Literal["linear", "nearest", "previous", "cubic_spline", "monotone"]
Method = Literal[Interpolation, "sum", "mean", "min", "max", "first", "last"]
MeasurementMethod = Literal["instant", "total", "average", "cumulative"]
Boundary = Literal["error", "hold", "extrapolate", "missing"]
Stamp = Literal["end", "start", "middle"]
Missing = Literal["error", "interpolate", "zero", "keep"]


class Unit(Element):
    """A user-defined unit: a multiple of others, or with no definition a new dimension."""

    name: str
    definition: str | None = None


class Units(Element):
    """An element that can define units."""

    units: Annotated[tuple[Unit, ...], NOTE, Child("unit")] = ()


class FieldPolicies(Element):
    """What time alignment does with a field beyond its series' ends, and with missing values."""

    boundary: Boundary | None = None
    boundary_start: Boundary | None = None
    boundary_end: Boundary | None = None
    missing: Missing | None = None
    max_gap: str | None = None


class Policies(FieldPolicies):
    """What time alignment does at the ends of a series, at its gaps and at repeated stamps."""

    origin: str | None = None
    end: str | None = None
    partial: Literal["error", "drop", "keep"] | None = None
    gaps: Literal["error", "missing", "zero"] | None = None
    duplicates: Literal["error", "sum", "mean", "min", "max", "first", "last", "jump"] | None = None


class FieldRule(FieldPolicies):
    """Where a target field comes from, and how it is aligned in time."""

    name: str
    source: Annotated[str | None, Named("from")] = None
    method: Method | None = None
    window: str | None = None
    centred: bool = False
    expression: str | None = None
    constant: str | None = None
    unit: str | None = None
    measurement_method: MeasurementMethod | None = None
    aggregate: Literal["sum", "mean", "min", "max", "count"] | None = None
    weight: str | None = None
    tick: str | None = None
    stamp: Stamp | None = None


class TimeRules(Policies):
    """The policies of time alignment, and the rules for single fields."""

    field_rules: Annotated[tuple[FieldRule, ...], Child("field")] = ()


class Taml(TimeRules, Root):
    """Rules of time alignment, saved for any link or mapper to use."""

    description: Prose = None


class Filter(Element):
    """Keeps the rows that meet an SQL predicate: of one input, or of all once they are joined."""

    text: Annotated[str, CONTENT]
    input: str | None = None


class Join(Element):
    """Adds an input's fields to the rows that agree with it on some keys, and on time."""

    input: str
    on: tuple[str, ...] = ()
    unmatched: Literal["error", "drop", "keep"] = "error"
    many: bool = False


class Union(Element):
    """Stacks the rows of several inputs. The label field says which each came from."""

    inputs: tuple[str, ...] = ()
    label: str | None = None


class Group(Element):
    """Makes one row of all that agree on these target fields, and on time."""

    by: tuple[str, ...] = ()
    ragged: bool = False


class Pivot(Element):
    """Turns the values of the key into fields."""

    key: str
    value: str


class Unpivot(Element):
    """Turns fields into rows, with their names in the key."""

    fields: tuple[str, ...]
    key: str
    value: str


class Sql(Element):
    """A query on the inputs that gives the target's fields, in its units and on its clock."""

    text: Annotated[str, CONTENT]


class Regions(Element):
    """How one set of regions overlaps another."""

    weights: Note = None
    kind: Literal["share", "size"] | None = None
    uncovered: Literal["error", "drop", "scale"] = "error"


class Rules(TimeRules, Units):
    """All the rules of a link or a mapper: for time, for structure and for regions."""

    taml: Note = None
    filters: Annotated[tuple[Filter, ...], Child("filter")] = ()
    joins: Annotated[tuple[Join, ...], Child("join")] = ()
    union: Annotated[Union | None, Child("union")] = None
    group: Annotated[Group | None, Child("group")] = None
    pivot: Annotated[Pivot | None, Child("pivot")] = None
    unpivot: Annotated[Unpivot | None, Child("unpivot")] = None
    sql: Annotated[Sql | None, Child("sql")] = None
    regions: Annotated[Regions | None, Child("regions")] = None

    @property
    def restructures(self) -> bool:
        """Whether any rule changes the table's structure or computes a field."""
        steps = (
            self.filters,
            self.joins,
            self.union,
            self.group,
            self.pivot,
            self.unpivot,
            self.sql,
        )
        computed = (
            part
            for rule in self.field_rules
            for part in (rule.expression, rule.constant, rule.aggregate)
        )
        return any(steps) or any(part is not None for part in computed)

    def stated(self) -> dict[str, object]:
        """Return the rules that are set, without the other fields of a link or an actor."""
        names = Rules.model_fields.keys() - {"at", "units"}
        return {name: getattr(self, name) for name in names if getattr(self, name)}


POLICIES = tuple(name for name in Policies.model_fields if name != "at")
"""The names of the policies."""
