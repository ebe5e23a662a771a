"""A model's commands on another machine, through the system's ssh and the user's own configuration.

One ssh call sends the run's folder, runs one command, and brings the folder back. Its standard input
stays open meanwhile, and when that closes for any reason, the far side ends the command.
"""

import contextlib
import os
import re
import secrets
import shlex
import shutil
import tarfile
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

from splashflow.engine import shipping
from splashflow.engine.batch import RunFailed, Stopped
from splashflow.engine.processes import GRACE_SECONDS, Launcher, tail
from splashflow.plan.actions import Program

_SSH_FAILED = 255
_PAUSES = (0.5, 2, 8)
_HOPELESS = re.compile("Host key verification failed|Permission denied|Bad configuration")
_SCRIPT = """\
mkdir -m 700 {place} && cd {place} || exit 1
here=$PWD
trap 'cd /; rm -rf "$here"' EXIT
trap 'exit 1' HUP PIPE
head -c {size} | tar xof - || exit 1
exec 3<&0
(cd run && exec setsid env {command}) < in > out 2> err 3<&- &
job=$!
(read -r _ <&3; kill -TERM -$job; sleep {grace}; kill -KILL -$job) > /dev/null 2>&1 &
guard=$!
wait $job
echo $? > status
kill $guard 2> /dev/null
i=0; while [ $i -lt {linger} ] && kill -0 -$job 2> /dev/null; do sleep 1; i=$((i + 1)); done
kill -KILL -$job 2> /dev/null
tar chf - run out err status
"""
# Each worker has its own connection, as a server allows few sessions on one.
_CONNECTIONS = f"{tempfile.gettempdir()}/splashflow-{secrets.token_hex(6)}"


class Remote:
    """Stands in for the launcher, for one execution."""

    def __init__(self, launcher: Launcher, program: Program, files: Sequence[Path]) -> None:
        self._launcher, self._host = launcher, program.host or ""
        self._place = Path(program.workdir, f"splashflow-{secrets.token_hex(8)}")
        self._files = shipping.by_mirrored_name(files, Path("files"))
        self.program = replace(
            program, folder=shipping.mirrored(program.folder, self._place / "files")
        )
        """With its paths as they are over there."""

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        streams: tuple[IO[bytes] | int, IO[bytes], IO[bytes]],
        timeout: float | None,
        linger: float = 0,
    ) -> int | None:
        with tempfile.NamedTemporaryFile() as empty, tempfile.TemporaryDirectory() as scratch:
            stdin = empty if isinstance(streams[0], int) else streams[0]
            sent = shipping.pack({"run": folder, "in": Path(stdin.name), **self._files})
            command = shlex.join([*(f"{name}={value}" for name, value in env.items()), *words])
            if not self._with_retries(command, sent, Path(scratch), timeout, linger):
                return None
            shutil.copytree(Path(scratch, "run"), folder, dirs_exist_ok=True)
            for name, stream in zip(("out", "err"), streams[1:], strict=True):
                with Path(scratch, name).open("rb") as printed:
                    shutil.copyfileobj(printed, stream)
                stream.flush()
            return int(Path(scratch, "status").read_text())

    def _with_retries(
        self, command: str, sent: bytes, scratch: Path, timeout: float | None, linger: float
    ) -> bool:
        """False after a time-out. Each try has a folder of its own, as the last may still be in use."""
        for attempt, pause in enumerate((*_PAUSES, None)):
            place = f"{self._place}-{attempt}-{time.monotonic_ns()}"
            script = _SCRIPT.format(
                place=shlex.quote(place),
                size=len(sent),
                command=command.replace(str(self._place), place),
                grace=int(GRACE_SECONDS),
                linger=round(linger + 0.49),
            )
            with (
                tempfile.TemporaryFile() as back,
                tempfile.TemporaryFile() as said,
                _held_open(sent) as stdin,
            ):
                status = self._launcher.run(
                    self._ssh(script), scratch, {}, (stdin, back, said), timeout
                )
                if status is None:
                    return False
                if status == 0:
                    return self._unpack(back, scratch)
                why = tail(said.fileno()) or "the connection was lost"
            if status != _SSH_FAILED or pause is None or _HOPELESS.search(why):
                break
            if self._launcher.stopping.wait(pause):
                raise Stopped
        raise RunFailed(
            f'cannot run it on {self._host}: {why}\n  see that "ssh {self._host} true" works unprompted'
        )

    def _unpack(self, back: IO[bytes], scratch: Path) -> bool:
        back.seek(0)
        try:
            shipping.unpack(back.read(), scratch)
        except tarfile.TarError as error:
            raise RunFailed(
                f"cannot read what {self._host} sent back: {error}\n  its shell must print nothing as it starts"
            ) from None
        return True

    def _ssh(self, script: str) -> list[str]:
        path = f"{_CONNECTIONS}-{abs(hash(self._host)):x}"
        shared = ("ControlMaster=auto", f"ControlPath={path}", "ControlPersist=20")
        options = (f"-o{option}" for option in ("BatchMode=yes", "ServerAliveInterval=15", *shared))
        return ["ssh", "-T", *options, "--", self._host, f"sh -c {shlex.quote(script)}"]


@contextlib.contextmanager
def _held_open(content: bytes) -> Iterator[int]:
    """A pipe that gives this content, and then stays silent."""
    reading, writing = os.pipe()
    finished = threading.Event()

    def feed() -> None:
        with contextlib.suppress(BrokenPipeError), open(writing, "wb") as pipe:  # noqa: PTH123
            pipe.write(content)
            pipe.flush()
            finished.wait()

    threading.Thread(target=feed, daemon=True).start()
    try:
        yield reading
    finally:
        finished.set()
        os.close(reading)
