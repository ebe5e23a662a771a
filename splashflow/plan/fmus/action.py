"""The action of an FMU. Stored failures hold it, so it keeps its module, name and field names."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from splashflow.fmi.job import Carrying, Clock, Sheet
from splashflow.plan.actions import Program, mirrored
from splashflow.spec.sadl import Fmu, Port
from splashflow.tables import series

STATE_PORT = "fmu_state"
"""The input and the output that a loop gives an FMU, to carry it from one period to the next."""


@dataclass(frozen=True)
class Simulation(Program):
    """A program that simulates an FMU. Its one command runs `fmi.driver`."""

    runner = "fmu"

    fmu: Path
    stated: Fmu
    starts_warm: bool
    clock: Clock
    """That of a run, or of a loop's first period if all have one length."""
    unit_seconds: float
    """The seconds in one unit of the FMU's time."""
    tolerance: float | None
    carrying: Carrying | None
    sheets: tuple[Sheet, ...]
    """The files that the driver writes."""

    def moved(self, mirror: Path) -> Self:
        return replace(super().moved(mirror), fmu=mirrored(self.fmu, mirror))

    def clock_of(self, period: int) -> Clock:
        """Return when it runs in a period of its loop, counted from 1."""
        timeline = self.stated.timeline
        begin, end = (period - 1) * self.clock.end, period * self.clock.end
        if timeline and timeline.is_dated:  # Months differ in length.
            first, _ = timeline.stamps(range(1, 2))
            elapsed = (timeline.stamps(range(period, period + 1)) - first) / np.timedelta64(1, "s")
            begin, end = (elapsed / self.unit_seconds).tolist()
        elif self.carrying is None:
            return self.clock
        if self.carrying is None:
            begin, end = 0.0, end - begin
        return replace(self.clock, begin=begin, end=end)


def variables_of(port: Port) -> dict[str, str]:
    """Return the FMU's variable for each field of a port, which is that of its path or its name."""
    time_field = port.time.field if port.time else None
    return {f.name: f.path or f.name for f in port.attributes if f.name != time_field}


def zero_of(clock: series.Clock, fmu: Fmu) -> float:
    """Return the position on a series' clock at which the FMU's time is 0."""
    return replace(clock, numeric=False).position(fmu.epoch or "") if clock.dated else 0.0
