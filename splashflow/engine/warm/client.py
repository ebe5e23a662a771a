"""A worker's handle on a fork server, and on the processes that it forks."""

import contextlib
import json
import math
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from multiprocessing.connection import wait
from pathlib import Path
from typing import IO, Any

from splashflow.engine.batch import Stopped
from splashflow.engine.processes import LocalLauncher, Pipes, describe_exit
from splashflow.engine.warm.messages import Unfit, receive, send
from splashflow.engine.warm.script_run import Run
from splashflow.engine.warm.scripts import Import, Script, as_script, first_search_folder
from splashflow.plan.imports import is_library

# It leaves no name in the main module, which becomes the script's. Our own imports see only the
# standard library and splashflow, so that no file of the user's can stand in for one of them.
_SERVER_CODE = """(lambda: exec('''
import sys
path, loaded = sys.path[:], set(sys.modules)
channel, sys.path[:] = int(sys.argv.pop()), sys.argv.pop().split("\\\\n")
from splashflow.engine.warm.server import main
main(channel, path, loaded)
''', {}))()"""
_SECONDS_BETWEEN_POLLS = 0.1
_LONGEST_WAIT = 3600.0
_MODULE_SUFFIXES = (".py", ".pyc", ".so")


class ForkServer:
    """A process that has imported a script's libraries, and forks for each of its runs.

    It is made for a first run, with that run's folder and added environment. Raises `Unfit` if the
    libraries cannot be shared, or take longer than `timeout` to import.
    """

    def __init__(
        self,
        local: LocalLauncher,
        script: Script,
        imports: Sequence[Import],
        folder: Path,
        env: Mapping[str, str],
        timeout: float | None,
    ) -> None:
        self.env = dict(env)
        """What was added to its environment."""
        self._connection, server_end = socket.socketpair()
        with (
            server_end,
            tempfile.TemporaryDirectory(prefix="splashflow-") as scratch,
            tempfile.TemporaryFile("a+b") as stdout,
            tempfile.TemporaryFile("a+b") as stderr,
        ):
            # A library that remembers this folder finds it gone, and cannot spoil a finished run.
            self._folder = Path(scratch).resolve()
            for entry in folder.iterdir():
                (self._folder / entry.name).symlink_to(entry)
            self._process = self._start(local, script, server_end.fileno(), stdout, stderr)
            server_end.close()
            try:
                send(self._connection, (self._first_search_entry(script, folder), imports))
                self._search_path, modules, variables = self._wait_until_ready(local, timeout)
            except BaseException:
                self.close()
                raise
            self._printed = [_content(stdout), _content(stderr)]
        self.modules: set[str] = modules
        """The top-level modules that it has loaded, beyond those of a bare interpreter."""
        self.variables_read: set[str] = variables
        """The environment variables that the libraries looked up."""
        self._user_entries = [entry for entry in self._search_path if not is_library(Path(entry))]
        self._user_entries += [""] if "" in self._search_path else []

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def hidden_module(self, folder: Path) -> str | None:
        """Return a loaded module in place of which a cold run in `folder` would find the user's."""
        for entry in self._user_entries:
            place = folder / self._moved(entry, folder)
            for name in os.listdir(place) if place.is_dir() else ():  # noqa: PTH208 - it is faster
                module = name.partition(".")[0]
                if module in self.modules and (
                    name.endswith(_MODULE_SUFFIXES) or (place / name / "__init__.py").exists()
                ):
                    return module
        return None

    def fork(
        self, words: Sequence[str], folder: Path, env: Mapping[str, str], pipes: Pipes
    ) -> "Fork":
        """Start a run of the script. This is a `processes.Starter`."""
        script = as_script(words)
        assert script is not None
        search_path = [self._moved(entry, folder) for entry in self._search_path]
        run = Run(
            list(words),
            script.kind,
            script.target,
            script.arguments,
            str(folder),
            dict(env),
            search_path,
        )
        stdin, stdout, stderr = pipes
        with contextlib.ExitStack() as stack:
            if isinstance(stdin, int):
                stdin = stack.enter_context(Path(os.devnull).open("rb"))
            descriptors = [stdin.fileno(), stdout.fileno(), stderr.fileno()]
            for descriptor, printed in zip(descriptors[1:], self._printed, strict=True):
                if printed:
                    os.write(descriptor, printed)
            send(self._connection, tuple(run), descriptors)
        answer, pid = _next_answer(self._connection)
        if answer != "started":
            raise ChildProcessError("the process that has imported its libraries could not fork")
        return Fork(pid, self._connection)

    def close(self) -> None:
        self._connection.close()
        self._process.kill()
        self._process.wait()

    def _start(
        self,
        local: LocalLauncher,
        script: Script,
        channel: int,
        stdout: IO[bytes],
        stderr: IO[bytes],
    ) -> subprocess.Popen[bytes]:
        """Start the server in our own process group, so that it ends with a worker."""
        standard = Path(json.__file__).parents[1]
        own_path = [standard, standard / "lib-dynload", Path(__file__).parents[3]]
        code = ["-c", _SERVER_CODE, "\n".join(map(str, own_path)), str(channel)]
        return subprocess.Popen(
            [sys.executable, *script.flags, *code],
            cwd=self._folder,
            env={**os.environ, **self.env},
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            pass_fds=[channel, *local.inherited],
        )

    def _first_search_entry(self, script: Script, folder: Path) -> str:
        if script.kind == "-c":
            return ""
        first, folder = first_search_folder(script, folder.resolve()), folder.resolve()
        if first.is_relative_to(folder):
            return str(self._folder / first.relative_to(folder))
        return str(first)

    def _moved(self, entry: str, folder: Path) -> str:
        """Return an entry of the server's search path as it is for a run in `folder`."""
        if entry.startswith(str(self._folder)):
            return str(folder.resolve()) + entry.removeprefix(str(self._folder))
        return entry

    def _wait_until_ready(self, local: LocalLauncher, timeout: float | None) -> Any:
        deadline = time.monotonic() + (timeout or math.inf)
        while not wait([self._connection], _SECONDS_BETWEEN_POLLS):
            if local.stopping.is_set():
                raise Stopped
            if time.monotonic() > deadline:
                raise Unfit("importing its libraries ahead of the script timed out")
        answer, details = _next_answer(self._connection)
        if answer == "ready":
            return details
        if answer == "unfit":
            raise Unfit(details)
        ending = describe_exit(self._process.wait())
        raise Unfit(f"the process that was to import its libraries ended with {ending}")


class Fork:
    """A running script, which is its server's child and not ours. It fits `processes.Started`."""

    def __init__(self, pid: int, connection: socket.socket) -> None:
        self.pid = pid
        self._connection = connection
        self._status: int | None = None
        self._reading = threading.Lock()

    def poll(self) -> int | None:
        if self._reading.acquire(blocking=False):
            try:
                self._read_status(0)
            finally:
                self._reading.release()
        return self._status

    def wait(self, timeout: float | None = None) -> int:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with self._reading:
            while self._status is None and (left := deadline - time.monotonic()) > 0:
                self._read_status(min(left, _LONGEST_WAIT))
        if self._status is None:
            raise subprocess.TimeoutExpired(sys.executable, timeout or 0)
        return self._status

    def _read_status(self, seconds: float) -> None:
        if self._status is None and wait([self._connection], seconds):
            answer, status = _next_answer(self._connection)
            # With its server gone, no one can tell how the script ends.
            self._status = status if answer == "ended" else -signal.SIGKILL


def _next_answer(connection: socket.socket) -> tuple[str, Any]:
    """Return a server's next answer, which is "gone" if it has died."""
    try:
        (answer, details), _ = receive(connection)
    except EOFError:
        return "gone", None
    return answer, details


def _content(file: IO[bytes]) -> bytes:
    file.seek(0)
    return file.read()
