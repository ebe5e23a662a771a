"""Check a <series>, which asks for the mean and quantiles of a field at each time.

A series is no node of the graph. It is computed from kept outputs, so declaring one runs nothing.
"""

from dataclasses import dataclass

from splashflow.errors import Problems, invalid, suggest
from splashflow.mapping.reduction import plan_reducer
from splashflow.plan.loops.stacking import PERIOD
from splashflow.plan.wiring import Endpoint
from splashflow.spec.sadl import Layout
from splashflow.spec.workflow import Response, Series
from splashflow.tables import files
from splashflow.tables.frames import IndexName
from splashflow.tables.predicates import check_predicate
from splashflow.tables.units import UnitSystem


@dataclass(frozen=True)
class SeriesDefinition:
    """A checked series. Its field names are part of outline.json."""

    name: str
    actor: str
    port: str
    field: str
    time: str
    """The field that holds the time."""
    time_unit: str | None
    by: tuple[str, ...]
    """The fields that tell its entities apart."""
    quantiles: tuple[float, ...]
    where: str | None
    skips_undefined: bool
    """Whether a time at which only some replications have a value gets an estimate from those."""
    unit: str | None
    scale: float
    offset: float
    """With `scale`, the conversion of the field to `unit`."""


def define_series(
    series: Series, source: Endpoint, layout: Layout, units: UnitSystem, problems: Problems
) -> SeriesDefinition:
    """Check a series against the layout of its output."""
    if layout.data_type != "dataset" or files.is_opaque(layout):
        raise invalid(f"{source} is not a table", "declare its attributes")
    time = series.time or (layout.time.field if layout.time else None)
    if time is None and source.is_stacked:
        time = PERIOD
    if time is None:
        remedy = "declare the output's <time>, or name the field that holds it with time="
        raise invalid(f"{source} is not a time series", remedy)
    by = series.by or (layout.time.by if layout.time else ())
    if len({time, *by}) <= len(by):
        raise invalid("a field is named twice among time and by", "name each once")
    for name in (time, *by):
        if layout.attributes and name not in layout.fields:
            raise invalid(f'{source} has no field "{name}"', suggest(name, layout.fields))
    if any(not 0 < level < 1 for level in series.quantiles):
        raise invalid("a quantile must lie between 0 and 1", 'write quantiles="0.05 0.5 0.95"')
    if series.where:
        check_predicate(series.where, layout)
    field = series.field or _only_field(layout, (time, *by))
    # One time's value is checked and converted just as the largest value would be.
    largest = Response(
        at=series.at,
        name=series.name,
        source=series.source,
        field=field,
        unit=series.unit,
        reduce="max",
    )
    reducer = plan_reducer(largest, layout, units, problems)
    return SeriesDefinition(
        name=series.name,
        actor=source.node,
        port=source.port,
        field=field,
        time=time,
        time_unit=time_unit(layout, time),
        by=by,
        quantiles=tuple(sorted(set(series.quantiles))),
        where=series.where,
        skips_undefined=series.undefined == "skip",
        unit=reducer.unit,
        scale=reducer.convert.scale,
        offset=reducer.convert.offset,
    )


def time_unit(layout: Layout, field: str) -> str | None:
    """Return what an axis says after the name of a field that holds times."""
    stamps = layout.fields.get(field)
    if stamps is None:
        return None
    if not stamps.numeric:
        return "UTC" if stamps.timezone else None
    return stamps.unit or (layout.time.unit if layout.time and layout.time.field == field else None)


def _only_field(layout: Layout, keys: tuple[str, ...]) -> str:
    others = [
        name for name in layout.fields if name not in keys and not isinstance(name, IndexName)
    ]
    if len(others) != 1:
        choices = f" one of: {', '.join(others)}" if others else ""
        raise invalid("the series does not say its field", f"add field={choices}")
    return others[0]
