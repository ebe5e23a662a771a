"""Fit an FMU's ports to its place in a workflow, so that what `wrap` writes needs no editing.

An input becomes a series if a series is linked to it. In a loop, the FMU gets a link to itself that
carries its state, just as a restart file is carried.
"""

from collections.abc import Mapping

import numpy as np

from splashflow.errors import located
from splashflow.fmi.description import Description, described
from splashflow.plan.endpoints import Endpoint
from splashflow.plan.fmus.action import STATE_PORT, variables_of
from splashflow.plan.fmus.timing import start_of, time_unit_of
from splashflow.plan.loops.timeline import Timeline
from splashflow.plan.nesting import NO_INITIAL
from splashflow.spec import duration
from splashflow.spec.rules import FieldRule
from splashflow.spec.sadl import Actor, Attribute, Fmu, Layout, Port, Time
from splashflow.spec.workflow import Link
from splashflow.tables.frames import IndexName
from splashflow.tables.inference.words import unique_name

Linked = Mapping[str, tuple[Link, Endpoint]]
"""The link and the source of each input port that is linked as a whole."""


def fitted(actor: Actor, linked: Linked, timeline: Timeline | None) -> Actor:
    """Return an FMU's actor as it runs with these links, and in any loop that has this timeline."""
    assert actor.execution and actor.execution.fmu
    fmu = actor.execution.fmu
    sliced = tuple(port for port, (link, _) in linked.items() if link.slice)
    fmu = fmu.model_copy(update={"timeline": timeline, "sliced": sliced})
    with located(fmu.at):
        description = described(fmu.resolve(fmu.path))
        fmu = fmu.model_copy(update={"epoch": fmu.epoch or _epoch_of_loop(fmu, description)})
    inputs, outputs = list(actor.inputs), list(actor.outputs)
    for index, port in enumerate(inputs):
        link, source = linked.get(port.name, (None, None))
        if link and source and source.layout.time and _holds_inputs(port, description):
            inputs[index] = _as_series(port, link, source.layout)
    if timeline and fmu.state != "restart":
        inputs.append(Port(at=fmu.at, name=STATE_PORT))
        outputs.append(Port(at=fmu.at, name=STATE_PORT))
    execution = actor.execution.model_copy(update={"fmu": fmu})
    changes = {"execution": execution, "inputs": tuple(inputs), "outputs": tuple(outputs)}
    return actor.model_copy(update=changes)


def state_link(name: str, actor: Actor) -> Link | None:
    """Return the link that carries a fitted FMU's state, if it has one."""
    if all(port.name != STATE_PORT for port in actor.inputs):
        return None
    end = f"{name}.{STATE_PORT}"
    return Link(at=actor.at, source=end, target=end, lag=1, initial=NO_INITIAL)


def with_only_field(link: Link, source: Layout, port: Port) -> Link:
    """Return a link to a port of one variable that takes its source's only field, whatever its name."""
    stamps = {link.slice, source.time.field if source.time else None}
    offered = [f for f in source.fields if f not in stamps and not isinstance(f, IndexName)]
    wanted = list(variables_of(port))
    if link.field_rules or len(offered) != 1 or len(wanted) != 1 or offered == wanted:
        return link
    rule = FieldRule(at=link.at, name=wanted[0], source=offered[0])
    return link.model_copy(update={"field_rules": (rule,)})


def _holds_inputs(port: Port, description: Description) -> bool:
    """Whether a port gives the FMU's inputs, and holds them constant."""
    scalars = [description.scalars.get(variable) for variable in variables_of(port).values()]
    return port.time is None and all(scalar and scalar.is_input for scalar in scalars)


def _as_series(port: Port, link: Link, source: Layout) -> Port:
    """Return the port on its source's clock. A total or an average becomes a rate over each tick."""
    assert source.time is not None
    given = source.fields[source.time.field]
    stamps = Attribute(
        at=port.at,
        name=unique_name("time", port.fields),
        **given.model_dump(include={"datatype", "unit", "date_format", "timezone", "calendar"}),
    )
    axis = source.time.model_dump(include={"observations", "unit", "value", "stamp", "epoch"})
    # Two rows with one stamp are how an FMU's input is made to jump.
    duplicates = "jump" if source.time.duplicates == "jump" else None
    time = Time(at=port.at, field=stamps.name, duplicates=duplicates, **axis)
    renamed = {rule.name: rule.source for rule in link.field_rules}
    fields = []
    for field in port.attributes:
        origin = source.fields.get(renamed.get(field.name) or field.name)
        method = "average" if origin and origin.covers_tick else field.measurement_method
        fields.append(field.model_copy(update={"default": None, "measurement_method": method}))
    changes = {"data_type": "dataset", "time": time, "attributes": (stamps, *fields)}
    return port.model_copy(update=changes)


def _epoch_of_loop(fmu: Fmu, description: Description) -> str | None:
    """Return the date of the FMU's time 0, if it starts with a loop that has dates."""
    if fmu.timeline is None or not fmu.timeline.is_dated:
        return None
    seconds = start_of(fmu, description) * duration.SECONDS[time_unit_of(description)]
    first = fmu.timeline.stamps(range(1, 2))[0]
    return str(first - np.timedelta64(round(seconds * 1e6), "us"))
