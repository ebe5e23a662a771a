"""Decide when an FMU runs: from its element, its loop and its default experiment, in that order."""

import math

from splashflow.errors import invalid
from splashflow.fmi.description import Description
from splashflow.fmi.job import Clock
from splashflow.spec import duration
from splashflow.spec.sadl import Fmu

_MOST_STEPS = 10_000_000


def time_unit_of(description: Description) -> str:
    """Return the unit of the FMU's clock."""
    unit = duration.time_unit(description.time_unit)
    if unit is None:
        message = f'{description.path.name} counts its time in "{description.time_unit}"'
        raise invalid(message, "export it with a unit of time, such as s")
    return unit


def start_of(fmu: Fmu, description: Description) -> float:
    if fmu.start is None:
        return description.default("startTime") or 0.0
    return _time(fmu.start, description)


def clock_of(fmu: Fmu, description: Description) -> Clock:
    """Return the clock of a run, or of a period of nominal length."""
    start = start_of(fmu, description)
    length = _length(fmu, description, start)
    if length <= 0:
        raise invalid(f"the duration cannot be {length:g}", "give a length above zero")
    step = description.default_step(length) if fmu.step is None else _time(fmu.step, description)
    if not (step > 0 and length / step <= _MOST_STEPS):
        remedy = f"give one above zero, so that a run has at most {_MOST_STEPS:,} steps"
        raise invalid(f"the step cannot be {step:g}", remedy)
    return Clock(start, step, 0.0, length)


def _length(fmu: Fmu, description: Description, start: float) -> float:
    """Return how long a run or a period lasts. A loop whose step is a time decides that."""
    timeline, stop = fmu.timeline, description.default("stopTime")
    if timeline and timeline.unit:
        seconds: float = timeline.step * duration.SECONDS[timeline.unit]
        return seconds / duration.SECONDS[time_unit_of(description)]
    if fmu.duration is not None:
        return _time(fmu.duration, description)
    if timeline and fmu.step is not None:
        return _time(fmu.step, description)
    if stop is None or not start < stop < math.inf:
        message = f"{description.path.name} does not say for how long it runs"
        raise invalid(message, 'give <fmu> a duration, as in duration="1 day"')
    return stop - start


def _time(text: str, description: Description) -> float:
    """Return a number, or a length of time such as "1 hour", in the unit of the FMU's clock."""
    try:
        number = float(text)
    except ValueError:
        return duration.seconds(text) / duration.SECONDS[time_unit_of(description)]
    if not math.isfinite(number):
        raise invalid(f'"{text}" is no time', 'give a number, or a length such as "1 hour"')
    return number
