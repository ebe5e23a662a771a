"""Kill an experiment at 50 random moments, and check its table against that of a clean run.

usage: python benchmarks/soak.py [SEED] [OPTIONS OF RUN...]
"""

import contextlib
import random
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from overhead import write_project
from sizes import sized

KILLS = sized(50, 1)
REPLICATIONS = 2000
"""At first, and again as many whenever the experiment finishes before it is killed."""
SIGNALS = [signal.SIGKILL, signal.SIGKILL, signal.SIGINT, signal.SIGTERM]


def main(folder: Path, seed: int, options: list[str]) -> None:
    write_project(folder)
    rng = random.Random(seed)
    count, kills = REPLICATIONS, 0

    def command(out: str) -> list[str]:
        arguments = f"-m splashflow run workflow.xml -n {count} --fraction first=1/3 --out {out}"
        return [sys.executable, *arguments.split(), *options]

    while kills < KILLS:
        process = subprocess.Popen(
            command("soaked"), cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(rng.uniform(0.2, 1.3 + len(options) / 2))
        if process.poll() is None:
            process.send_signal(rng.choice(SIGNALS))
            kills += 1
        elif process.returncode:
            sys.exit(f"a resumed run failed: {process.communicate()[1].decode()}")
        else:
            count += REPLICATIONS
        process.communicate()
    for out in ("soaked", "clean"):
        subprocess.run(command(out), cwd=folder, check=True, capture_output=True)
    soaked, clean = (
        (folder / out / "tiny/results.csv").read_bytes() for out in ("soaked", "clean")
    )
    if soaked != clean:
        sys.exit(f"after {kills} kills, the {count:,} replications DIFFER FROM a clean run")
    print(f"after {kills} kills, the {count:,} replications equal a clean run")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 0, sys.argv[2:])
