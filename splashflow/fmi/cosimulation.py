"""Step an FMU that has its own solver, and save and restore its state.

It makes the calls that FMPy's `simulate_fmu` makes. That function is not used, as it repeats a
discarded step for ever, records no text, and cannot take arrays beside other inputs.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import fmpy
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import fmi2Discard, fmi2LastSuccessfulTime, fmi2Terminated

from splashflow.errors import invalid
from splashflow.fmi.description import Description, Value, elements
from splashflow.fmi.signals import Sample, Signal, is_same_time


class Instance:
    """A co-simulation FMU that has been loaded into this process."""

    def __init__(self, description: Description, unzipped: Path) -> None:
        self.has_terminated = False
        """Whether the FMU has asked to end the simulation."""
        self._description = description
        self._fmu: Any = fmpy.instantiate_fmu(str(unzipped), description.model, "CoSimulation")
        self._arrays: dict[str, list[Any]] = {}
        """The values that each variable was last given, since an array can only be set whole."""

    def initialise(
        self,
        parameters: Mapping[str, Value],
        signals: Sequence[Signal],
        span: tuple[float, float | None],
        tolerance: float | None,
    ) -> None:
        """Start a simulation. The end of its `span` is None if it is not known."""
        experiment = {"tolerance": tolerance, "startTime": span[0], "stopTime": span[1]}
        if self._description.is_fmi2:
            self._fmu.setupExperiment(**experiment)
            experiment = {}
        self.set(parameters)
        self._fmu.enterInitializationMode(**experiment)
        self._apply(signals, span[0])
        self._fmu.exitInitializationMode()

    def simulate(
        self, times: Sequence[float], signals: Sequence[Signal], outputs: Sequence[str]
    ) -> list[Sample]:
        """Return the outputs at these times, or up to where the FMU ends the simulation."""
        jumps = sorted({time for signal in signals for time in signal.jumps()}, reverse=True)
        if self._description.has_fixed_step:
            jumps = []
        now = times[0]
        samples = [(now, self.get(outputs))]
        for wanted in times[1:]:
            # A step ends where an input jumps, so that the jump comes on time.
            stops = []
            while jumps and jumps[-1] < wanted:
                jump = jumps.pop()
                if jump > now and not (is_same_time(jump, now) or is_same_time(jump, wanted)):
                    stops.append(jump)
            for stop in (*stops, wanted):
                self._apply(signals, now)
                now = self._step(now, stop)
                if self.has_terminated:
                    kept = [sample for sample in samples if sample[0] < now]
                    return [*kept, (now, self.get(outputs))]
            samples.append((now, self.get(outputs)))
        return samples

    def set(self, values: Mapping[str, Value]) -> None:
        variables = {}
        for name, value in values.items():
            scalar = self._description.scalars[name]
            variable = variables[scalar.variable.name] = scalar.variable
            if variable.name not in self._arrays:
                self._arrays[variable.name] = [element.start for element in elements(variable)]
            self._arrays[variable.name][scalar.index] = value
        for name, variable in variables.items():
            self._accessor("set", variable)([variable.valueReference], self._arrays[name])

    def get(self, names: Sequence[str]) -> dict[str, Value]:
        arrays: dict[str, list[Any]] = {}
        values = {}
        for scalar in (self._description.scalars[name] for name in names):
            variable = scalar.variable
            if variable.name not in arrays:
                size = {"nValues": math.prod(variable.shape)} if variable.shape else {}
                getter = self._accessor("get", variable)
                arrays[variable.name] = getter([variable.valueReference], **size)
            value = arrays[variable.name][scalar.index]
            if isinstance(value, bytes):
                value = value.decode(errors="replace")
            values[scalar.name] = bool(value) if scalar.datatype == "boolean" else value
        return values

    def save(self) -> bytes:
        if self._description.is_fmi2:
            return bytes(self._fmu.serializeFMUstate(self._fmu.getFMUstate()))
        return bytes(self._fmu.serializeFMUState(self._fmu.getFMUState()))

    def restore(self, saved: bytes) -> None:
        if self._description.is_fmi2:
            self._fmu.setFMUstate(self._fmu.deSerializeFMUstate(saved))
        else:
            self._fmu.setFMUState(self._fmu.deserializeFMUState(saved))

    def close(self) -> None:
        self._fmu.terminate()
        self._fmu.freeInstance()

    def _apply(self, signals: Sequence[Signal], time: float) -> None:
        self.set({signal.scalar.name: signal.at(time) for signal in signals})

    def _step(self, now: float, until: float) -> float:
        """Take one step, and return the time that the FMU has reached."""
        try:
            outcome = self._fmu.doStep(now, until - now)
        except FMICallException as error:
            is_discarded = self._description.is_fmi2 and error.status == fmi2Discard
            if not (is_discarded and self._fmu.getBooleanStatus(fmi2Terminated)):
                remedy = "a shorter step may help" if error.status == fmi2Discard else ""
                message = f"the FMU failed in its step from time {now:g}: {error}"
                raise invalid(message, remedy) from None
            self.has_terminated = True
            return float(self._fmu.getRealStatus(fmi2LastSuccessfulTime))
        if self._description.is_fmi2:
            return until
        _, self.has_terminated, returned_early, reached = outcome
        if returned_early and not self.has_terminated:
            raise invalid(f"the FMU returned early at time {reached:g}, which it was not allowed")
        return float(reached) if self.has_terminated and now <= reached < until else until

    def _accessor(self, verb: str, variable: Any) -> Any:
        kind = variable.type
        if kind == "Enumeration":
            kind = "Integer" if self._description.is_fmi2 else "Int64"
        return getattr(self._fmu, verb + kind)
