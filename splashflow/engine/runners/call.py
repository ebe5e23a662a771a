"""The runner of models that are Python functions."""

from collections.abc import Mapping

from splashflow.engine import functions, scalars
from splashflow.engine.batch import Outcome, Stopped
from splashflow.engine.objects import SteppedClass
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.engine.vectorised import Vectorised
from splashflow.plan.actions import Call
from splashflow.store.records import Output


def start(workspace: Workspace) -> Runner[Call]:
    return CallRunner(workspace)


class CallRunner(Runner[Call]):
    """Calls a function once for each instance, or once for the batch if it is vectorised."""

    def prepare(self, assignment: Assignment[Call]) -> Execute:
        model, batch, caller = assignment.action, assignment.batch, self.workspace.caller
        with functions.environment(model.fixed_environment()):
            function = caller.load(model.function)
        if isinstance(function, SteppedClass):
            function.for_model(model)
        if model.vectorised:
            return Vectorised(caller, model, function, batch, assignment.inputs)

        def execute(instance: int, inputs: Mapping[str, Input]) -> dict[str, Output]:
            values = batch.stream.values_for(instance)
            return caller.run(model, function, values, inputs, lambda: batch.run_folder(instance))

        return execute

    def run_in_bulk(self, assignment: Assignment[Call]) -> Outcome | None:
        model, batch, caller = assignment.action, assignment.batch, self.workspace.caller
        if not caller.is_simple.get(model.function) or not scalars.suits(model, batch):
            return None
        outcome = scalars.run(caller, model, batch, assignment.reducers)
        caller.is_simple[model.function] = outcome is not None
        self.workspace.take_printed()  # or it would be shown with some later failure
        if self.workspace.launcher.stopping.is_set():
            raise Stopped
        return outcome
