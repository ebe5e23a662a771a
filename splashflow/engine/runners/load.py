"""The runner of stored datasets."""

from collections.abc import Mapping

from splashflow.engine import staging
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.plan.actions import DATA, Load
from splashflow.spec.digests import digest_path
from splashflow.store.folder import make_fresh
from splashflow.store.records import Output
from splashflow.tables import files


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
            parsed = dataset.parsed
            if dataset.large_layout:
                parsed = files.read_table(root / file, dataset.large_layout, may_be_large=True)
            table, plain = parsed[:2] if parsed else (None, False)
            return {DATA: Output(table, file, digest_path(root / file), plain)}

        return execute
