"""The jobs of overhead.py in EMA Workbench.

usage: python ema.py programs|functions REPLICATIONS FOLDER
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

import ema_workbench as ema


def functions(seed: int) -> dict[str, Any]:
    return {"y": seed / 2}


def programs(seed: int) -> dict[str, Any]:
    folder = Path(sys.argv[3], str(seed))
    folder.mkdir(exist_ok=True)
    subprocess.run([Path("first").resolve(), str(seed)], cwd=folder, check=True)
    subprocess.run([Path("second").resolve()], cwd=folder, check=True)
    return {"y": float((folder / "y.csv").read_text().split()[1])}


if __name__ == "__main__":
    model = ema.Model("tiny", function=programs if sys.argv[1] == "programs" else functions)
    model.uncertainties = [ema.IntegerParameter("seed", 1, 2**31 - 1)]
    model.outcomes = [ema.ScalarOutcome("y")]
    with ema.MultiprocessingEvaluator(model, n_processes=2) as evaluator:
        evaluator.perform_experiments(int(sys.argv[2]))
