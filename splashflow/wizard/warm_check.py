"""Find out whether a wrapped Python script gives the same files when it starts warm."""

import contextlib
import functools
import os
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from splashflow.engine.processes import LocalLauncher, Pipes
from splashflow.engine.warm.client import ForkServer
from splashflow.engine.warm.launcher import LONGEST_CHECKED_RUN
from splashflow.engine.warm.messages import Unfit
from splashflow.engine.warm.scripts import as_script, opening_of
from splashflow.errors import InputError
from splashflow.plan.actions import thread_limits
from splashflow.spec.digests import digest_path
from splashflow.wizard.trial import Trial, TrialRequest, try_out


def starts_warm(request: TrialRequest, cold: Trial) -> bool:
    """Repeat a trial with a warm start, and return whether that wrote the same outputs."""
    if cold.words[0] != "PYTHON" or cold.seconds > LONGEST_CHECKED_RUN or sys.platform != "linux":
        return False
    with tempfile.TemporaryDirectory(prefix="splashflow-") as scratch:
        try:
            warm = try_out(request, Path(scratch), functools.partial(_fork, request.launcher))
        except (Unfit, InputError):
            return False
        return _digests(warm) == _digests(cold)


def _digests(trial: Trial) -> dict[str, str]:
    return {place: digest_path(path) for place, path in trial.outputs.items()}


def _fork(
    local: LocalLauncher,
    words: Sequence[str],
    folder: Path,
    env: Mapping[str, str],
    pipes: Pipes,
    timeout: float | None,
) -> int | None:
    """Run a script warm, with the limits on threads that a worker would give it."""
    script = as_script(words)
    if script is None:
        raise Unfit("it is no plain script")
    env = {**thread_limits(1), **os.environ, **env}
    imports = opening_of(script, folder, env).imports
    timeout = timeout or 2 * LONGEST_CHECKED_RUN
    with contextlib.closing(ForkServer(local, script, imports, folder, env, timeout)) as server:
        if server.hidden_module(folder):
            raise Unfit("it hides an installed module")
        return local.run(words, folder, env, pipes, timeout, starter=server.fork)
