"""The full factorial design: every combination of levels. The first factor changes slowest."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from splashflow.plan.designs import Domain, check_count

SIZED_BY = None


def rows(domains: Sequence[Domain]) -> list[tuple[Any, ...]]:
    levels = [domain.choices for domain in domains]
    check_count(math.prod(map(len, levels)))
    return list(itertools.product(*levels))
