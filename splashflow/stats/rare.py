"""How rare an event a number of independent executions can be expected to show.

No interval allows for an event that never happened in the sample. Among m executions, one of
probability p fails to appear with probability (1 - p)^m.
"""

import math


def executions_to_see(probability: float, confidence: float) -> int:
    """Return how many executions show an event of this probability, with this confidence."""
    return max(math.ceil(math.log1p(-confidence) / math.log1p(-probability) - 1e-9), 1)


def rarest_seen(executions: int, confidence: float) -> float:
    """Return the probability of the rarest event that so many executions show, with this confidence."""
    return -math.expm1(math.log1p(-confidence) / executions)
