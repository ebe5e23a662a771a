"""Check that each field of an FMU's ports is one of its variables, with the same type and unit."""

import math

from splashflow.errors import InputError, Problems, invalid, suggest
from splashflow.fmi.description import Description, Scalar, stated
from splashflow.plan.fmus.action import STATE_PORT, variables_of, zero_of
from splashflow.spec.sadl import Actor, Attribute, Fmu, Port
from splashflow.tables.series import Clock

_FITTING_TYPES = {"integer": "double", "file": "string"}
"""A field of one of these types can also feed a variable of the other."""


def check_ports(actor: Actor, fmu: Fmu, description: Description, problems: Problems) -> None:
    """Report every port and field that does not fit the FMU."""
    given: set[str] = set()
    for ports, is_input in ((actor.inputs, True), (actor.outputs, False)):
        for port in ports:
            if port.name == STATE_PORT and not port.attributes:
                continue
            with problems.catching(port.at):
                _check_port(port)
                if port.time:
                    _check_series(port, fmu, is_input)
            for name, variable in variables_of(port).items():
                field = port.fields[name]
                with problems.catching(field.at):
                    scalar = _scalar(variable, description)
                    _check_type(field, scalar, is_input)
                    _check_unit(field, scalar, actor, port, description)
                    if is_input:
                        _check_settable(port, scalar, given)


def _check_port(port: Port) -> None:
    if port.filepath or port.stream or (port.data and port.data.format):
        message = f'the port "{port.name}" belongs to an FMU, so it has no file and no format'
        raise invalid(message, "remove them")
    if port.name == STATE_PORT:
        raise invalid(f'the name "{STATE_PORT}" is kept for loops', "give the port another")
    if not variables_of(port):
        raise invalid(
            f'the port "{port.name}" names no variable', "give it an <attribute> for each"
        )


def _check_series(port: Port, fmu: Fmu, is_input: bool) -> None:
    """Refuse a series whose stamps cannot be put on the FMU's clock."""
    assert port.time is not None
    clock = Clock.of(port)
    if port.time.by or not clock.timed or not (is_input or clock.numeric):
        raise invalid(
            f'"{port.name}" must be a single series, whose stamps have a unit of time',
            'describe it as in <time field="time" unit="second" observations="irregular"/>',
        )
    if is_input and clock.dated and fmu.epoch is None:
        message = f'the input "{port.name}" has dates, and the FMU\'s clock has none'
        raise invalid(message, 'give <fmu> the date of its time 0, as in epoch="2001-01-01"')
    if is_input and clock.dated:
        zero_of(clock, fmu)  # This refuses an epoch that is no date.
    for field in port.attributes:
        is_rate = is_input and field.measurement_method == "average" and clock.tick is not None
        if field.measurement_method not in ("instant", "cumulative") and not is_rate:
            raise invalid(
                f'"{field.name}" cannot be {field.measurement_method} here, as an FMU has values at instants',
                "only an input can be an average, and only over regular ticks",
            )


def _scalar(variable: str, description: Description) -> Scalar:
    if variable in description.scalars:
        return description.scalars[variable]
    name = description.path.name
    for other in description.model.modelVariables:
        if other.name == variable and description.is_supported(other):
            first = f"{variable}[{','.join('1' * len(other.shape))}]"
            raise invalid(f'"{variable}" is an array', f'name each element, as in path="{first}"')
        if other.name == variable:
            raise invalid(f'"{variable}" of {name} cannot be a field of a table', "leave it out")
    raise invalid(f'{name} has no variable "{variable}"', suggest(variable, description.scalars))


def _check_type(field: Attribute, scalar: Scalar, is_input: bool) -> None:
    source, target = (field.datatype, scalar.datatype)
    if not is_input:
        source, target = target, source
    if target not in (source, _FITTING_TYPES.get(source)):
        message = f'the FMU\'s "{scalar.name}" is no {field.datatype}'
        raise invalid(message, f'give it datatype="{scalar.datatype}"')


def _check_unit(
    field: Attribute, scalar: Scalar, actor: Actor, port: Port, description: Description
) -> None:
    """Refuse another unit than the FMU's, since numbers go to and from it as they are."""
    own = stated(scalar.variable, "unit")
    if field.file_unit:
        raise invalid("an FMU has no file, and so no file_unit", "state its own unit as unit")
    if not (own and field.unit) or field.unit == own:
        return
    from splashflow.fmi.units import FmuUnits
    from splashflow.tables.units import UnitSystem

    units = FmuUnits(description)
    unit = units.of(scalar)
    if unit in (None, field.unit):
        return
    assert unit is not None
    declared = [u for u in (*actor.units, *port.units) if u.name not in units.defined]
    try:
        scale, offset = UnitSystem.of(declared, units.defined.values()).conversion(field.unit, unit)
    except InputError:
        scale = offset = math.nan
    if not (math.isclose(scale, 1, rel_tol=1e-5) and offset == 0):
        raise invalid(
            f'the FMU has "{scalar.name}" in {own}, and not in {field.unit}',
            "state the FMU's unit here; a link or a response converts it",
        )


def _check_settable(port: Port, scalar: Scalar, given: set[str]) -> None:
    if scalar.name in given:
        raise invalid(f'"{scalar.name}" is given by two fields', "keep one")
    given.add(scalar.name)
    if not scalar.can_start:
        raise invalid(f'the FMU computes "{scalar.name}" itself', "remove it, or make it an output")
    if port.data_type == "dataset" and not scalar.can_change:
        message = f'"{scalar.name}" is fixed when the FMU starts, so it cannot be an input of data'
        raise invalid(message, 'put it in a port with data_type="parameters"')
