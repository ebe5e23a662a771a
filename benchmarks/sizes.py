"""With BENCHMARKS_SMALL set, a benchmark only shows that it runs. Its figures then mean nothing."""

import os
from typing import TypeVar

T = TypeVar("T")


def sized(full: T, small: T) -> T:
    """Return the full size, or the small one if BENCHMARKS_SMALL is set."""
    return small if os.environ.get("BENCHMARKS_SMALL") else full
