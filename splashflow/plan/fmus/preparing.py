"""Check a model that is an FMU against the FMU's own description, and build its action."""

from importlib import metadata
from typing import Any

from splashflow.errors import Problems, invalid, located
from splashflow.fmi.description import Description, described
from splashflow.fmi.job import STATE_AFTER, STATE_BEFORE, Carrying, Sheet
from splashflow.plan import key_parts
from splashflow.plan.fmus.action import STATE_PORT, Simulation, variables_of
from splashflow.plan.fmus.ports import check_ports
from splashflow.plan.fmus.timing import clock_of, time_unit_of
from splashflow.plan.runnable import Runnable
from splashflow.spec import duration
from splashflow.spec.sadl import Actor, Attribute, Execution, Fmu, Port, Success
from splashflow.tables import series

_DRIVER_VERSION = 1
"""Our own code is not hashed, so raise this when a change to `fmi` changes any result."""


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
        carrying = _carrying(fmu, description, problems)
    check_ports(actor, fmu, description, problems)
    outputs = tuple(_with_file(port, number) for number, port in enumerate(actor.outputs, 1))
    action = Simulation(
        tuple(_with_state_file(port, STATE_BEFORE) for port in actor.inputs),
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
        carrying=carrying,
        sheets=tuple(
            _sheet(port, written.filepath or "", unit_seconds)
            for port, written in zip(actor.outputs, outputs, strict=True)
            if port.name != STATE_PORT
        ),
        **settings,
    )
    if description.has_fixed_step:
        _check_fixed_step(action, description)
    meaning: dict[str, Any] = {
        key_parts.FMU_DRIVER: _DRIVER_VERSION,
        key_parts.PACKAGE_PREFIX + "FMPy": metadata.version("FMPy"),
    }
    if fmu.timeline:
        meaning[key_parts.FMU_PERIODS] = repr(fmu.timeline)
    return Runnable(action, meaning, {path.name: path})


def _carrying(fmu: Fmu, description: Description, problems: Problems) -> Carrying | None:
    """Return how its loop carries the FMU, or None if each run starts afresh."""
    name = description.path.name
    if fmu.timeline is None or fmu.state == "restart":
        return None
    if not description.has_solver:
        raise invalid(
            f"{name} is only for model exchange, so its state cannot be carried through a loop",
            'export it for co-simulation, or give <fmu> state="restart"',
        )
    if fmu.state == "saved" and not description.can_serialise:
        raise invalid(f"{name} cannot serialise its state", 'give <fmu> state="replay"')
    if fmu.state is None and not description.can_serialise:
        problems.warn(
            fmu.at,
            f"{name} cannot serialise its state, so each period repeats all the earlier ones",
            'export it with canSerializeFMUstate, or accept the cost with state="replay"',
        )
    return fmu.state or ("saved" if description.can_serialise else "replay")


def _check_fixed_step(action: Simulation, description: Description) -> None:
    """Refuse a shorter last step that the FMU cannot take. Four years hold every length of month."""
    clocks = map(action.clock_of, range(1, 50))
    uneven = next((clock for clock in clocks if not clock.has_whole_steps), None)
    if uneven:
        raise invalid(
            f"{description.path.name} cannot vary its step, and {uneven.end - uneven.begin:g} is no "
            f"whole number of steps of {uneven.step:g}",
            "change the duration or the step",
            action.stated.at,
        )


def _with_state_file(port: Port, file: str) -> Port:
    return port.model_copy(update={"filepath": file}) if port.name == STATE_PORT else port


def _with_file(port: Port, number: int) -> Port:
    """Return an output as the driver writes it, which is as CSV with the fields' own names."""
    if port.name == STATE_PORT:
        return _with_state_file(port, STATE_AFTER)
    name = port.name if port.name.isidentifier() else f"output-{number}"
    fields: list[Attribute] = [f.model_copy(update={"path": None}) for f in port.attributes]
    return port.model_copy(update={"filepath": f"{name}.csv", "attributes": tuple(fields)})


def _sheet(port: Port, file: str, unit_seconds: float) -> Sheet:
    scale = series.Clock.of(port).stamp_length / unit_seconds if port.time else 1.0
    return Sheet(file, variables_of(port), port.time.field if port.time else None, scale)
