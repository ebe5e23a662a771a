"""What the driver is to do in one run. It finds this in the run's folder, as fmu.json.

Variables have the FMU's own names here, and times are in the unit of its own clock.
"""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from splashflow.fmi.description import Value

JOB_FILE = "fmu.json"
FAILURE_FILE = "fmu.failure"
"""Where the driver says why a run has failed."""
UNZIPPED = "fmu.unzipped"
STATE_BEFORE, STATE_AFTER = "before.state", "after.state"
"""The files by which a loop carries the FMU from one period to the next."""

Carrying = Literal["saved", "replay"]
"""How a loop carries the FMU: by its serialised state, or by repeating the earlier periods."""


@dataclass(frozen=True)
class Clock:
    """When the FMU runs. `begin` and `end` count from `start`, where its first period begins."""

    start: float
    step: float
    begin: float
    end: float

    @property
    def has_whole_steps(self) -> bool:
        steps = (self.begin / self.step, self.end / self.step)
        return all(math.isclose(count, round(count), rel_tol=1e-12) for count in steps)

    def times(self) -> list[float]:
        """Return the times at which outputs are taken. The last step may be a shorter one."""
        if self.has_whole_steps:
            # Counting from the very start gives a loop the same steps as one long run, to the bit.
            numbers = range(round(self.begin / self.step), round(self.end / self.step) + 1)
            return [self.start + number * self.step for number in numbers]
        steps = math.ceil((self.end - self.begin) / self.step * (1 - 1e-12))
        first = self.start + self.begin
        return [*(first + number * self.step for number in range(steps)), self.start + self.end]


@dataclass(frozen=True)
class Period:
    """A stretch of a simulation, with all that the FMU is given in it. Outside a loop there is one."""

    clock: Clock
    parameters: dict[str, Value]
    inputs: dict[str, tuple[list[float], list[Value]]]
    """The times and the values of each input."""

    @classmethod
    def from_json(cls, parts: dict[str, Any]) -> "Period":
        return cls(Clock(**parts["clock"]), parts["parameters"], parts["inputs"])


@dataclass(frozen=True)
class Sheet:
    """One output port's CSV file. Without a time field, it has only the last values."""

    file: str
    variables: dict[str, str]
    """The variable of each field."""
    time_field: str | None
    time_scale: float
    """One unit of its stamps, in the FMU's time."""


@dataclass(frozen=True)
class Job:
    """An FMU, what to simulate, and what to write."""

    fmu: str
    period: Period
    tolerance: float | None
    outputs: list[Sheet]
    origin: float
    """The time from which the outputs' stamps count."""
    seeds: list[str]
    """The parameters that take seeds."""
    may_terminate: bool
    carrying: Carrying | None

    @property
    def recorded(self) -> list[str]:
        """The variables of all outputs."""
        return list(dict.fromkeys(v for sheet in self.outputs for v in sheet.variables.values()))

    def write(self, path: Path) -> None:
        path.write_text(json.dumps(self, default=vars))

    @classmethod
    def read(cls, path: Path) -> "Job":
        parts = json.loads(path.read_bytes())
        parts["period"] = Period.from_json(parts["period"])
        parts["outputs"] = [Sheet(**sheet) for sheet in parts["outputs"]]
        return cls(**parts)
