"""The runner of FMUs. It writes a job for `fmi.driver`, and runs that as any other program."""

import contextlib
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from splashflow.engine.batch import RunFailed
from splashflow.engine.descendants import Leftover
from splashflow.engine.fmu_jobs import job_for
from splashflow.engine.processes import LocalLauncher, Pipes
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.runners.program import ProgramRunner
from splashflow.engine.staging import Input, with_upstream
from splashflow.engine.warm.client import ForkServer
from splashflow.engine.warm.messages import Unfit
from splashflow.engine.warm.scripts import as_script
from splashflow.fmi.job import FAILURE_FILE, JOB_FILE, UNZIPPED, Job
from splashflow.plan.actions import Program
from splashflow.plan.fmus.action import STATE_PORT, Simulation
from splashflow.store.records import Output

_PRELOADED = [
    (module, ())
    for module in (
        "fmpy.validation",
        "lxml.etree",
        "zipfile",
        "splashflow.fmi.cosimulation",
        "splashflow.fmi.exchange",
        "splashflow.fmi.state",
    )
]
_MOST_SERVERS = 4


def start(workspace: Workspace) -> Runner[Simulation]:
    return FmuRunner(workspace)


class FmuRunner(Runner[Simulation]):
    """Runs each simulation in a process of its own."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._launcher = _DriverLauncher(workspace.launcher)
        self._programs = ProgramRunner(workspace, self._launcher)

    def prepare(self, assignment: Assignment[Simulation]) -> Execute:
        simulation = assignment.action
        execute_driver = self._programs.prepare(_of_driver(assignment))

        def execute(instance: int, inputs: Mapping[str, Input]) -> dict[str, Output] | float:
            values = with_upstream(simulation, assignment.batch.stream.values_for(instance), inputs)
            self._launcher.job = job_for(simulation, instance, values, inputs)
            self._launcher.starts_warm = simulation.starts_warm
            return execute_driver(instance, inputs)

        return execute

    def failure(self, assignment: Assignment[Simulation], instance: int, reason: str) -> RunFailed:
        return self._programs.failure(_of_driver(assignment), instance, reason)


def _of_driver(assignment: Assignment[Simulation]) -> Assignment[Program]:
    """Return the assignment with no input that is a file, but the state. The job has all others."""
    ports = [
        port if port.name == STATE_PORT else port.model_copy(update={"data_type": "command_line"})
        for port in assignment.action.inputs
        if port.name == STATE_PORT or port.data_type != "dataset"
    ]
    driver = replace(assignment.action, inputs=tuple(ports))
    return Assignment(
        driver, assignment.batch, assignment.inputs, assignment.reducers, assignment.notes
    )


class _DriverLauncher:
    """Puts a job into the run's folder, and starts the driver on it. It is a `CommandLauncher`.

    Importing FMPy takes longer than many simulations, so the driver is forked from a process that
    has done so. The FMU is loaded only after the fork, so no run can affect another.
    """

    def __init__(self, local: LocalLauncher) -> None:
        self.job: Job | None = None
        self.starts_warm = True
        self.ended: list[Leftover] = []
        self._local = local
        self._servers: dict[frozenset[tuple[str, str]], ForkServer | None] = {}
        """The server for each environment, or None if it could not be started."""

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        pipes: Pipes,
        timeout: float | None,
        linger: float = 0,
    ) -> int | None:
        assert self.job is not None
        server = self._server(words, folder, env) if self.starts_warm else None
        self.job.write(folder / JOB_FILE)
        starter = server.fork if server else None
        status = self._local.run(words, folder, env, pipes, timeout, linger, starter)
        self.ended = self._local.ended
        if status != 0:
            shutil.rmtree(folder / UNZIPPED, ignore_errors=True)  # A crash leaves it behind.
        if status and (folder / FAILURE_FILE).exists():
            raise RunFailed((folder / FAILURE_FILE).read_text("utf-8"))
        return status

    def _server(
        self, words: Sequence[str], folder: Path, env: Mapping[str, str]
    ) -> ForkServer | None:
        key, script = frozenset(env.items()), as_script(words)
        if (server := self._servers.get(key)) and not server.is_alive:
            server.close()
            del self._servers[key]
        has_room = len(self._servers) < _MOST_SERVERS
        if key not in self._servers and has_room and script and sys.platform == "linux":
            self._servers[key] = None
            with contextlib.suppress(Unfit):
                self._servers[key] = ForkServer(self._local, script, _PRELOADED, folder, env, None)
        return self._servers.get(key)
