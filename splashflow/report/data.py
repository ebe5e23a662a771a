"""Findings as JSON. Programs depend on these keys, so they are only ever added to."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from splashflow.engine.coordinator import Activity
from splashflow.errors import shown
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.report import planning
from splashflow.stats.interval import Estimate

if TYPE_CHECKING:
    from splashflow.experiment.forecast import Forecast

VERSION = 1
_MOST_FAILURES = 100
_GROUPS = {"actor": "actors", "mapper": "mappers"}
"""The JSON key under which each kind of node is listed. Other kinds are left out."""


def to_dict(
    findings: Findings, root: Path, activity: Activity, forecasts: Mapping[str, "Forecast"] | None
) -> dict[str, Any]:
    """Return an experiment's JSON output. A dry run gives `forecasts`."""
    manifest = findings.manifest
    nodes: dict[str, dict[str, Any]] = {group: {} for group in _GROUPS.values()}
    for name, count in findings.counts.items():
        entry: dict[str, Any] = {"executed": activity.executed[name], "failed": count.failed}
        if forecasts:
            entry |= {"to_run": forecasts[name].to_run, "reasons": forecasts[name].reasons}
        elif name in activity.reasons:
            entry["reasons"] = activity.reasons[name]
        if findings.was_cancelled:
            entry["cancelled"] = count.needed - count.done - count.failed
        if group := _GROUPS.get(manifest.nodes[name]):
            nodes[group][name] = entry
    return {
        "format_version": VERSION,
        "experiment": manifest.experiment,
        "directory": directory(root),
        "seed": manifest.seed,
        "confidence": manifest.confidence,
        "interval_type": manifest.interval or "t",
        **nodes,
        "executions": {
            name: asdict(count)
            for name, count in findings.counts.items()
            if manifest.nodes[name] in _GROUPS
        },
        "conditions": [
            _condition_to_dict(condition, findings) for condition in findings.conditions
        ],
        **planning.to_dict(findings),
        "failures": [
            asdict(failure) | {"folder": directory(root / failure.folder)}
            for failure in findings.failures[:_MOST_FAILURES]
        ],
        "stopped_early": activity.gave_up,
    }


def directory(path: Path) -> str:
    """Return a path relative to the working directory if it lies inside, and otherwise in full."""
    return str(path) if shown(path).startswith("..") else shown(path)


def _condition_to_dict(condition: ConditionFindings, findings: Findings) -> dict[str, Any]:
    responses = {}
    for name, estimate in condition.estimates.items():
        responses[name] = estimate_to_dict(estimate, name, findings) | {
            "mean": _finite_or_none(condition.plain_mean(name)),
            "unit": findings.manifest.responses[name],
            "undefined": condition.undefined(name),
        }
    cancelled = int(findings.cancelled(condition).sum()) if findings.was_cancelled else 0
    return {
        "no": condition.no,
        "factors": dict(condition.factors),
        "replications": condition.replications,
        "failed": condition.missing - cancelled,
        **({"cancelled": cancelled} if findings.was_cancelled else {}),
        "fractions": dict(findings.fractions),
        "responses": responses,
    }


def estimate_to_dict(estimate: Estimate, response: str, findings: Findings) -> dict[str, Any]:
    """Return the estimate of a response, or of a difference in it. An unbounded end is null."""
    statistic = findings.manifest.definition(response).statistic
    settings = {key: value for key, value in asdict(statistic).items() if value is not None}
    numbers = {key: _finite_or_none(value) for key, value in asdict(estimate).items()}
    return numbers | {"statistic": settings.pop("kind"), **settings, "estimate": numbers["mean"]}


def _finite_or_none(number: float | None) -> float | None:
    """Replace NaN and infinity, which JSON cannot hold."""
    return number if number is not None and math.isfinite(number) else None
