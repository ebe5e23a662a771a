"""The FROM clause of a mapper's query: its inputs stacked, joined and unpivoted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from splashflow.errors import invalid, located, suggest
from splashflow.mapping.units import SAME, UnitSystem
from splashflow.spec.rules import Join, Rules, Union, Unpivot
from splashflow.spec.sadl import Attribute, Layout, Time
from splashflow.tables.sql import name as quoted
from splashflow.tables.sql import text

ROW = "__row"


@dataclass(frozen=True)
class Check:
    """A query that finds rows which should not be there."""

    query: str
    what: str
    remedy: str = ""
    """With none, they are only counted."""


@dataclass(frozen=True)
class Offer:
    """A field that the joined inputs have."""

    sql: str
    attribute: Attribute


@dataclass
class Joined:
    clause: str
    time: Time | None
    offers: dict[str, list[Offer]] = field(default_factory=dict)
    """By input.field, and by the bare name, which several inputs may have."""
    order: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)

    def offer(self, source: str, attribute: Attribute, shared: bool = False) -> None:
        offer = Offer(f"{quoted(source)}.{quoted(attribute.name)}", attribute)
        self.offers[f"{source}.{attribute.name}"] = [offer]
        if not shared:
            self.offers.setdefault(attribute.name, []).append(offer)

    def find(self, name: str) -> Offer:
        found = self.offers.get(name, [])
        if len(found) > 1:
            full = [
                key for key, offers in self.offers.items() if key != name and offers[0] in found
            ]
            raise invalid(f'several inputs have "{name}"', f"name one of: {', '.join(full)}")
        if not found:
            raise invalid(f'no input has a field "{name}"', suggest(name, self.offers))
        return found[0]


def join_inputs(inputs: Mapping[str, Layout], rules: Rules, units: UnitSystem) -> Joined:
    stacked = (rules.union.inputs or tuple(inputs)) if rules.union else ()
    joins = {join.input: join for join in rules.joins}
    for name, at in [
        *((n, rules.union.at) for n in stacked if rules.union),
        *((j.input, j.at) for j in rules.joins),
    ]:
        if name not in inputs:
            raise invalid(f'there is no input "{name}"', suggest(name, inputs), at)
    first = next(iter([*stacked, *(name for name in inputs if name not in joins)]), None)
    if first is None or len(joins) < len(rules.joins) or joins.keys() & set(stacked):
        raise invalid("an input is used twice", "leave the first input without a <join>")
    if rules.union:
        with located(rules.union.at):
            joined = _union(rules.union, {name: inputs[name] for name in stacked}, units)
    else:
        joined = Joined(quoted(first), inputs[first].time)
        for attribute in inputs[first].attributes:
            joined.offer(first, attribute)
    joined.order += [f"{quoted(first)}.__input"] * bool(stacked) + [f"{quoted(first)}.{ROW}"]
    for name in dict.fromkeys([*joins, *inputs]):
        if name != first and name not in stacked:
            join = joins.get(name) or Join(at=rules.at, input=name)
            with located(join.at):
                _join(joined, join, inputs[name], units)
    if rules.unpivot:
        with located(rules.unpivot.at):
            _unpivot(joined, rules.unpivot, units)
    return joined


def _like(offer: Offer, model: Attribute, units: UnitSystem) -> str:
    """A field as SQL, in the unit of another that it is put together with."""
    own = offer.attribute
    if (own.numeric, own.measurement_method, bool(own.unit)) != (
        model.numeric,
        model.measurement_method,
        bool(model.unit),
    ) or (
        not own.numeric
        and (own.datatype, own.timezone is None) != (model.datatype, model.timezone is None)
    ):
        raise invalid(
            f'{offer.sql} is not of a kind with the "{model.name}" that it is put with',
            "give both the same datatype and measurement_method, and a unit or none",
        )
    is_amount = own.measurement_method in ("total", "cumulative")
    convert = (
        units.conversion(own.unit, model.unit, difference=is_amount)
        if own.unit and model.unit
        else SAME
    )
    return (
        offer.sql
        if convert == SAME
        else f"({offer.sql} * {convert.scale!r}::DOUBLE + {convert.offset!r}::DOUBLE)"
    )


def _widest(fields: Sequence[Attribute]) -> Attribute:
    mixed = len({(field.datatype, field.unit) for field in fields}) > 1 and fields[0].numeric
    return fields[0].model_copy(update={"datatype": "double"}) if mixed else fields[0]


def _union(union: Union, inputs: Mapping[str, Layout], units: UnitSystem) -> Joined:
    first, model = next(iter(inputs.items()))
    common = [
        f for f in model.attributes if all(f.name in layout.fields for layout in inputs.values())
    ]
    selects = []
    for index, (name, layout) in enumerate(inputs.items()):
        own = (Offer(f"{quoted(name)}.{quoted(f.name)}", layout.fields[f.name]) for f in common)
        cells = [
            f"{_like(offer, f, units)} AS {quoted(f.name)}"
            for offer, f in zip(own, common, strict=True)
        ]
        cells += [f"{text(name)} AS {quoted(union.label)}"] if union.label else []
        selects.append(f"SELECT {', '.join(cells)}, {index} AS __input, {ROW} FROM {quoted(name)}")
    joined = Joined(f"({' UNION ALL '.join(selects)}) AS {quoted(first)}", model.time)
    for attribute in common:
        joined.offer(first, _widest([layout.fields[attribute.name] for layout in inputs.values()]))
    if union.label:
        joined.offer(first, Attribute(name=union.label, datatype="string"))
    return joined


def _join(joined: Joined, join: Join, layout: Layout, units: UnitSystem) -> None:
    """Series are joined on time too, and without stated keys on those that both are `by`."""
    keys = {left: right or left for left, _, right in (key.partition("=") for key in join.on)}
    if joined.time and layout.time:
        shared = () if keys else (key for key in layout.time.by if key in joined.time.by)
        keys |= {key: key for key in (*shared, layout.time.field)}
    common = [field for field in layout.fields if field in joined.offers]
    if common and not (keys or join.many):
        raise invalid(
            f'nothing says how {join.input} is joined, though it too has "{common[0]}"',
            f'add <join input="{join.input}" on="{common[0]}"/>, or many="true" to pair all rows',
        )
    name, equal, shown = quoted(join.input), ["true"], []
    for left, right in keys.items():
        if right not in layout.fields:
            raise invalid(f'{join.input} has no field "{right}"', suggest(right, layout.fields))
        own = joined.find(left)
        equal.append(
            f"{own.sql} = {_like(Offer(f'{name}.{quoted(right)}', layout.fields[right]), own.attribute, units)}"
        )
        shown.append((own.sql, f"{name}.{quoted(right)}"))
    on = " AND ".join(equal[bool(keys) :])
    lefts, rights = (", ".join(side) for side in zip(*shown or [("1", "1")], strict=True))
    drop = 'set unmatched="drop" or "keep" on its <join>' * (join.unmatched == "error")
    before = joined.clause
    joined.checks += [
        Check(
            f"SELECT {lefts} FROM {before} ANTI JOIN {name} ON {on}",
            f"rows have no match in {join.input}",
            drop,
        ),
        # A table for looking things up may well have rows to spare.
        Check(
            f"SELECT {rights} FROM {name} WHERE NOT EXISTS (SELECT 1 FROM {before} WHERE {on})",
            f"rows of {join.input} match nothing",
            drop if layout.time else "",
        ),
    ]
    if not join.many:
        rows = ", ".join(joined.order)
        query = f"SELECT {lefts} FROM {before} JOIN {name} ON {on} GROUP BY {lefts}, {rows} HAVING count(*) > 1"
        remedy = (
            f'give <join input="{join.input}" on="..."> more keys, or many="true" if that is meant'
        )
        joined.checks.append(Check(query, f"rows match several in {join.input}", remedy))
    joined.clause += f"\n{'LEFT ' * (join.unmatched == 'keep')}JOIN {name} ON {on}"
    joined.time = joined.time or layout.time
    joined.order.append(f"{name}.{ROW}")
    for attribute in layout.attributes:
        joined.offer(join.input, attribute, shared=keys.get(attribute.name) == attribute.name)


def _unpivot(joined: Joined, rule: Unpivot, units: UnitSystem) -> None:
    offers = [joined.find(name) for name in rule.fields]
    if not offers:
        raise invalid("<unpivot> names no fields", "list them")
    rows = (
        f"({i}, {text(o.attribute.name)}, {_like(o, offers[0].attribute, units)})"
        for i, o in enumerate(offers)
    )
    names = f"{ROW}, {quoted(rule.key)}, {quoted(rule.value)}"
    joined.clause += f"\nCROSS JOIN LATERAL (VALUES {', '.join(rows)}) AS unpivoted({names})"
    joined.order.append(f"unpivoted.{ROW}")
    joined.offer("unpivoted", Attribute(name=rule.key, datatype="string"))
    joined.offer(
        "unpivoted", _widest([o.attribute for o in offers]).model_copy(update={"name": rule.value})
    )
