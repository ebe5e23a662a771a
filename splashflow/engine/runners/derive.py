"""The runner of the tables that a loop makes itself: its clock, slices and initial values."""

from collections.abc import Mapping

from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.plan.loops.actions import Derive
from splashflow.store.records import Output


def start(workspace: Workspace) -> Runner[Derive]:
    return DeriveRunner(workspace)


class DeriveRunner(Runner[Derive]):
    """Makes each output from the instance's number and the input tables, in memory."""

    def prepare(self, assignment: Assignment[Derive]) -> Execute:
        derive = assignment.action.derivation(assignment.batch.instances)

        def execute(instance: int, inputs: Mapping[str, Input]) -> dict[str, Output]:
            tables = {port: given.output.table or {} for port, given in inputs.items()}
            return {port: Output(table) for port, table in derive(instance, tables).items()}

        return execute
