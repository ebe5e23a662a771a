"""The words for what is estimated of a response."""

from splashflow.plan.responses import Definition

_COLUMNS = {"sd": "standard deviation", "tail-mean": "tail mean"}


def short_name(definition: Definition) -> str:
    """Return a column's heading, such as "mean" or "quantile"."""
    return _COLUMNS.get(definition.statistic.kind, definition.statistic.kind)


def in_words(name: str, definition: Definition) -> str:
    """Return a phrase such as "the mean of depth" or "the probability that depth is above 5 m"."""
    statistic = definition.statistic
    name = definition.subject or name
    if statistic.kind == "probability":
        unit = f" {definition.unit}" if definition.unit else ""
        bounds = (("above", statistic.above), ("below", statistic.below))
        sides = [f"{side} {bound:,.12g}{unit}" for side, bound in bounds if bound is not None]
        words = f"the probability that {name} is {' and '.join(sides)}"
    elif statistic.kind == "quantile":
        words = f"the {statistic.level:g} quantile of {name}"
    elif statistic.kind == "tail-mean":
        words = f"the mean of {name} above its {statistic.level:g} quantile"
    elif statistic.kind == "ratio":
        words = f"the ratio of means {name}"
    else:
        words = f"the {short_name(definition)} of {name}"
    return f"{words}, where it is defined," if definition.may_be_undefined else words
