"""Kill an experiment at 50 random moments, and check its table against that of a clean run.

usage: python benchmarks/soak.py [SEED] [OPTIONS OF RUN...]
"""

import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from overhead import write_project
from sizes import sized

KILLS = sized(50, 1)


def main(folder: Path, seed: int, options: list[str]) -> None:
    write_project(folder)
    rng, count, kills = random.Random(seed), 2000, 0

    def command(out: str) -> list[str]:
        own = f"-m splashflow run workflow.xml -n {count} --fraction first=1/3 --out {out}"
        return [sys.executable, *own.split(), *options]

    while kills < KILLS:
        process = subprocess.Popen(
            command("soaked"), cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(rng.uniform(0.2, 1.3 + len(options) / 2))
        if process.poll() is None:
            os.kill(
                process.pid,
                rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGINT, signal.SIGTERM]),
            )
            kills += 1
        elif process.returncode:
            sys.exit(f"a resumed run failed: {process.communicate()[1].decode()}")
        else:
            count += 2000  # it finished, so it gets more to do
        process.communicate()
    for out in ("soaked", "clean"):
        subprocess.run(command(out), cwd=folder, check=True, capture_output=True)
    soaked, clean = (
        (folder / out / "tiny/results.csv").read_bytes() for out in ("soaked", "clean")
    )
    print(
        f"after {kills} kills, the {count:,} replications {'equal' if soaked == clean else 'DIFFER FROM'} a clean run"
    )
    sys.exit(soaked != clean)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 0, sys.argv[2:])
