"""Step an instance of a class with Mesa's conventions, and gather its tables."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

_AGENTS = "agents"
"""The output that gets the agents' reporters. Any other gets the model's."""
_STEP = "step"


def run(model: Any, steps: float, outputs: Sequence[str]) -> dict[str, Any]:
    """Step a model `steps` times, or until it is no longer `running`. Return each output's table."""
    if steps < 0 or steps != int(steps):
        raise ValueError(f"steps must be a whole number from 0, and is {steps}")
    recorder = _Reporters(model) if hasattr(model, "datacollector") else _Attributes(model)
    recorder.note(0)
    for step in range(1, int(steps) + 1):
        if not getattr(model, "running", True):
            break
        model.step()
        recorder.note(step)
    return {name: _agents(model) if name == _AGENTS else recorder.table() for name in outputs}


class _Reporters:
    """The model reporters of a Mesa DataCollector, with the step in which each row was collected."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._steps: list[int] = []

    def note(self, step: int) -> None:
        rows = max(map(len, self._model.datacollector.model_vars.values()), default=0)
        self._steps += [step] * (rows - len(self._steps))

    def table(self) -> dict[str, Any]:
        if not self._steps:
            raise ValueError(
                "the datacollector holds nothing of the model\n"
                "  give it model_reporters, and call self.datacollector.collect(self) in step()"
            )
        return {_STEP: self._steps, **self._model.datacollector.model_vars}


class _Attributes:
    """The public attributes that are numbers, at the start and after each step."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._rows: list[dict[str, Any]] = []

    def note(self, step: int) -> None:
        row = {
            name: value
            for name, value in vars(self._model).items()
            if isinstance(value, numbers.Real | np.bool_) and not name.startswith("_")
        }
        self._rows.append({_STEP: step, **row})

    def table(self) -> dict[str, Any]:
        names = dict.fromkeys(name for row in self._rows for name in row)
        return {name: [row.get(name) for row in self._rows] for name in names}


def _agents(model: Any) -> Any:
    """Return the agent reporters, with a row for each step and agent."""
    frame = model.datacollector.get_agent_vars_dataframe()
    return frame.rename_axis([_STEP, "agent"])
