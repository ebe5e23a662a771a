"""Run a model's commands on another machine, with the system's ssh and the user's configuration.

One ssh call sends the run's folder, runs one command, and brings the folder back. Its standard input
carries our script, and then the folder. It stays open meanwhile, and when that closes for any reason,
the far side ends the command.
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
from pathlib import Path
from typing import IO

from splashflow.engine import shipping
from splashflow.engine.batch import RunFailed, Stopped
from splashflow.engine.descendants import MARK, Leftover
from splashflow.engine.processes import GRACE_SECONDS, LEAST_LINGER, LocalLauncher, Pipes, tail
from splashflow.plan.actions import HASH_SEED, Program

_SSH_FAILED = 255
"""The exit status of ssh when the fault is its own, and not the command's."""
_RETRY_PAUSES = (0.5, 2, 8)
_PERMANENT_ERROR = re.compile("Host key verification failed|Permission denied|Bad configuration")
# What the host runs. It unpacks the archive from standard input, and starts the command beside a guard
# that ends it when standard input closes. Then it prints an archive of the results. The braces keep a
# script that arrives in part from running at all.
_SCRIPT = """\
{{
mkdir -m 700 {folder} && cd {folder} || exit 1
here=$PWD
trap 'cd /; rm -rf "$here"' EXIT
trap 'exit 1' HUP PIPE
head -c {size} | tar xof - || exit 1
exec 3<&0
family() {{ grep -lsF "{mark}=$here" /proc/[0-9]*/environ | cut -d/ -f3; }}
left() {{
for p in $(family); do
case $(readlink /proc/$p/cwd) in "$(pwd -P)"/*) cat /proc/$p/comm ;; esac
done 2> /dev/null
}}
(cd run && exec setsid env "{mark}=$here" {command}) < in > out 2> err 3<&- &
job=$!
end() {{ kill -$1 -$job $(family); }} 2> /dev/null
(read -r _ <&3; end TERM; sleep {grace}; end KILL) > /dev/null 2>&1 &
guard=$!
wait $job
echo $? > status
kill $guard 2> /dev/null
i=0; while left > left; [ -s left ] && [ $i -lt {linger} ]; do sleep 1; i=$((i + 1)); done
end KILL
tar chf - run out err status left
}}
"""
# All that the login shell sees. Its plain quotes mean the same to sh, csh and fish. dd reads a byte at
# a time, so that it takes nothing of the archive.
_BOOTSTRAP = """sh -c 'eval "$(dd bs=1 count={size} 2> /dev/null)"'"""
# Each worker has its own connection, as a server allows few sessions on one.
# It is not in TMPDIR, which on macOS leaves too little of a socket's 104 bytes.
_CONTROL_PATH = f"/tmp/splashflow-{secrets.token_hex(6)}"


class SshLauncher:
    """The `CommandLauncher` for one execution on a program's host.

    `files` are the model's files, which are sent along with each command.
    """

    def __init__(self, local: LocalLauncher, program: Program, files: Sequence[Path]) -> None:
        self.ended: list[Leftover] = []
        self._local = local
        self._host = program.host or ""
        self._remote_folder = Path(program.workdir, f"splashflow-{secrets.token_hex(8)}")
        self._files = shipping.by_mirrored_name(files, Path("files"))
        self.program = program.moved(self._remote_folder / "files")
        """The program with its paths as they are on the host."""

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        pipes: Pipes,
        timeout: float | None,
        linger: float = 0,
    ) -> int | None:
        """Run a command on a copy of `folder`, and copy that back. See `CommandLauncher.run`."""
        stdin, stdout, stderr = pipes
        with tempfile.NamedTemporaryFile() as empty, tempfile.TemporaryDirectory() as scratch:
            stdin_file = empty if isinstance(stdin, int) else stdin
            archive = shipping.pack({"run": folder, "in": Path(stdin_file.name), **self._files})
            assignments = [f"{name}={value}" for name, value in (HASH_SEED | dict(env)).items()]
            command = shlex.join([*assignments, *words])
            if not self._run_with_retries(command, archive, Path(scratch), timeout, linger):
                return None
            shutil.copytree(Path(scratch, "run"), folder, dirs_exist_ok=True)
            for name, pipe in (("out", stdout), ("err", stderr)):
                with Path(scratch, name).open("rb") as printed:
                    shutil.copyfileobj(printed, pipe)
                pipe.flush()
            names = Path(scratch, "left").read_text(errors="replace").splitlines()
            self.ended = [Leftover(name) for name in names]
            return int(Path(scratch, "status").read_text())

    def _run_with_retries(
        self, command: str, archive: bytes, scratch: Path, timeout: float | None, linger: float
    ) -> bool:
        """Run the command, and unpack its results into `scratch`. Return False if it timed out.

        It is tried again if the connection fails in a way that may pass.
        """
        for attempt, pause in enumerate((*_RETRY_PAUSES, None)):
            # Each attempt has a folder of its own, as the last one's may still be in use.
            folder = f"{self._remote_folder}-{attempt}-{time.monotonic_ns()}"
            script = _SCRIPT.format(
                folder=shlex.quote(folder),
                size=len(archive),
                command=command.replace(str(self._remote_folder), folder),
                grace=int(GRACE_SECONDS),
                mark=MARK,
                linger=round(max(linger, LEAST_LINGER) + 0.49),  # up to whole seconds
            )
            encoded = os.fsencode(script)
            with (
                tempfile.TemporaryFile() as reply,
                tempfile.TemporaryFile() as errors,
                _held_open(encoded + archive) as stdin,
            ):
                pipes = (stdin, reply, errors)
                words = self._ssh_command(_BOOTSTRAP.format(size=len(encoded)))
                status = self._local.run(words, scratch, {}, pipes, timeout)
                if status is None:
                    return False
                if status == 0:
                    self._unpack(reply, scratch)
                    return True
                reason = tail(errors.fileno()) or "the connection was lost"
            if status != _SSH_FAILED or pause is None or _PERMANENT_ERROR.search(reason):
                break
            if self._local.stopping.wait(pause):
                raise Stopped
        raise RunFailed(
            f"cannot run it on {self._host}: {reason}\n"
            f'  see that "ssh {self._host} true" works unprompted'
        )

    def _unpack(self, reply: IO[bytes], scratch: Path) -> None:
        reply.seek(0)
        try:
            shipping.unpack(reply.read(), scratch)
        except tarfile.TarError as error:
            raise RunFailed(
                f"cannot read what {self._host} sent back: {error}\n"
                "  its shell must print nothing as it starts"
            ) from None

    def _ssh_command(self, command: str) -> list[str]:
        control = f"{_CONTROL_PATH}-{abs(hash(self._host)):x}"
        options = [
            "-oBatchMode=yes",
            "-oServerAliveInterval=15",
            "-oControlMaster=auto",
            f"-oControlPath={control if os.access('/tmp', os.W_OK) else 'none'}",
            "-oControlPersist=20",
        ]
        return ["ssh", "-T", *options, "--", self._host, command]


@contextlib.contextmanager
def _held_open(content: bytes) -> Iterator[int]:
    """Yield the reading end of a pipe that gives this content, and then stays open."""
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
