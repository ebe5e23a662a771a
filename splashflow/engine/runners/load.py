"""The runner of stored datasets."""

from collections.abc import Mapping

from splashflow.engine import staging
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.plan.actions import DATA, Load
from splashflow.spec.digests import digest_path
from splashflow.store.folder import make_fresh
from splashflow.store.records import Output


def start(workspace: Workspace) -> Runner[Load]:
    return LoadRunner(workspace)


class LoadRunner(Runner[Load]):
    """Copies a dataset's file into a run folder, and passes on the table that planning parsed."""

    def prepare(self, assignment: Assignment[Load]) -> Execute:
        dataset, root = assignment.action, self.workspace.root

        def execute(instance: int, inputs: Mapping[str, Input]) -> dict[str, Output]:
            run_folder = assignment.batch.run_folder(instance)
            file = f"{run_folder}/{dataset.path.name}"
            make_fresh(root / run_folder)
            staging.copy(dataset.path, root / file)
            table, plain = dataset.parsed[:2] if dataset.parsed else (None, False)
            return {DATA: Output(table, file, digest_path(root / file), plain)}

        return execute
