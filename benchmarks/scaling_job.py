"""One job of scaling.py, which starts it as a process with the arguments KIND COUNT FOLDER."""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any

import splashflow

WORKERS = 2


def chain(models: Sequence[Callable[..., Any]], **response: Any) -> splashflow.Workflow:
    """Return a workflow in which each model feeds the next. They are named m0, m1 and so on."""
    flow = splashflow.Workflow("w")
    names = [flow.function(model, f"m{index}") for index, model in enumerate(models)]
    for upstream, downstream in itertools.pairwise(names):
        flow.link(upstream, downstream)
    flow.response("y", names[-1], **response)
    return flow


def source(seed: int, x: int = 0) -> int:
    return seed + x


def step(given: float, seed: int) -> float:
    return given / 2


def run_trivial_models(kind: str, count: int, out: str) -> None:
    """Run a workflow with `count` replications, actors or conditions, and few of the others."""
    actors = count if kind == "actors" else 2
    replications = count if kind == "replications" else 10
    flow = chain([source] + [step] * (actors - 1))
    if kind == "conditions":
        flow.vary("x", range(count))
    splashflow.run(flow, replications=replications, workers=WORKERS, out=out)


def sleep(seconds: float) -> list[float]:
    """Sleep, and return when that began and ended."""
    began = time.time()
    time.sleep(seconds)
    return [began, time.time()]


def run_sleeping_models(reuse: int, out: str) -> None:
    """Print how much of the time the workers spend in models, with this reuse factor."""
    flow = chain([lambda seed: sleep(0.5), lambda given, seed: sleep(0.1)], reduce="last")
    replications = 300 if reuse > 1 else 60
    began = time.time()
    result = splashflow.run(
        flow, replications=replications, fractions={"m0": 1 / reuse}, workers=WORKERS, out=out
    )
    seconds = time.time() - began
    spans = {
        tuple(result.output(actor, replication)["result"])
        for actor in ("m0", "m1")
        for replication in range(1, replications + 1)
    }
    busy = sum(end - start for start, end in spans) / WORKERS
    first_to_last = max(end for _, end in spans) - min(start for start, _ in spans)
    print(
        f"reuse {reuse}: busy {busy / first_to_last:.1%} from the first run to the last, "
        f"and {busy / seconds:.1%} of the {seconds:.1f} s that run() takes"
    )


def main(kind: str, count: str, out: str) -> None:
    if kind == "busy":
        run_sleeping_models(int(count), out)
    else:
        run_trivial_models(kind, int(count), out)
