"""usage: python pond_in_joblib.py REPLICATIONS

Both functions are one task, so the table never leaves its process, and nothing is kept on disk.
"""

import sys

import joblib
import numpy as np
from pond import rain, spill


def replicate(number: int) -> float:
    return spill(rain(2 * number), 2 * number + 1)


numbers = range(int(sys.argv[1]))
print(np.mean(joblib.Parallel(n_jobs=2)(joblib.delayed(replicate)(n) for n in numbers)))
