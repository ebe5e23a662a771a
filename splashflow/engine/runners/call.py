"""The runner of models that are Python functions."""

from splashflow.engine.functions import ModelCaller
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.vectorised import Vectorised
from splashflow.plan.actions import Call


def start(workspace: Workspace) -> Runner[Call]:
    return CallRunner(workspace)


class CallRunner(Runner[Call]):
    """Calls a function once for each instance, or once for the batch if it is vectorised."""

    def prepare(self, assignment: Assignment[Call]) -> Execute:
        caller = ModelCaller(assignment.action, assignment.batch, self.workspace.scratch)
        if assignment.action.vectorised:
            return Vectorised(caller, assignment.inputs)
        return caller.run
