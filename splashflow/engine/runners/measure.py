"""The runner of responses."""

import math
from collections.abc import Mapping

import numpy as np

from splashflow.engine import functions, user_code
from splashflow.engine.batch import RunFailed
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.mapping.reduction import Reducer, value_fault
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
            return lambda _, inputs: _checked(reducer(inputs[DATA].output.table or {}), measure)
        scratch = self.workspace.scratch
        function, generators = functions.load(measure.how)

        def reduce(instance: int, inputs: Mapping[str, Input]) -> float:
            generators.seed(None)
            try:
                data = scratch.argument_for(measure.port, inputs[DATA])
                if measure.where:
                    data = select_rows(data, measure.where)
                with user_code.guarded():
                    returned = function(data)
                    value = math.nan if returned is None else float(np.asarray(returned).item())
            finally:
                scratch.clear(assignment.batch, instance)
            return _checked(value, measure)

        return lambda instance, inputs: generators.repeatably(lambda: reduce(instance, inputs))


def _checked(value: float, measure: Measure) -> float:
    if fault := value_fault(value, measure.may_be_undefined):
        raise RunFailed(f"the response {fault}")
    return value
