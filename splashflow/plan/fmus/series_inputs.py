"""Turn an FMU's input from a constant into a series, if a series is linked to it."""

from splashflow.errors import InputError
from splashflow.fmi.description import Description, described
from splashflow.plan.fmus.action import variables_of
from splashflow.plan.fmus.preparing import time_unit_of
from splashflow.plan.wiring import Wiring
from splashflow.spec.sadl import Actor, Attribute, Port, Time
from splashflow.tables.inference.words import unique_name


def with_series_inputs(name: str, actor: Actor, wiring: Wiring) -> Actor:
    """Return the actor with a <time> on each such port. Any actor but an FMU is left as it is."""
    fmu = actor.execution and actor.execution.fmu
    if not fmu:
        return actor
    try:
        description = described(fmu.resolve(fmu.path))
        unit = time_unit_of(description)
    except InputError:
        return actor  # Preparing it reports this.
    ports = []
    for port in actor.inputs:
        _, source = wiring.links.get((name, port.name), (None, None))
        is_whole_port = (name, port.name) not in wiring.fed_parameter
        if source and source.layout.time and is_whole_port and _holds_inputs(port, description):
            port = _as_series(port, unit)
        ports.append(port)
    return actor.model_copy(update={"inputs": tuple(ports)})


def _holds_inputs(port: Port, description: Description) -> bool:
    """Whether a port gives the FMU's inputs, and holds them constant."""
    scalars = [description.scalars.get(variable) for variable in variables_of(port).values()]
    return port.time is None and all(scalar and scalar.is_input for scalar in scalars)


def _as_series(port: Port, unit: str) -> Port:
    stamps = Attribute(at=port.at, name=unique_name("time", port.fields))
    time = Time(at=port.at, field=stamps.name, unit=unit, observations="irregular")
    fields = [field.model_copy(update={"default": None}) for field in port.attributes]
    changes = {"data_type": "dataset", "time": time, "attributes": (stamps, *fields)}
    return port.model_copy(update=changes)
