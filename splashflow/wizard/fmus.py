"""Draft the description of an FMU from its modelDescription.xml. None of its code is run."""

import re
from collections.abc import Iterable
from pathlib import Path

from splashflow.fmi.description import Description, Scalar, described, elements, stated
from splashflow.fmi.units import FmuUnits
from splashflow.plan.fmus.timing import clock_of, time_unit_of
from splashflow.plan.settings import as_text
from splashflow.spec.sadl import Actor, Attribute, Fmu, Port, Time
from splashflow.tables.inference.words import identifier, listed, unique_name
from splashflow.wizard.draft import Draft

_TIME = "time"
_PARAMETERS = "parameters"
_NO_LIMIT = 1e30
"""Exporters write a huge number for a variable that has no min or max."""
_WIDE_INTEGER = 2**31 - 1


def draft_fmu(path: Path, name: str | None, folder: Path) -> Draft:
    """Return a draft with the FMU's parameters, a port for each input, and its outputs."""
    description = described(path.resolve())
    description.check_runs_here()
    model = Draft(folder, name or identifier(path.stem))
    model.description = description.model.description or None
    model.fmu = _element(model, description)
    units = FmuUnits(description)
    model.inputs = _inputs(description, units)
    outputs = [s for s in description.scalars.values() if s.variable.causality == "output"]
    if outputs:
        fields = _fields(outputs, units, taken={_TIME})
        time = Time(field=_TIME, unit=time_unit_of(description), observations="irregular")
        series = Port(name="series", time=time, attributes=(Attribute(name=_TIME), *fields))
        model.outputs = [Port(name="final", attributes=fields), series]
        model.series.add(series.name)
    else:
        model.warnings.append("an <output>: the FMU declares none, but any variable can be one")
    model.units = tuple(units.defined.values())
    if units.unknown:
        model.warnings.append(f"units for what the FMU calls {listed(sorted(units.unknown))}")
    if units.disputed:
        names = listed(sorted(units.disputed))
        model.warnings.append(
            f"check what is in {names}: the FMU's definition is not the usual one"
        )
    left_out = [
        variable.name
        for variable in description.model.modelVariables
        if variable.causality in ("input", "output", "parameter")
        and not description.is_supported(variable)
    ]
    if left_out:
        model.warnings.append(
            f"check {listed(left_out)}: no table can hold them, so they are left out"
        )
    return model


def fmu_comments(actor: Actor) -> dict[int, str]:
    """Return the comments for a drafted FMU's SADL, by the ids of their elements."""
    comments = {id(actor.execution): 'A time is in the FMU\'s own unit, or is written as "1 hour".'}
    for port in actor.inputs:
        comments[id(port)] = "An input. It is constant, unless a series is linked to it."
        if port.name == _PARAMETERS:
            comments[id(port)] = 'To vary one, give it experiment_default_values="1 2 3".'
    for port in actor.outputs:
        comments[id(port)] = "The values at each step." if port.time else "The values at the end."
    return comments


def _element(model: Draft, description: Description) -> Fmu:
    """Return the <fmu> with the FMU's default experiment spelt out, so that it is easy to change."""
    fmu = Fmu(path=model.relative(description.path))
    start, stop = description.default("startTime") or 0, description.default("stopTime")
    if stop is None or not start < stop < _NO_LIMIT:
        fmu = fmu.model_copy(update={"duration": "1"})
        model.warnings.append(
            "how long it runs: the FMU does not say, so <fmu> has a duration of 1"
        )
    clock = clock_of(fmu, description)
    times = {"start": clock.start, "duration": clock.end, "step": clock.step}
    return fmu.model_copy(update={name: _short(time) for name, time in times.items()})


def _inputs(description: Description, units: FmuUnits) -> list[Port]:
    """Return a port for all parameters and start values, and one for each input variable."""
    taken = {_TIME, _PARAMETERS}
    ports = []
    for variable in description.model.modelVariables:
        if variable.causality == "input" and description.is_supported(variable):
            fields = _fields(elements(variable), units, taken, is_given=True)
            name = fields[0].name if len(fields) == 1 else unique_name(_name(variable.name), taken)
            taken.add(name)
            ports.append(Port(name=name, data_type="parameters", attributes=fields))
    parameters = [
        scalar
        for scalar in description.scalars.values()
        if scalar.can_start
        and not scalar.is_input
        and scalar.start is not None
        and scalar.variable.initial != "approx"
    ]
    if fields := _fields(parameters, units, taken, is_given=True):
        ports.insert(0, Port(name=_PARAMETERS, data_type="parameters", attributes=fields))
    return ports


def _fields(
    scalars: Iterable[Scalar], units: FmuUnits, taken: set[str], is_given: bool = False
) -> tuple[Attribute, ...]:
    """Return a field for each variable, and add its name to `taken`."""
    fields = []
    for scalar in scalars:
        is_start_value = is_given and scalar.variable.causality not in ("input", "parameter")
        name = unique_name(_name(scalar.name) + ("_start" if is_start_value else ""), taken)
        taken.add(name)
        field = Attribute(
            name=name,
            path=None if name == scalar.name else scalar.name,
            datatype=scalar.datatype,
            unit=units.of(scalar),
            description=_description(scalar),
        )
        fields.append(field.model_copy(update=_values(scalar)) if is_given else field)
    return tuple(fields)


def _name(variable: str) -> str:
    """Return a variable's name with _ for each dot and bracket, so that tank.h[1] is tank_h_1."""
    name = re.sub(r"\W+", "_", variable).strip("_")
    return name if name.isidentifier() else identifier(variable)


def _description(scalar: Scalar) -> str | None:
    choices = ", ".join(f"{number} is {name}" for number, name in scalar.items.items())
    return "; ".join(filter(None, [scalar.variable.description, choices])) or None


def _values(scalar: Scalar) -> dict[str, object]:
    """Return the default of a parameter or an input, and those of its limits that mean something."""
    start = scalar.start
    values: dict[str, object] = {"default": None if start is None else as_text(start)}
    if isinstance(start, bool | str) or start is None:
        return values
    lowest, highest = scalar.integer_range or (-_NO_LIMIT, _NO_LIMIT)
    no_limit = _WIDE_INTEGER if scalar.datatype == "integer" else _NO_LIMIT
    low = float(stated(scalar.variable, "min") or lowest)
    high = float(stated(scalar.variable, "max") or highest)
    if -no_limit < low <= start:
        values["min"] = low
    if start <= high < no_limit:
        values["max"] = high
    return values


def _short(number: float) -> str:
    return repr(number).removesuffix(".0")
