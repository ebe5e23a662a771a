"""The runner of models that are commands."""

import contextlib
import errno
import functools
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import IO, NoReturn

from splashflow.engine import completion, descendants, staging, user_code
from splashflow.engine.batch import RunFailed, Stopped
from splashflow.engine.planned_values import PlannedValues
from splashflow.engine.processes import MOST_LOG_BYTES, CommandLauncher, describe_exit, tail
from splashflow.engine.program_files import ProgramFiles
from splashflow.engine.runners import Assignment, Execute, Runner, Workspace
from splashflow.engine.staging import Input
from splashflow.engine.success import EARLIER_SUFFIX, error_lines
from splashflow.errors import InputError
from splashflow.plan.actions import Program, Values
from splashflow.spec.checks import PIPE_FILES, file_of
from splashflow.spec.sadl import Port
from splashflow.store.folder import make_fresh
from splashflow.store.records import Output

_SECONDS_TO_SETTLE = 2.0
"""How long the outputs of a model with a `wait` must stay the same before they are read."""
_OVERSIZED_LOG_TAIL_BYTES = 1 << 20
_LEAST_FREE_BYTES = 64 * 1024
_SECONDS_BETWEEN_POLLS = 0.05
_LEAST_TIMEOUT = 1e-6


def start(workspace: Workspace) -> Runner[Program]:
    return ProgramRunner(workspace)


class ProgramRunner(Runner[Program]):
    """Writes the inputs into a fresh folder, runs the commands there, and reads the outputs.

    `commands` takes the place of the workspace's launcher for the commands of this machine.
    """

    def __init__(self, workspace: Workspace, commands: CommandLauncher | None = None) -> None:
        super().__init__(workspace)
        self._root = workspace.root
        self._launcher = workspace.launcher
        self._commands = commands or workspace.launcher
        # Most runs print nothing. Two nameless files serve them all, so no empty log is made.
        self._captures = {
            pipe: tempfile.TemporaryFile("a+b", buffering=0, dir=self._root)  # noqa: SIM115
            for pipe in ("stdout", "stderr")
        }
        self._files: dict[str, ProgramFiles] = {}
        self._launcher.logs += self._captures.values()

    def prepare(self, assignment: Assignment[Program]) -> Execute:
        node, program = assignment.batch.stream.node, assignment.action
        if node not in self._files or self._files[node].program is not program:
            try:
                self._files[node] = ProgramFiles(program, self._root)
            except InputError as error:
                raise RunFailed(str(error)) from None
        planned = PlannedValues(assignment.batch)
        return functools.partial(self._execute, assignment, self._files[node], planned)

    def failure(self, assignment: Assignment[Program], instance: int, reason: str) -> RunFailed:
        program, batch = assignment.action, assignment.batch
        inputs = assignment.inputs(instance)
        values = staging.with_upstream(program, batch.stream.values_for(instance), inputs)
        return _failure(reason, program, values, self._root / batch.run_folder(instance))

    def _execute(
        self,
        assignment: Assignment[Program],
        files: ProgramFiles,
        planned: PlannedValues,
        instance: int,
        inputs: Mapping[str, Input],
    ) -> dict[str, Output]:
        program, batch = assignment.action, assignment.batch
        run_folder = batch.run_folder(instance)
        folder = self._root / run_folder
        make_fresh(folder)
        values = staging.with_upstream(program, planned(instance), inputs)
        files.stage(values, inputs, folder)
        try:
            if program.host:
                with user_code.out_of_sight():
                    from splashflow.engine.remote import SshLauncher
                ssh = SshLauncher(self._launcher, program, batch.stream.files)
                unfinished = self._run_commands(ssh.program, values, folder, ssh)
            else:
                unfinished = self._run_commands(program, values, folder, self._commands)
            self._refuse_full_disk()
            if unfinished:
                self._fail_as_unfinished(files, values, run_folder, unfinished)
            if program.wait and not program.host:
                outputs = self._wait_for_outputs(files, values, run_folder)
            else:
                outputs = files.read(values, run_folder, folder)
            for output in outputs.values():
                if output.notes:
                    assignment.notes.update(output.notes)
            return outputs
        except (InputError, RunFailed) as error:
            self._refuse_full_disk()
            raise _failure(str(error), program, values, folder) from None

    def _run_commands(
        self, program: Program, values: Values, folder: Path, launcher: CommandLauncher
    ) -> str | None:
        """Run the commands in turn. The time limit is for all of them together.

        If one left a process that may have been writing, stop there and return the reason.
        """
        began = time.monotonic()
        lines = program.command_lines(values)
        env = program.environment(program.by_name(values)) if program.env or program.cores else {}
        reads_stdin = _uses_pipe(program.inputs, "stdin")
        writes_stdout = _uses_pipe(program.outputs, "stdout")
        opened: list[IO[bytes]] = []
        try:
            for number, words in enumerate(lines, 1):
                stdin: IO[bytes] | int = subprocess.DEVNULL
                stdout: IO[bytes] = self._captures["stdout"]
                if reads_stdin and number == 1:
                    opened.append(stdin := (folder / PIPE_FILES["stdin"]).open("rb"))
                if writes_stdout and number == len(lines):
                    opened.append(stdout := (folder / PIPE_FILES["stdout"]).open("wb"))
                pipes = (stdin, stdout, self._captures["stderr"])
                timeout = program.timeout
                if timeout:
                    timeout = max(began + timeout - time.monotonic(), _LEAST_TIMEOUT)
                try:
                    status = launcher.run(words, folder, env, pipes, timeout, program.wait)
                except (OSError, ValueError) as error:
                    raise RunFailed(f"cannot start {words[0]}: {error}") from None
                self._check_ending(program, number, status)
                if reason := completion.why_unfinished(launcher.ended, folder, program):
                    return reason
        finally:
            for file in opened:
                file.close()
            self._save_logs(program, folder)
        return None

    def _check_ending(self, program: Program, number: int, status: int | None) -> None:
        """Fail the run unless its command with this number, counted from 1, has ended well."""
        if max(map(_size, self._captures.values())) > MOST_LOG_BYTES:
            raise RunFailed(f"it printed more than the limit of {MOST_LOG_BYTES >> 20} MiB")
        if status is None:
            raise RunFailed(f"timed out after {program.timeout:g} s")
        if status not in program.success.exit_codes:
            reason = describe_exit(status)
            if len(program.commands) > 1:
                reason += f" from command {number}"
            raise RunFailed(reason)

    def _save_logs(self, program: Program, folder: Path) -> None:
        """Move whatever the commands have printed into the run's folder."""
        for pipe, capture in self._captures.items():
            size = _size(capture)
            if not size:
                continue
            name = PIPE_FILES[pipe]
            if _uses_pipe(program.outputs, pipe):
                name += EARLIER_SUFFIX
            try:
                capture.seek(size - _OVERSIZED_LOG_TAIL_BYTES if size > MOST_LOG_BYTES else 0)
                with (folder / name).open("wb") as log:
                    shutil.copyfileobj(capture, log)
            finally:
                capture.seek(0)
                capture.truncate()

    def _refuse_full_disk(self) -> None:
        """Raise OSError if the disk is full.

        A model that ignores write errors exits 0, with a number cut short that still parses.
        """
        disk = os.statvfs(self._root)
        is_superuser = os.geteuid() == 0
        free_blocks = disk.f_bfree if is_superuser else disk.f_bavail
        # Some file systems report no totals, and then their free counts mean nothing.
        out_of_space = disk.f_blocks > 0 and free_blocks * disk.f_frsize < _LEAST_FREE_BYTES
        out_of_inodes = disk.f_files != 0 and disk.f_ffree == 0
        if out_of_space or out_of_inodes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def _fail_as_unfinished(
        self, files: ProgramFiles, values: Values, run_folder: str, reason: str
    ) -> NoReturn:
        """Raise a failure with this reason, after whatever is wrong with the outputs themselves."""
        try:
            files.read(values, run_folder, self._root / run_folder)
        except (InputError, RunFailed) as error:
            reason = f"{str(error).splitlines()[0]}\n  {reason}"
        raise RunFailed(reason)

    def _wait_for_outputs(
        self, files: ProgramFiles, values: Values, run_folder: str
    ) -> dict[str, Output]:
        """Read the outputs once they are sound, and the run's files have stopped changing.

        A queue, a daemon or a slow file system may deliver them bit by bit, after the command.
        """
        program, folder = files.program, self._root / run_folder
        settle = min(program.wait, _SECONDS_TO_SETTLE)
        changed_at = time.monotonic()
        deadline, state = changed_at + program.wait, completion.state_of([folder])
        while not self._launcher.stopping.wait(_SECONDS_BETWEEN_POLLS):
            now, earlier, state = time.monotonic(), state, completion.state_of([folder])
            if state != earlier:
                changed_at = now
            if changed_at > deadline:
                raise RunFailed(
                    f"its files were still being written after a wait of {program.wait:g} s\n"
                    "  lengthen the wait of its <execution>"
                )
            if now - changed_at < settle:
                continue
            try:
                outputs = files.read(values, run_folder, folder)
            except (InputError, RunFailed):
                if now >= deadline:
                    raise
                continue
            # A writer may pause for long, as between the steps of a simulation.
            if (writer := descendants.writer_of(list(state))) is None:
                if state == completion.state_of([folder]):
                    return outputs
            elif now >= deadline:
                raise RunFailed(
                    f"{writer} was still writing its files after a wait of {program.wait:g} s\n"
                    "  lengthen the wait of its <execution>"
                )
            else:
                changed_at = min(now, deadline)
        raise Stopped


def _size(file: IO[bytes]) -> int:
    return file.seek(0, os.SEEK_END)


def _uses_pipe(ports: tuple[Port, ...], pipe: str) -> bool:
    return pipe in [port.stream for port in ports]


def _failure(reason: str, program: Program, values: Values, folder: Path) -> RunFailed:
    """Return a failure with the end of what the model printed, and the line that repeats it."""
    command = _shell_line(program, values, folder)
    excerpts = []
    for pipe in ("stdout", "stderr"):
        with contextlib.suppress(FileNotFoundError), (folder / PIPE_FILES[pipe]).open() as log:
            excerpts.append(tail(log.fileno()))
    staged = {file_of(port) for port in program.inputs}
    staged.update(str(value) for value in program.by_name(values).values())
    already_shown = "\n".join([reason, *excerpts])
    for line in error_lines(folder, staged):
        _, _, text = line.partition(": ")
        if text not in already_shown:
            excerpts.append(line)
    return RunFailed(reason, "\n".join(filter(None, excerpts)), command)


def _shell_line(program: Program, values: Values, folder: Path) -> str:
    """Return the line that runs the commands again in a shell."""
    env = program.environment(program.by_name(values))
    assignments = "".join(f"{name}={shlex.quote(value)} " for name, value in env.items())
    commands = [assignments + shlex.join(words) for words in program.command_lines(values)]
    if _uses_pipe(program.inputs, "stdin"):
        commands[0] += f" < {PIPE_FILES['stdin']}"
    line = " && ".join([f"cd {shlex.quote(str(folder))}", *commands])
    if program.host:
        line += f"  # on a copy of this folder at {program.host}"
    return line
