"""The short cut for cheap functions must change nothing but the time."""

import contextlib
import random
from pathlib import Path

import numpy as np
import pytest

import splashflow
from splashflow.store.ledger import Ledger


def rarely(seed):
    return seed % 150 == 0


def writes(seed):
    return Path("note").write_text("x") if rarely(seed) else 0


def fails(seed):
    if rarely(seed):
        raise ZeroDivisionError
    return 1.0


SOURCES = {
    "a number": lambda seed: seed / 7,
    "a row": lambda seed: {"x": seed, "50%": seed % 2 == 0},
    "the global generator": lambda seed: random.random() if rarely(seed) else 0.5,
    "numpy's global generator": lambda seed: np.random.normal() if rarely(seed) else 0.5,
    "mixed types": lambda seed: 2**53 + 1 if rarely(seed) else 0.5,
    "no number": lambda seed: float("nan") if rarely(seed) else 0.5,
    "a file": writes,
    "an error": fails,
}


@pytest.mark.parametrize("source", SOURCES)
def test_the_records_are_those_of_the_usual_way(project, source):
    def scaled(x: float, seed, gain=3):
        return gain * x + seed % 5

    stored = []
    # A time-out rules out the short cut, and is no part of a stream's key.
    for timeout in (None, 60):
        flow = splashflow.Workflow("w")
        flow.link(
            flow.function(SOURCES[source], "a", timeout=timeout),
            flow.function(scaled, timeout=timeout),
        )
        flow.response("y", "scaled")
        folder = splashflow.run(
            flow, replications=1200, fractions={"a": 2 / 3}, workers=1, out=str(timeout)
        ).directory
        with contextlib.closing(
            Ledger(folder / ".splashflow/ledger.sqlite", write=False)
        ) as ledger:
            kept = {key: ledger.records(key, range(1, 1201)) for key in ledger.streams()}
        files = sorted(path.relative_to(folder) for path in folder.glob("runs/**/*"))
        stored.append((kept, files, (folder / "results.csv").read_bytes()))
    assert stored[0] == stored[1]
