"""One execution of a command-line model."""

import contextlib
import errno
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

from splashflow.engine import staging
from splashflow.engine.batch import RunFailed
from splashflow.engine.processes import MOST_LOG_BYTES, Launcher, ending, tail
from splashflow.engine.remote import Remote
from splashflow.engine.staging import Input
from splashflow.engine.success import check_success, error_lines
from splashflow.errors import InputError, invalid
from splashflow.plan.actions import Program, Values
from splashflow.plan.streams import parameter_row
from splashflow.spec.checks import STREAM_FILES, file_of
from splashflow.spec.digests import digest_path
from splashflow.spec.sadl import Port
from splashflow.store.folder import make_fresh
from splashflow.store.records import Output
from splashflow.tables import files

_NEVER_WRITTEN = 1_000_000_000
"""The time stamp of an input that the model is to overwrite with its output."""
_KEPT_OF_A_FLOOD = 1 << 20
_LEAST_FREE_BYTES = 64 * 1024


class CommandRunner:
    def __init__(self, root: Path, launcher: Launcher) -> None:
        self.root = root
        self.launcher = launcher
        # Most runs print nothing. Two nameless files serve them all, so no empty log is made.
        self._captures = {
            stream: tempfile.TemporaryFile("a+b", buffering=0, dir=root)  # noqa: SIM115
            for stream in ("stdout", "stderr")
        }
        launcher.logs += self._captures.values()

    def run(
        self,
        program: Program,
        values: Values,
        inputs: Mapping[str, Input],
        place: str,
        own: Sequence[Path],
    ) -> dict[str, Output]:
        """`own` are the model's files, which go with it to another host."""
        folder = self.root / place
        make_fresh(folder)
        values = staging.with_upstream(program, values, inputs)
        self._stage(program, values, inputs, folder)
        try:
            remote = Remote(self.launcher, program, own) if program.host else None
            self._launch(
                remote.program if remote else program, values, folder, remote or self.launcher
            )
            self._refuse_full_disk()
            return self._outputs(program, place)
        except (InputError, RunFailed) as error:
            self._refuse_full_disk()
            raise failure(str(error), program, values, folder) from None

    def _outputs(self, program: Program, place: str) -> dict[str, Output]:
        """On a slow file system, they may come into sight only after the model has ended."""
        deadline = time.monotonic() + program.wait
        while True:
            try:
                check_success(program.success, self.root / place)
                return {port.name: self._collect(port, place) for port in program.outputs}
            except (InputError, RunFailed):
                if time.monotonic() >= deadline or self.launcher.stopping.wait(0.05):
                    raise

    def _stage(
        self, program: Program, values: Values, inputs: Mapping[str, Input], folder: Path
    ) -> None:
        for port in program.inputs:
            named = values.get(port.name, {})
            staging.stage_values(named, folder)
            if port.data_type == "dataset":
                staging.stage_dataset(port, inputs[port.name], folder / file_of(port), self.root)
            elif port.data_type == "parameters":
                content = files.render_table(parameter_row(named, port), port)
                staging.write(folder / file_of(port), content)
        staged = [port for port in program.inputs if port.data_type != "command_line"]
        for port in program.outputs:
            if any(file_of(port) == file_of(given) for given in staged):
                os.utime(folder / file_of(port), (_NEVER_WRITTEN, _NEVER_WRITTEN))
            if "/" in file_of(port):
                (folder / file_of(port)).parent.mkdir(parents=True, exist_ok=True)

    def _launch(
        self, program: Program, values: Values, folder: Path, launcher: Launcher | Remote
    ) -> None:
        deadline = program.timeout and time.monotonic() + program.timeout
        lines = program.command_lines(values)
        env = program.environment(program.named(values))
        with contextlib.ExitStack() as stack:
            stack.callback(self._keep_captures, program, folder)
            for index, words in enumerate(lines):
                stdin: IO[bytes] | int = subprocess.DEVNULL
                stdout: IO[bytes] = self._captures["stdout"]
                if index == 0 and _has(program.inputs, "stdin"):
                    stdin = stack.enter_context((folder / STREAM_FILES["stdin"]).open("rb"))
                if index == len(lines) - 1 and _has(program.outputs, "stdout"):
                    stdout = stack.enter_context((folder / STREAM_FILES["stdout"]).open("wb"))
                streams = (stdin, stdout, self._captures["stderr"])
                timeout = deadline and max(deadline - time.monotonic(), 1e-6)
                try:
                    status = launcher.run(words, folder, env, streams, timeout, program.wait)
                except (OSError, ValueError) as error:
                    raise RunFailed(f"cannot start {words[0]}: {error}") from None
                if any(_size(log) > MOST_LOG_BYTES for log in self._captures.values()):
                    raise RunFailed(f"it printed more than the limit of {MOST_LOG_BYTES >> 20} MiB")
                if status is None:
                    raise RunFailed(f"timed out after {program.timeout:g} s")
                if status not in program.success.exit_codes:
                    raise RunFailed(
                        ending(status) + f" from command {index + 1}" * (len(lines) > 1)
                    )

    def _keep_captures(self, program: Program, folder: Path) -> None:
        for stream, capture in self._captures.items():
            if size := _size(capture):
                name = STREAM_FILES[stream] + ".earlier" * _has(program.outputs, stream)
                try:
                    capture.seek(size - _KEPT_OF_A_FLOOD if size > MOST_LOG_BYTES else 0)
                    with (folder / name).open("wb") as log:
                        shutil.copyfileobj(capture, log)
                finally:
                    capture.seek(0)
                    capture.truncate()

    def _refuse_full_disk(self) -> None:
        """A model that ignores write errors exits 0, with a number cut short that still parses."""
        disk = os.statvfs(self.root)
        free = disk.f_bavail if os.geteuid() else disk.f_bfree
        no_room = disk.f_blocks and free * disk.f_frsize < _LEAST_FREE_BYTES
        if no_room or (disk.f_files and not disk.f_ffree):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def _collect(self, port: Port, place: str) -> Output:
        name = f"{place}/{file_of(port)}"
        path = self.root / name
        if not path.exists() or (path.is_file() and path.stat().st_mtime == _NEVER_WRITTEN):
            written = ", ".join(sorted(file.name for file in (self.root / place).iterdir()))
            remedy = f"the run's folder holds: {written or 'nothing'}"
            raise invalid(f"the model did not write {file_of(port)}", remedy)
        if files.is_opaque(port):
            return Output(None, name, digest_path(path))
        table, plain = files.read_table(path, port)
        return Output(table, name, digest_path(path), plain)


def _size(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


def _has(ports: tuple[Port, ...], stream: str) -> bool:
    return any(port.stream == stream for port in ports)


def failure(reason: str, program: Program, values: Values, folder: Path) -> RunFailed:
    """With the end of what the model printed, and the line that repeats it in a shell."""
    env = program.environment(program.named(values))
    prefix = "".join(f"{name}={shlex.quote(value)} " for name, value in env.items())
    lines = [prefix + shlex.join(words) for words in program.command_lines(values)]
    if _has(program.inputs, "stdin"):
        lines[0] += f" < {STREAM_FILES['stdin']}"
    ends = []
    for stream in ("stdout", "stderr"):
        with contextlib.suppress(FileNotFoundError), (folder / STREAM_FILES[stream]).open() as log:
            ends.append(tail(log.fileno()))
    staged = {file_of(port) for port in program.inputs} | set(
        map(str, program.named(values).values())
    )
    said = "\n".join([reason, *ends])
    ends += [line for line in error_lines(folder, staged) if line.partition(": ")[2] not in said]
    command = " && ".join([f"cd {shlex.quote(str(folder))}", *lines])
    command += f"  # on a copy of this folder at {program.host}" * bool(program.host)
    return RunFailed(reason, "\n".join(filter(None, ends)), command)
