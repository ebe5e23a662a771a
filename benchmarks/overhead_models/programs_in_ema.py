"""usage: python programs_in_ema.py REPLICATIONS FOLDER"""

import subprocess
import sys
from pathlib import Path

import ema_workbench as ema


def replicate(seed: int) -> dict[str, float]:
    folder = Path(sys.argv[2], str(seed))
    folder.mkdir(exist_ok=True)
    for program in ("first", "second"):
        subprocess.run([Path(program).resolve(), str(seed)], cwd=folder, check=True)
    return {"noisy": float((folder / "y.csv").read_text().split(",")[-1])}


if __name__ == "__main__":
    model = ema.Model("tiny", function=replicate)
    model.uncertainties = [ema.IntegerParameter("seed", 1, 2**31 - 1)]
    model.outcomes = [ema.ScalarOutcome("noisy")]
    with ema.MultiprocessingEvaluator(model, n_processes=2) as evaluator:
        evaluator.perform_experiments(int(sys.argv[1]))
