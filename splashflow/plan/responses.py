"""What is estimated of each response, and the responses that are computed from others.

A response that is taken from an output is a node of the graph. One that is an expression or a ratio
is not: it is computed from the others whenever the results are read, so changing it runs nothing.
"""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from splashflow.errors import Problems, invalid
from splashflow.plan import expressions
from splashflow.spec.workflow import Response
from splashflow.stats.statistic import MEAN, Statistic
from splashflow.tables.units import UnitSystem

_FOR_OUTPUTS = ("source", "field", "reduce", "quantile", "where", "function")


@dataclass(frozen=True)
class Definition:
    """One response, as far as estimating it goes. Its field names are part of plan.json."""

    unit: str | None = None
    """That of its value in one replication."""
    statistic: Statistic = MEAN
    expression: str | None = None
    """If it is computed from other responses: the checked expression."""
    ratio: tuple[str, str] | None = None
    """For a ratio of means: the checked expressions of its numerator and denominator."""
    may_be_undefined: bool = False
    measured: tuple[str, ...] = ()
    """If it is computed from other responses: those with a node of their own that it rests on."""
    subject: str | None = None
    """What a sentence on its statistic calls its values, such as the name of their field."""

    @property
    def estimate_unit(self) -> str | None:
        return None if self.statistic.kind == "probability" else self.unit

    @property
    def is_mean(self) -> bool:
        """Whether it has a value in every replication, and its mean is estimated."""
        return self.statistic.kind == "mean" and not self.may_be_undefined

    @property
    def is_plain(self) -> bool:
        """Whether it is taken from an output in every replication, and its mean is estimated."""
        return self == Definition(self.unit)


def define_responses(
    responses: Sequence[Response],
    measured_units: Mapping[str, str | None],
    system: UnitSystem,
    problems: Problems,
) -> dict[str, Definition]:
    """Return the definition of each response that has no problem, in the workflow's order.

    `measured_units` has the unit of each response that has a node.
    """
    definitions: dict[str, Definition] = {}
    for response in responses:
        if response.name in measured_units:
            with problems.catching(response.at):
                unit, undefined = measured_units[response.name], response.undefined == "skip"
                statistic = _statistic(response)
                definitions[response.name] = Definition(
                    unit, statistic, may_be_undefined=undefined, subject=_subject(response)
                )
    # A response that could not be made has been reported, and would only be called unknown here.
    is_whole = all(r.name in definitions for r in responses if not r.is_computed)
    for response in responses:
        if response.is_computed and is_whole:
            with problems.catching(response.at):
                definitions[response.name] = _computed(response, definitions, system)
    return {r.name: definitions[r.name] for r in responses if r.name in definitions}


def require_mean(
    name: str, definition: Definition, study: str, *, or_probability: bool = False
) -> None:
    """Raise InputError unless a study of means can take this response."""
    kind = definition.statistic.kind
    if kind != "mean" and not (or_probability and kind == "probability"):
        raise invalid(
            f'{study} works on means, and "{name}" is a {kind.replace("-", " ")}',
            "name another with --response, or compare conditions with splashflow run --baseline",
        )
    if definition.may_be_undefined:
        raise invalid(
            f'{study} needs a value in every replication, and "{name}" may be undefined',
            "name another with --response, or compare conditions with splashflow run --baseline",
        )


def _subject(response: Response) -> str | None:
    """A response with a statistic is named after that, as in "risk", and not after its values."""
    if response.statistic in (None, "mean"):
        return None
    if response.expression:
        return response.expression
    if response.function or response.where:
        return f"the value behind {response.name}"
    subject = response.field or response.source
    return f"the {response.reduce} of {subject}" if response.reduce else subject


def _statistic(response: Response) -> Statistic:
    kind = response.statistic or "mean"
    needs_level = kind in ("quantile", "tail-mean")
    if needs_level and response.level is None:
        raise invalid(f"a {kind} needs its level", 'add one between 0 and 1, as in level="0.95"')
    if response.level is not None and not needs_level:
        raise invalid(f"a {kind} has no level", 'remove it, or add statistic="quantile"')
    above, below = response.above, response.below
    has_event = above is not None or below is not None
    if kind == "probability" and not has_event:
        raise invalid("a probability needs its event", 'add above or below, as in above="500"')
    if has_event and kind != "probability":
        raise invalid(
            f"a {kind} has no above or below", 'remove it, or add statistic="probability"'
        )
    if above is not None and below is not None and above >= below:
        message = f"no value is above {above:g} and also below {below:g}"
        raise invalid(message, "give each tail a response of its own")
    return Statistic(kind, response.level, above, below)


def _computed(
    response: Response, known: Mapping[str, Definition], system: UnitSystem
) -> Definition:
    """Define an expression or a ratio. It may use other computed responses that come before it."""
    if any(getattr(response, part) for part in _FOR_OUTPUTS) or (
        response.expression and response.ratio
    ):
        raise invalid("a response has from, an expression or a ratio", "keep only one of them")
    if response.ratio and response.statistic:
        raise invalid("a ratio of means is a statistic already", "remove statistic")
    statistic = _statistic(response)
    sides = _sides(response.ratio) if response.ratio else None
    written = f"{sides[0]!r} / {sides[1]!r}" if sides else response.expression or ""
    units = {name: definition.unit for name, definition in known.items()}
    term = expressions.check_expression(written, units, response.unit, system)
    names = expressions.operands(term.text)
    for name in names:
        if (kind := known[name].statistic.kind) != "mean":
            raise invalid(
                f'"{name}" is a {kind.replace("-", " ")} over all replications, and an expression '
                "or a ratio takes the values of single ones",
                "use a response that has no statistic, and give the statistic to this one",
            )
    definition = Definition(
        term.unit,
        statistic,
        term.text,
        may_be_undefined=bool(response.undefined) or any(known[n].may_be_undefined for n in names),
        subject=_subject(response),
        measured=tuple(dict.fromkeys(m for name in names for m in known[name].measured or [name])),
    )
    if sides is None:
        return definition
    # Any conversion of units multiplies the quotient, so its value for 1 / 1 is the factor.
    [scale] = expressions.evaluate(term.text, dict.fromkeys(names, np.ones(1))).tolist()
    ratio = (f"{sides[0]!r} * {scale!r}", repr(sides[1]))
    return replace(definition, statistic=Statistic("ratio"), ratio=ratio)


def _sides(ratio: str) -> tuple[str, str]:
    try:
        numerator, denominator = shlex.split(ratio)
    except ValueError:
        message = f'a ratio names two responses, and not "{ratio}"'
        raise invalid(message, 'write the numerator first, as in ratio="served arrived"') from None
    return numerator, denominator
