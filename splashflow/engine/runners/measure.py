"""The runner of responses."""

import math
from collections.abc import Mapping

import numpy as np

from splashflow.engine import user_code
from splashflow.engine.batch import RunFailed
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.mapping.reduction import Reducer
from splashflow.plan.actions import DATA, Measure
from splashflow.tables.predicates import select_rows


def start(workspace: Workspace) -> Runner[Measure]:
    return MeasureRunner(workspace)


class MeasureRunner(Runner[Measure]):
    """Reduces an output to one number, by a built-in reduction or by a user's function."""

    def prepare(self, assignment: Assignment[Measure]) -> Execute:
        measure = assignment.action
        if isinstance(measure.how, Reducer):
            reducer = measure.how
            return lambda _, inputs: _require_finite(reducer(inputs[DATA].output.table or {}))
        caller = self.workspace.caller
        function = caller.load(measure.how)
        generators = caller.generators[measure.how]

        def reduce(instance: int, inputs: Mapping[str, Input]) -> float:
            generators.seed(None)
            try:
                data = caller.argument_for(measure.port, inputs[DATA])
                if measure.where:
                    data = select_rows(data, measure.where)
                with user_code.guarded():
                    value = float(np.asarray(function(data)).item())
            finally:
                caller.clear_scratch(lambda: assignment.batch.run_folder(instance))
            return _require_finite(value)

        return lambda instance, inputs: generators.repeatably(lambda: reduce(instance, inputs))


def _require_finite(value: float) -> float:
    if not math.isfinite(value):
        raise RunFailed(f"the response is {value}")
    return value
