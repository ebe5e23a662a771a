"""The `CommandLauncher` that starts Python scripts warm, once each has passed its check."""

import contextlib
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from splashflow.engine.descendants import Leftover
from splashflow.engine.processes import LocalLauncher, Pipes
from splashflow.engine.warm.client import ForkServer
from splashflow.engine.warm.messages import Unfit
from splashflow.engine.warm.scripts import Import, Opening, Script, as_script, opening_of

LONGEST_CHECKED_RUN = 30.0
"""A run that takes more seconds than this gains too little from a warm start to be made twice."""
_MOST_SERVERS = 16
_READ_AS_PYTHON_STARTS = re.compile(r"(PYTHON|LD_|LC_|MALLOC_|OMP_).*|.*_THREADS|LANG|TZ")


class _Key(NamedTuple):
    """What the runs that share a check and a server have in common."""

    model: str
    flags: tuple[str, ...]
    name: str
    """The script's file or module. The code of -c may hold parameters, so it has none."""
    imports: tuple[Import, ...]


class WarmLauncher:
    """Forks the scripts that have passed their check, and leaves all other commands to `local`.

    A script that has not passed runs cold, and is then `unchecked`. To check it, the caller repeats
    that run within `checking`, and raises `Unfit` there if the results differ.
    """

    def __init__(self, local: LocalLauncher) -> None:
        self.model = ""
        """The name of the model whose commands come next."""
        self.ended: list[Leftover] = []
        self.unchecked: set[_Key] = set()
        self.cold_reasons: set[str] = set()
        """Why the commands since `begin_run` could not start warm."""
        self._local = local
        self._servers: dict[_Key, ForkServer] = {}
        self._passed: set[_Key] = set()
        self._refused: dict[_Key, str] = {}
        self._is_checking = False
        self._starts_servers = False

    def begin_run(self, model: str, *, starts_servers: bool = False) -> None:
        """Forget what was noted of the last run. `starts_servers` gets ready for a check."""
        self.model, self.unchecked, self.cold_reasons = model, set(), set()
        self._starts_servers = starts_servers

    def refuse_unchecked(self, reason: str) -> None:
        """Start the unchecked scripts cold from now on."""
        for key in self.unchecked:
            self._refuse(key, reason)

    @contextlib.contextmanager
    def checking(self) -> Iterator[None]:
        """Start the unchecked scripts warm. They pass, unless the block raises `Unfit`."""
        self._is_checking = True
        try:
            yield
        except Unfit as reason:
            self.refuse_unchecked(str(reason))
        else:
            self._passed |= self.unchecked
        finally:
            self._is_checking = False

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        pipes: Pipes,
        timeout: float | None,
        linger: float = 0,
    ) -> int | None:
        """Run a command, warm if it may be. See `CommandLauncher.run`."""
        server = None
        try:
            if words[0] == sys.executable:
                server = self._server_for(words, folder, env, timeout)
        except Unfit as reason:
            if self._is_checking:
                raise
            self.cold_reasons.add(str(reason))
        starter = server.fork if server else None
        status = self._local.run(words, folder, env, pipes, timeout, linger, starter)
        self.ended = self._local.ended
        return status

    def _server_for(
        self, words: Sequence[str], folder: Path, env: Mapping[str, str], timeout: float | None
    ) -> ForkServer | None:
        """Return the server from which to fork a command, or None if it is to start cold."""
        script = as_script(words)
        if script is None:
            self.cold_reasons.add("only a .py file, -m and -c can start warm, with plain options")
            return None
        opening = opening_of(script, folder, env)
        name = "" if script.kind == "-c" else script.target
        key = _Key(self.model, script.flags, name, opening.imports)
        if key in self._refused:
            self.cold_reasons.add(self._refused[key])
            return None
        is_warm = key in self._passed or (self._is_checking and key in self.unchecked)
        lacks_server = key not in self._servers or not self._servers[key].is_alive
        if lacks_server and (is_warm or self._starts_servers):
            self._start_server(key, script, folder, env, timeout)
        if not is_warm:
            if not self._is_checking:
                self.unchecked.add(key)
            return None
        _require_fit(self._servers[key], opening, folder, env)
        return self._servers[key]

    def _start_server(
        self, key: _Key, script: Script, folder: Path, env: Mapping[str, str], timeout: float | None
    ) -> None:
        if dead := self._servers.pop(key, None):
            dead.close()
        try:
            if sys.platform != "linux":
                raise Unfit("warm starts need Linux")
            if len(self._servers) >= _MOST_SERVERS:
                raise Unfit(f"a worker keeps at most {_MOST_SERVERS} scripts warm")
            self._servers[key] = ForkServer(self._local, script, key.imports, folder, env, timeout)
        except Unfit as reason:
            self._refuse(key, str(reason))
            raise

    def _refuse(self, key: _Key, reason: str) -> None:
        self._refused[key] = reason
        self.cold_reasons.add(reason)
        if server := self._servers.pop(key, None):
            server.close()


def _require_fit(
    server: ForkServer, opening: Opening, folder: Path, env: Mapping[str, str]
) -> None:
    """Raise `Unfit` if a cold start of this run might load its libraries otherwise."""
    for name, value in env.items():
        if value == server.env.get(name):
            continue
        is_for_libraries = name in server.variables_read or _READ_AS_PYTHON_STARTS.fullmatch(name)
        if is_for_libraries or name not in opening.texts:
            raise Unfit(f"{name} differs between runs, and its libraries may read it as they load")
    if module := server.hidden_module(folder):
        raise Unfit(f"its own module {module} has the name of an installed one")
