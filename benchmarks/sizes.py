"""With BENCHMARKS_SMALL set, a benchmark only shows that it runs. Its figures then mean nothing."""

import os
from typing import TypeVar

T = TypeVar("T")


def sized(full: T, small: T) -> T:
    return small if os.environ.get("BENCHMARKS_SMALL") else full
