"""How time and memory grow, and how busy the workers are kept. Each figure is of a whole process.

usage: python benchmarks/scaling.py
"""

import os
import subprocess
import sys
import tempfile
import time

from sizes import sized

SCRIPT = """import splashflow, sys, time
flow, (kind, count), options = splashflow.Workflow("w"), (sys.argv[1], int(sys.argv[2])), {}
def source(seed, x=0): return seed + x
def step(given: float, seed): return given / 2
def costly(seed): return [time.time(), time.sleep(0.5) or time.time()]
def cheap(given, seed): return [time.time(), time.sleep(0.1) or time.time()]
models = [costly, cheap] if kind == "busy" else [source] + [step] * (count - 1 if kind == "actors" else 1)
names = [flow.function(model, f"m{i}") for i, model in enumerate(models)]
for pair in zip(names, names[1:]): flow.link(*pair)
flow.response("y", names[-1], reduce="last" if kind == "busy" else None)
if kind == "conditions": flow.vary("x", range(count))
n = {"replications": count, "busy": 300 if count > 1 else 60}.get(kind, 10)
fractions = {"m0": 1 / count} if kind == "busy" else {}
began = time.time()
result = splashflow.run(flow, replications=n, fractions=fractions, workers=2, out=sys.argv[3])
if kind == "busy":
    whole = time.time() - began
    spans = {tuple(result.output(m, i + 1)["result"]) for m in names for i in range(n)}
    busy, (starts, ends) = sum(b - a for a, b in spans) / 2, zip(*spans)
    print(f"reuse {count}: busy {busy / (max(ends) - min(starts)):.1%} from the first run to the last,",
          f"and {busy / whole:.1%} of the {whole:.1f} s that run() takes")
"""


def measure(kind: str, count: int) -> tuple[float, float]:
    """Seconds, and the MiB of the largest process."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-c", SCRIPT, kind, str(count), out])
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{kind} {count} failed")
        return time.perf_counter() - began, usage.ru_maxrss / 1024


if __name__ == "__main__":
    for what, full in (("replications", 50_000), ("actors", 100), ("conditions", 100)):
        least = sized(full, 2)
        (short, small), (long, large) = measure(what, least), measure(what, 10 * least)
        print(
            f"{least:,} and {10 * least:,} {what}: {short:.1f} s and {long:.1f} s ({long / short:.1f}x); "
            f"{small:.0f} and {large:.0f} MiB ({large / small:.2f}x)",
            flush=True,
        )
    for reuse in sized([1, 100], []):
        measure("busy", reuse)
