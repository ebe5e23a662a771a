"""An FMU's inputs as functions of time, and its outputs as files."""

import bisect
import csv
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from splashflow.fmi.description import Description, Scalar, Value
from splashflow.fmi.job import Period, Sheet

Sample = tuple[float, dict[str, Value]]
"""A time, and the value of each output then."""


def is_same_time(first: float, second: float) -> bool:
    """Whether two times differ only by rounding. A clock may count seconds since 1970."""
    return math.isclose(first, second, rel_tol=1e-13)


@dataclass(frozen=True)
class Signal:
    """The values of one input over time. Beyond its ends, the nearest value holds."""

    scalar: Scalar
    times: Sequence[float]
    values: Sequence[Value]

    def at(self, time: float) -> Value:
        """Return its value just after a time. A continuous input is interpolated, as FMPy does."""
        later = bisect.bisect_right(self.times, time)
        while later < len(self.times) and is_same_time(self.times[later], time):
            later += 1
        if later in (0, len(self.times)) or not self.scalar.is_continuous:
            return self.values[max(later - 1, 0)]
        end, begin = self.times[later], self.times[later - 1]
        weight = min((end - time) / (end - begin), 1)
        return weight * float(self.values[later - 1]) + (1 - weight) * float(self.values[later])

    def jumps(self) -> dict[float, Value]:
        """Return the times at which it jumps, each with the value just before.

        A continuous input jumps where two rows have one time.
        """
        jumps: dict[float, Value] = {}
        rows = zip(self.times, self.values, strict=True)
        for (earlier, before), (time, after) in itertools.pairwise(rows):
            if before != after and (earlier == time or not self.scalar.is_continuous):
                jumps.setdefault(time, before)
        return jumps


def signals_of(period: Period, description: Description) -> list[Signal]:
    return [Signal(description.scalars[name], *rows) for name, rows in period.inputs.items()]


def write_samples(sheet: Sheet, samples: Sequence[Sample], origin: float) -> None:
    """Write a port's series, with stamps that count from `origin`, or else its last values."""
    with Path(sheet.file).open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        if sheet.time_field is None:
            writer.writerows([sheet.variables, _cells(sheet, samples[-1][1])])
            return
        writer.writerow([sheet.time_field, *sheet.variables])
        for time, values in samples:
            # This drops the noise of binary fractions, so that where="time = 0.3" finds its row.
            stamp = f"{(time - origin) / sheet.time_scale:.14g}"
            writer.writerow([stamp, *_cells(sheet, values)])


def _cells(sheet: Sheet, values: Mapping[str, Value]) -> list[str]:
    cells = [values[name] for name in sheet.variables.values()]
    return [str(cell).lower() if isinstance(cell, bool) else str(cell) for cell in cells]
