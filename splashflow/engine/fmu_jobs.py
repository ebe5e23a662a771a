"""Make the job for one run of an FMU, from the run's parameters and inputs."""

from collections.abc import Mapping

import numpy as np

from splashflow.engine.staging import Input, table_for
from splashflow.errors import invalid
from splashflow.fmi.description import Value
from splashflow.fmi.job import Clock, Job, Period
from splashflow.fmi.signals import is_same_time
from splashflow.plan.actions import Values
from splashflow.plan.fmus.action import STATE_PORT, Simulation, variables_of, zero_of
from splashflow.spec.sadl import Port
from splashflow.tables import series
from splashflow.tables.table import Column, Table, is_missing, rows

_Rows = dict[str, tuple[list[float], list[Value]]]


def job_for(
    simulation: Simulation, instance: int, values: Values, inputs: Mapping[str, Input]
) -> Job:
    """Return the job of one run. Within a loop, the instance is the period."""
    clock = simulation.clock_of(instance)
    origin = clock.start + clock.begin if simulation.stated.relative_stamps else 0.0
    parameters: dict[str, Value] = {}
    signals: _Rows = {}
    seeds = []
    for port in simulation.inputs:
        if port.data_type != "dataset":
            for name, variable in variables_of(port).items():
                value = values[port.name][name]
                parameters[variable] = str(value) if port.fields[name].datatype == "file" else value
                seeds += [variable] if port.fields[name].random_seed else []
        elif port.name != STATE_PORT:
            table = table_for(port, inputs[port.name])
            signals |= _signals(simulation, port, table, clock, origin)
    return Job(
        str(simulation.fmu),
        Period(clock, parameters, signals),
        simulation.tolerance,
        list(simulation.sheets),
        origin,
        seeds,
        simulation.stated.may_terminate,
        simulation.carrying,
    )


def _signals(
    simulation: Simulation, port: Port, table: Table, clock: Clock, origin: float
) -> _Rows:
    """Return the rows of an input that a run needs, with their stamps as the FMU's times."""
    if not rows(table) or (port.time is None and rows(table) > 1):
        raise invalid(
            f'the input "{port.name}" has {rows(table)} rows',
            "give it one row, or make it a series by a <time>",
        )
    begin, end = clock.start + clock.begin, clock.start + clock.end
    is_sliced = port.name in simulation.stated.sliced
    is_constant = port.time is None or (is_sliced and rows(table) == 1)
    signals = {}
    for name, variable in variables_of(port).items():
        times, values = np.array([begin]), table[name]
        if not is_constant:
            times, values = _over_time(simulation, port, table, name, 0 if is_sliced else origin)
            if is_sliced:
                _check_within(port, times[0], times[-1], begin, end)
            elif not simulation.stated.hold_inputs:
                _check_covers(port, times[0], times[-1], clock)
        first = max(int(np.searchsorted(times, begin)) - 1, 0)
        needed = slice(first, int(np.searchsorted(times, end, "right")) + 1)
        if is_missing(values[needed]).any():
            message = f'"{name}" of the input "{port.name}" has missing values'
            raise invalid(message, "fill them on its link, as an FMU cannot take them")
        signals[variable] = (times[needed].tolist(), values[needed].tolist())
    return signals


def _over_time(
    simulation: Simulation, port: Port, table: Table, name: str, origin: float
) -> tuple[series.Floats, Column]:
    """Return a field's times and values in order. An average holds from one end of its tick to the other."""
    clock = series.Clock.of(port)
    positions = clock.positions(table[clock.field])
    order = np.argsort(positions, kind="stable")
    positions, values = positions[order], table[name][order]
    if port.fields[name].covers_tick:
        positions, values = np.column_stack(clock.ticks(positions)).ravel(), values.repeat(2)
    times = (positions - zero_of(clock, simulation.stated)) / simulation.unit_seconds
    return (times if clock.dated else origin + times), values


def _check_covers(port: Port, first: float, last: float, clock: Clock) -> None:
    """Refuse a series that does not reach every step, which often means that its clock is another."""
    times = clock.times()
    begins_late = first > times[0] and not is_same_time(first, times[0])
    ends_early = last < times[-2] and not is_same_time(last, times[-2])
    if begins_late or ends_early:
        raise invalid(
            f'the input "{port.name}" covers the times {first:g} to {last:g}, '
            f"and the FMU runs from {times[0]:g} to {times[-1]:g}",
            'lengthen the series, or give <fmu> hold_inputs="true" to keep its first and last values',
        )


def _check_within(port: Port, first: float, last: float, begin: float, end: float) -> None:
    """Refuse a period's rows if by the FMU's clock they belong to another."""
    slack = 1e-9 * (end - begin)
    if first < begin - slack or last > end + slack:
        raise invalid(
            f'the rows of "{port.name}" for this period have the times {first:g} to {last:g}, '
            f"and the FMU runs from {begin:g} to {end:g}",
            "give the <loop> a step with a unit of time, and <fmu> the same start as the loop",
        )
