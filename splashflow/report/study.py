"""What a study has to say."""

import math
from dataclasses import dataclass, field
from typing import Any

from splashflow.store.manifest import Manifest
from splashflow.tables.cells import format_value


@dataclass
class Report:
    conclusion: str
    details: str
    data: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)
    caveat: str = ""
    """How the plain estimates of its conditions fall short."""


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def precisely(*values: float) -> list[str]:
    """With digits enough to show how they differ."""
    width = max(values) - min(values)
    largest = max(map(abs, values))
    if not 1e-12 * largest < width < math.inf or not 1e-4 < largest < 1e15:
        return [f"{value:.7g}" for value in values]
    return [f"{value:z,.{max(2 - math.floor(math.log10(width)), 0)}f}" for value in values]


def span(low: float | None, high: float | None) -> str:
    return "none" if low is None else f"{number(low)} to {number(high)}"


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def described(no: int, manifest: Manifest) -> str:
    levels = ", ".join(
        f"{name} = {f'{v:g}' if isinstance(v, float) else format_value(v)} {manifest.units.get(name) or ''}".rstrip()
        for name, v in manifest.conditions[no].items()
    )
    return f"condition {no} ({levels})" if levels else f"condition {no}"
