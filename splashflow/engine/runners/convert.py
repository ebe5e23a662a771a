"""The runner of mappers."""

from collections import Counter
from collections.abc import Mapping

from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.plan.actions import Convert
from splashflow.store.records import Output


def start(workspace: Workspace) -> Runner[Convert]:
    return ConvertRunner(workspace)


class ConvertRunner(Runner[Convert]):
    """Makes each output of a mapper from its input tables, in memory."""

    def prepare(self, assignment: Assignment[Convert]) -> Execute:
        def execute(instance: int, inputs: Mapping[str, Input]) -> dict[str, Output]:
            tables = {port: given.output.table or {} for port, given in inputs.items()}
            outputs = {}
            for port, pipeline in assignment.action.pipelines.items():
                notes: Counter[str] = Counter()
                outputs[port] = Output(pipeline(tables, notes), notes=notes)
                assignment.notes.update(notes)
            return outputs

        return execute
