"""Simulate an FMU that is only for model exchange, with the CVODE solver that comes with FMPy."""

import bisect
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import fmpy
import numpy as np

from splashflow.fmi.description import Description, Value, elements
from splashflow.fmi.job import Job
from splashflow.fmi.signals import Sample, Signal, signals_of


def simulate(description: Description, unzipped: Path, job: Job) -> list[Sample]:
    """Return the outputs at the clock's times, or up to where the FMU ends the simulation."""
    scalars = [description.scalars[name] for name in job.recorded]
    clock, signals = job.period.clock, signals_of(job.period, description)
    times = clock.times()
    result = fmpy.simulate_fmu(
        str(unzipped),
        model_description=description.model,
        start_time=times[0],
        stop_time=times[-1],
        output_interval=clock.step,
        relative_tolerance=job.tolerance,
        start_values=_start_values(description, job.period.parameters),
        input=_input_table(signals, times) if signals else None,
        output=[scalar.variable.name for scalar in scalars],
    )
    # It also has rows for events. Of those at one time, the last is from after the event.
    row_at, slack = {}, clock.step * 1e-6
    for row, time in enumerate(result["time"].tolist()):
        index = bisect.bisect_left(times, time - slack)
        if index < len(times) and math.isclose(time, times[index], rel_tol=0, abs_tol=slack):
            row_at[times[index]] = row
    reached = float(result["time"][-1])
    if reached > max(row_at) + slack:
        row_at[reached] = len(result) - 1
    return [
        (time, {s.name: np.ravel(result[s.variable.name][row])[s.index].item() for s in scalars})
        for time, row in row_at.items()
    ]


def _start_values(description: Description, parameters: Mapping[str, Value]) -> dict[str, Any]:
    """Return the parameters with their arrays put together again."""
    start_values: dict[str, Any] = {}
    for name in description.unlike_their_starts(parameters):
        variable = description.scalars[name].variable
        if variable.name not in start_values:
            values = [parameters.get(part.name, part.start) for part in elements(variable)]
            start_values[variable.name] = values if variable.shape else values[0]
    return start_values


def _input_table(signals: Sequence[Signal], times: Sequence[float]) -> Any:
    """Return the inputs as one table, with a row at every time at which any of them has one.

    Where one of them jumps there are two rows, which is how FMPy is told of an event.
    """
    stamps = sorted({times[0], times[-1], *(time for signal in signals for time in signal.times)})
    jumps = [signal.jumps() for signal in signals]
    rows = []
    for time in stamps:
        after = [signal.at(time) for signal in signals]
        before = [of.get(time, value) for of, value in zip(jumps, after, strict=True)]
        rows += [(time, *after)] if before == after else [(time, *before), (time, *after)]
    dtype = [(" time", float), *((s.scalar.name, type(s.values[0])) for s in signals)]
    return np.array(rows, dtype=dtype)
