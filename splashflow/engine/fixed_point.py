"""Tests and relaxes the guesses of a fixed-point iteration, and words its failure."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from splashflow.spec.workflow import Converge
from splashflow.tables.table import Column, Table, is_missing, rows

_RESIDUALS_SHOWN = 3
"""So many are shown from each end of an iteration."""


class Residual(NamedTuple):
    """The cell that is furthest from its fixed point."""

    excess: float
    """Its size over what the tolerances allow."""
    size: float
    description: str


def as_taken(table: Table, fields: Sequence[str]) -> Table:
    """Return the part of a table that an input with these declared fields takes."""
    if fields and all(name in table for name in fields):
        return {name: table[name] for name in fields}
    return table


def largest_residual(
    guesses: Mapping[str, Table], answers: Mapping[str, Table], converge: Converge
) -> Residual | None:
    """Return the worst cell of the inputs' tables, or None if all are within the tolerances."""
    residuals = [
        residual
        for name, answer in answers.items()
        for residual in _residuals(name, guesses[name], answer, converge)
    ]
    return max(residuals, default=None)


def _residuals(name: str, guess: Table, answer: Table, converge: Converge) -> Iterator[Residual]:
    """Yield the worst cell of each field that has not settled."""
    guess = _named_like(guess, answer)
    if mismatch := _mismatch(guess, answer):
        yield Residual(math.inf, math.inf, f"{name} {mismatch}")
        return
    for field, column in answer.items():
        if not _is_number(column):
            continue
        new, old = column.astype(float), guess[field].astype(float)
        with np.errstate(all="ignore"):
            sizes = np.abs(new - old)
            allowed = converge.abs_tolerance + converge.tolerance * np.abs(new)
            if column.dtype.kind != "f" and guess[field].dtype.kind != "f":
                allowed = np.zeros(len(new))  # A key or a count must repeat exactly.
            # A value that is missing or infinite has not settled, however often it repeats.
            is_settled = (sizes <= allowed) & np.isfinite(new)
            if is_settled.all():
                continue
            excess = np.where(is_settled, 0, np.nan_to_num(sizes / allowed, nan=math.inf))
        row = int(excess.argmax())
        where = f" in row {row + 1}" if len(new) > 1 else ""
        description = (
            f'"{field}" of {name}{where} was {old[row]:.9g} and came back as {new[row]:.9g}'
        )
        yield Residual(float(excess[row]), float(sizes[row]), description)


def relaxed(guess: Table, answer: Table, converge: Converge) -> Table:
    """Return the next guess. Only doubles are relaxed, and only between tables with the same keys."""
    guess = _named_like(guess, answer)
    if converge.relaxation == 1 or _mismatch(guess, answer):
        return answer
    table = dict(answer)
    for field, new in answer.items():
        old = guess[field]
        if "f" in (new.dtype.kind, old.dtype.kind):
            with np.errstate(all="ignore"):
                table[field] = np.where(
                    np.isfinite(old), old + converge.relaxation * (new - old), new
                )
    return table


def _named_like(guess: Table, answer: Table) -> Table:
    """Return a guess of one field under the answer's name for it, as a function takes either."""
    if len(guess) == len(answer) == 1:
        return dict(zip(answer, guess.values(), strict=True))
    return guess


def _mismatch(guess: Table, answer: Table) -> str | None:
    """Say why two tables cannot be compared cell by cell, or return None if they can."""
    if guess.keys() != answer.keys():
        return f"had the fields {', '.join(guess)} and came back with {', '.join(answer)}"
    if rows(guess) != rows(answer):
        return f"had {rows(guess)} rows and came back with {rows(answer)}"
    for field, new in answer.items():
        old = guess[field]
        if _is_number(new) and _is_number(old):
            continue
        if new.dtype.kind != old.dtype.kind or not ((new == old) | is_missing(new)).all():
            return f'came back with other values of "{field}"'
    return None


def _is_number(column: Column) -> bool:
    return column.dtype.kind in "biuf"


def not_converged(period: int, residuals: Sequence[Residual]) -> str:
    """Return the reason of a failure to converge, with the course of the residuals and a remedy."""
    remedy = "lower the relaxation of its <converge>, or see whether there is a fixed point"
    if len(residuals) < 2 or residuals[-1].size < residuals[len(residuals) // 2 - 1].size:
        remedy = "raise the max_iterations of its <converge>, or change its relaxation"
    return (
        f"period {period} did not converge in {len(residuals)} iterations\n"
        f"  {residuals[-1].description}\n"
        f"  the largest residuals were {_course(residuals)}\n"
        f"  {remedy}"
    )


def has_not_converged(reason: str) -> bool:
    """Return whether a stored failure's reason is one that `not_converged` gave."""
    return re.match(r"period \d+ did not converge", reason) is not None


def before_failing(residuals: Sequence[Residual]) -> str:
    """Return the words for the iterations that led up to the failure of a model."""
    return f"this was iteration {len(residuals) + 1}, after residuals of {_course(residuals)}"


def _course(residuals: Sequence[Residual]) -> str:
    sizes = [f"{residual.size:.3g}" for residual in residuals]
    if len(sizes) > 2 * _RESIDUALS_SHOWN:
        sizes[_RESIDUALS_SHOWN:-_RESIDUALS_SHOWN] = ["..."]
    return ", ".join(sizes)
