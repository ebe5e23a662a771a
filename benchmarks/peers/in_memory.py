"""The two functions of overhead.py in joblib or Dask, neither of which keeps any record.

usage: python in_memory.py joblib|dask REPLICATIONS
"""

import sys


def both(seed: int) -> float:
    """Do the work of the two functions in one."""
    return seed / 2


if __name__ == "__main__":
    seeds = range(int(sys.argv[2]))
    if sys.argv[1] == "joblib":
        import joblib

        joblib.Parallel(n_jobs=2)(joblib.delayed(both)(seed) for seed in seeds)
    else:
        import dask.bag

        dask.bag.from_sequence(seeds).map(both).compute(scheduler="processes", num_workers=2)  # type: ignore[no-untyped-call]
