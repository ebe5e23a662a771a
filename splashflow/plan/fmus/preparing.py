"""Check a model that is an FMU against the FMU's own description, and build its action."""

import math
from importlib import metadata
from typing import Any

from splashflow.errors import Problems, invalid, located
from splashflow.fmi.description import Description, described
from splashflow.fmi.job import Clock, Sheet
from splashflow.plan import key_parts
from splashflow.plan.fmus.action import Simulation, stamp_seconds, variables_of
from splashflow.plan.fmus.ports import check_ports
from splashflow.plan.runnable import Runnable
from splashflow.spec import duration
from splashflow.spec.sadl import Actor, Attribute, Execution, Fmu, Port, Success

_DRIVER_VERSION = 1
"""Our own code is not hashed, so raise this when a change to `fmi` changes any result."""
_MOST_STEPS = 10_000_000


def prepare_fmu(
    actor: Actor, execution: Execution, settings: dict[str, Any], problems: Problems
) -> Runnable | None:
    """Return an FMU ready to run. Reading its description runs none of its code."""
    fmu = execution.fmu
    assert fmu is not None
    path = fmu.resolve(fmu.path)
    with located(fmu.at):
        description = described(path)
        description.check_runs_here()
        unit_seconds = duration.SECONDS[time_unit_of(description)]
        clock = clock_of(fmu, description)
    check_ports(actor, description, problems)
    outputs = tuple(_with_file(port, number) for number, port in enumerate(actor.outputs, 1))
    action = Simulation(
        actor.inputs,
        outputs,
        commands=(("PYTHON", "-m", "splashflow.fmi.driver"),),
        appended=(),
        success=execution.success or Success(),
        wait=0,
        fmu=path,
        stated=fmu,
        starts_warm=execution.warm is not False,
        clock=clock,
        unit_seconds=unit_seconds,
        tolerance=fmu.tolerance or description.default("tolerance"),
        carrying=None,
        sheets=tuple(
            _sheet(port, written.filepath or "", unit_seconds)
            for port, written in zip(actor.outputs, outputs, strict=True)
        ),
        **settings,
    )
    meaning = {
        key_parts.FMU_DRIVER: _DRIVER_VERSION,
        key_parts.PACKAGE_PREFIX + "FMPy": metadata.version("FMPy"),
    }
    return Runnable(action, meaning, {path.name: path})


def time_unit_of(description: Description) -> str:
    """Return the unit of the FMU's clock."""
    unit = duration.time_unit(description.time_unit)
    if unit is None:
        message = f'{description.path.name} counts its time in "{description.time_unit}"'
        raise invalid(message, "export it with a unit of time, such as s")
    return unit


def clock_of(fmu: Fmu, description: Description) -> Clock:
    """Return when an FMU runs. What the element leaves out is as in the FMU's default experiment."""
    unit_seconds = duration.SECONDS[time_unit_of(description)]
    default_start = description.default("startTime") or 0.0
    default_stop = description.default("stopTime")
    start = default_start if fmu.start is None else _time(fmu.start, unit_seconds)
    if fmu.duration is not None:
        length = _time(fmu.duration, unit_seconds)
    elif default_stop is not None and start < default_stop < math.inf:
        length = default_stop - start
    else:
        message = f"{description.path.name} does not say for how long it runs"
        raise invalid(message, 'give <fmu> a duration, as in duration="1 day"')
    if length <= 0:
        raise invalid(f"the duration cannot be {fmu.duration}", "give a length above zero")
    step = description.default_step(length) if fmu.step is None else _time(fmu.step, unit_seconds)
    clock = Clock(start, step, 0.0, length)
    _check_steps(clock, description)
    return clock


def _check_steps(clock: Clock, description: Description) -> None:
    if not (clock.step > 0 and clock.end / clock.step <= _MOST_STEPS):
        remedy = f"give one above zero, so that a run has at most {_MOST_STEPS:,} steps"
        raise invalid(f"the step cannot be {clock.step:g}", remedy)
    if description.has_fixed_step and not clock.has_whole_steps:
        raise invalid(
            f"{description.path.name} cannot vary its step, and {clock.end:g} is no whole number "
            f"of steps of {clock.step:g}",
            "change the duration or the step",
        )


def _time(text: str, unit_seconds: float) -> float:
    """Return a number, or a length of time such as "1 hour", in the unit of the FMU's clock."""
    try:
        number = float(text)
    except ValueError:
        return duration.seconds(text) / unit_seconds
    if not math.isfinite(number):
        raise invalid(f'"{text}" is no time', 'give a number, or a length such as "1 hour"')
    return number


def _with_file(port: Port, number: int) -> Port:
    """Return an output as the driver writes it, which is as CSV with the fields' own names."""
    name = port.name if port.name.isidentifier() else f"output-{number}"
    fields: list[Attribute] = [f.model_copy(update={"path": None}) for f in port.attributes]
    return port.model_copy(update={"filepath": f"{name}.csv", "attributes": tuple(fields)})


def _sheet(port: Port, file: str, unit_seconds: float) -> Sheet:
    scale = (stamp_seconds(port) or unit_seconds) / unit_seconds
    return Sheet(file, variables_of(port), port.time.field if port.time else None, scale)
